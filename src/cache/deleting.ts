// Deletes: here at once, and in the shared tier as soon as can be.
import { hasMethods } from '../input/check.js';
import type { CacheParts } from './parts.js';

export function deleteKey<K>(parts: CacheParts<K>, key: K): boolean {
  return parts.store.change('inline', () => {
    parts.checkKey(key);
    parts.shared?.catchUp();
    const live = parts.store.has(key);
    parts.store.remove(key, 'deleted');
    parts.unshare(key, true);
    return live;
  });
}

export function deleteWhere<K>(parts: CacheParts<K>, matches: (key: K) => boolean): number {
  const { store, shared, notifier } = parts;
  const isDeleted = (key: K): boolean => {
    const result = matches(key);
    // A promise is truthy, so every key would match.
    if (!hasMethods(result, 'then')) return result;
    throw new TypeError('the function of deleteWhere returned a promise: it must return true or false');
  };
  let hasThrown = false;
  /** For the keys that turn up after the call. One that the function cannot judge goes. */
  const isDeletedLater = (key: unknown): boolean => {
    try {
      return isDeleted(key as K);
    } catch (error) {
      if (!hasThrown) queueMicrotask(() => notifier.report(error, key as K));
      hasThrown = true;
      return true;
    }
  };
  shared?.catchUp();
  const loading = store.tickets.keysWith('load').filter((key) => !store.knows(key) && isDeleted(key));
  const stored = store.keys(isDeleted);
  for (const restore of store.tickets.restores) restore.deletions.push(isDeletedLater);
  return store.change('inline', () => {
    let count = 0;
    for (const keys of [loading, stored]) {
      for (const key of keys) {
        store.remove(key, 'deleted');
        count++;
      }
    }
    for (const key of shared ? store.tickets.keysWith('share') : [])
      if (isDeletedLater(key)) store.remove(key, 'deleted');
    shared?.delete({ kind: 'where', tests: [isDeletedLater] }, true);
    return count;
  });
}

export function deleteTag<K>(parts: CacheParts<K>, tag: string): number {
  const { store, shared } = parts;
  return store.change('inline', () => {
    shared?.catchUp();
    // By their keys, since the values that they were to replace must not come back from the shared tier.
    const waiting = store.tickets.keysWaitingWith(tag);
    for (const key of waiting) deleteKey(parts, key);
    shared?.delete({ kind: 'tag', tag }, true);
    return waiting.length + store.removeTagged(tag);
  });
}

export function clear<K>(parts: CacheParts<K>, isLocal: boolean): void {
  parts.store.change('inline', () => {
    // These writes will not happen, and the values that they were to replace must not come back.
    if (isLocal) for (const key of parts.store.tickets.keysWith('write')) parts.unshare(key, false);
    else parts.shared?.delete({ kind: 'all' }, true);
    parts.store.clear();
  });
}

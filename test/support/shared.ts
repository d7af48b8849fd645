import { CONNECT } from '../../tiers/shared/contract.js';

/** A shared tier that is a `Map`, `entries`, which several may have in common. Nobody hears of changes. */
export function fakeTier(entries = new Map()) {
  const covers = ({ kind, tag, tests }, [name, { tags }]) =>
    kind === 'all' || tags?.includes(tag) || tests?.some((test) => test(name));
  const link = {
    isFull: false,
    catchUp() {},
    lag() {},
    read: async (key, purpose) => ({
      ttl: Infinity,
      ...(purpose !== 'refresh' && entries.get(key)),
      stamp: Uint8Array.of(1),
    }),
    write: (key, { blob, ttl, tags }) => entries.set(key, { blob: new Uint8Array(blob), ttl, tags }),
    delete(deletion) {
      if (deletion.kind === 'key') entries.delete(deletion.key);
      else for (const entry of entries) if (covers(deletion, entry)) entries.delete(entry[0]);
    },
    identify: async () => 'fake',
    drain: async () => {},
    flush: async () => {},
  };
  return { entries, link, [CONNECT]: () => link };
}

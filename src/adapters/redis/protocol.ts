// What coldpack keeps in Redis and says there, as docs/format.md specifies it.
import { createHash } from 'node:crypto';
import { LOCAL_PREFIX, type SharedKey } from '../../../tiers/shared/contract.js';

/** A value starts with a stamp: this, 12 hex digits for the writer and 12 for the write. A blob may follow. */
export const STAMP_START = 'cp1:';
export const STAMP_BYTES = 28;

/** The key whose delete a probe announces. No cache has it. */
export const PROBE_KEY = LOCAL_PREFIX;

/** The end of a hold is announced as the delete of this and the key's name, which is no cache's key either. */
export const RELEASED = `${LOCAL_PREFIX}-`;

/** So is a new mark, by its name, a space and the mark itself. */
export const MARKED = `${LOCAL_PREFIX}=`;

/** After a stamp, this calls on the other caches to drop all that they hold. */
const CLEARED = '*';

/** A key's name, after the prefix. 1 and '1' are different keys, and UTF-8 cannot hold half a surrogate pair. */
export function nameOf(key: SharedKey): string {
  if (typeof key === 'number') return `n:${key}`;
  return key.isWellFormed() ? `s:${key}` : `j:${JSON.stringify(key)}`;
}

export function keyOf(name: string): SharedKey {
  const text = name.slice(2);
  return name[0] === 'n' ? Number(text) : name[0] === 's' ? text : String(JSON.parse(text));
}

/** Word of a write, as it is published. */
export interface Notice {
  stamp: string;
  deleted: boolean;
  /** Absent if it is for all keys. */
  key?: SharedKey;
}

export function writeNotice({ stamp, deleted, key }: Notice): string {
  return key === undefined ? stamp + CLEARED : `${stamp}${deleted ? '-' : '+'}${nameOf(key)}`;
}

export function readNotice(text: string): Notice {
  const match = /^(cp1:[0-9a-f]{24})(?:\*|([+-])([nsj]:.*))$/s.exec(text);
  if (!match) throw new Error('a message on the coldpack channel cannot be read');
  const [, stamp, sign, name] = match;
  return { stamp, deleted: sign !== '+', key: name === undefined ? undefined : keyOf(name) };
}

/** Where a stamp's scope stands. It starts with `SCOPED`, or the stamp has none. */
const SCOPE_AT = 16;
const SCOPED = '8';

/**
 * Makes stamps that no other write has. A client's `keyPrefix` applies to keys but not to the channel, so each stamp
 * has a scope: a hash of that prefix.
 */
export class Stamps {
  readonly #writer = STAMP_START + crypto.randomUUID().slice(-12);
  readonly #scope: string;
  #count = 0;

  constructor(keyPrefix: string | Uint8Array) {
    this.#scope = SCOPED + createHash('sha256').update(keyPrefix).digest('hex').slice(0, 5);
  }

  next(): string {
    return this.#writer + this.#scope + (this.#count++ % 16 ** 6).toString(16).padStart(6, '0');
  }

  isOwn(stamp: string): boolean {
    return stamp.startsWith(this.#writer);
  }

  /** Whether the stamp's writer may have the same keys. */
  isInScope(stamp: string): boolean {
    return stamp[SCOPE_AT] !== SCOPED || stamp.startsWith(this.#scope, SCOPE_AT);
  }
}

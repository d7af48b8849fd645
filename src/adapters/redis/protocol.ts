// What coldpack keeps in Redis and says there, as docs/format.md specifies it.
import type { SharedKey } from '../../../tiers/shared/contract.js';

/** A value starts with a stamp: this, 12 hex digits for the writer and 12 for the write. A blob may follow. */
export const STAMP_START = 'cp1:';
export const STAMP_BYTES = 28;
/** How long a load may take and still be stored. */
export const CLAIM_MS = 10 * 60 * 1000;

/**
 * ARGV: the longest value to send, and a stamp to claim an absent key with, or ''. A claim that is there is renewed.
 * Returns the value's length, the milliseconds left, and the value: only its stamp, if it is too long.
 */
export const READ = `
local length = redis.call('STRLEN', KEYS[1])
if length == 0 then
  if ARGV[2] == '' then return {0, -1, ''} end
  redis.call('SET', KEYS[1], ARGV[2], 'PX', ${CLAIM_MS})
  return {0, -1, ARGV[2]}
end
if length == ${STAMP_BYTES} and ARGV[2] ~= '' then redis.call('PEXPIRE', KEYS[1], ${CLAIM_MS}) end
local last = length > tonumber(ARGV[1]) and ${STAMP_BYTES - 1} or -1
return {length, redis.call('PTTL', KEYS[1]), redis.call('GETRANGE', KEYS[1], 0, last)}`;

/**
 * `READ` for a forced load, which always misses. It gives the key a new stamp, so that no earlier load can be
 * stored. A value that could expire during the load, and take the stamp with it, gives way to a claim.
 */
export const RESTAMP = `
local left = redis.call('PTTL', KEYS[1])
if left == -1 or left > ${CLAIM_MS} then redis.call('SETRANGE', KEYS[1], 0, ARGV[2])
else redis.call('SET', KEYS[1], ARGV[2], 'PX', ${CLAIM_MS}) end
return {0, -1, ARGV[2]}`;

/**
 * ARGV: the channel, the notice, the stamp that the key must have or '', the value or '' to delete, and
 * the milliseconds to keep it or ''. Returns 0 if the stamp differs. A write that fails still deletes.
 */
export const WRITE = `
if ARGV[3] ~= '' and redis.call('GETRANGE', KEYS[1], 0, ${STAMP_BYTES - 1}) ~= ARGV[3] then return 0 end
local result = {}
if ARGV[4] ~= '' and ARGV[5] == '' then result = redis.pcall('SET', KEYS[1], ARGV[4])
elseif ARGV[4] ~= '' then result = redis.pcall('SET', KEYS[1], ARGV[4], 'PX', ARGV[5]) end
if not result.ok then redis.call('DEL', KEYS[1]) end
redis.call('PUBLISH', ARGV[1], ARGV[2])
if result.err then return result end
return 1`;

/** A key's name, after the prefix. 1 and '1' are different keys, and UTF-8 cannot hold half a surrogate pair. */
export function nameOf(key: SharedKey): string {
  if (typeof key === 'number') return `n:${key}`;
  return key.isWellFormed() ? `s:${key}` : `j:${JSON.stringify(key)}`;
}

/** Word of a write, as it is published. */
export interface Notice {
  stamp: string;
  deleted: boolean;
  key: SharedKey;
}

export function writeNotice({ stamp, deleted, key }: Notice): string {
  return `${stamp}${deleted ? '-' : '+'}${nameOf(key)}`;
}

export function readNotice(text: string): Notice {
  const match = /^(cp1:[0-9a-f]{24})([+-])([nsj]):(.*)$/s.exec(text);
  if (!match) throw new Error('a message on the coldpack channel cannot be read');
  const [, stamp, sign, type, name] = match;
  const key = type === 'n' ? Number(name) : type === 's' ? name : String(JSON.parse(name));
  return { stamp, deleted: sign === '-', key };
}

/** Makes stamps that no other write has, and knows its own. */
export class Stamps {
  readonly #start = STAMP_START + crypto.randomUUID().slice(-12);
  #count = 0;

  next(): string {
    return this.#start + (this.#count++).toString(16).padStart(12, '0');
  }

  isOwn(stamp: string): boolean {
    return stamp.startsWith(this.#start);
  }
}

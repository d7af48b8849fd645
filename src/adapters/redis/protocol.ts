// What coldpack keeps in Redis and says there, as docs/format.md specifies it.
import { createHash } from 'node:crypto';
import { LOCAL_PREFIX, type SharedKey } from '../../../tiers/shared/contract.js';

/** A value starts with a stamp: this, 12 hex digits for the writer and 12 for the write. A blob may follow. */
export const STAMP_START = 'cp1:';
export const STAMP_BYTES = 28;
/** How long a load may take and still be stored. */
export const CLAIM_MS = 10 * 60 * 1000;
/** A claim is held, so that others wait for its load, while it has more than `CLAIM_MS` left. It starts with this. */
const HELD_MS = 2 * CLAIM_MS;

const RETURN_VALUE = `
local last = length > tonumber(ARGV[1]) and ${STAMP_BYTES - 1} or -1
return {length, redis.call('PTTL', KEYS[1]), redis.call('GETRANGE', KEYS[1], 0, last)}`;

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
if length == ${STAMP_BYTES} and ARGV[2] ~= '' then redis.call('PEXPIRE', KEYS[1], ${CLAIM_MS}) end${RETURN_VALUE}`;

/**
 * `READ` for a load that others may wait for, so it holds the claim. If the claim has been held for fewer milliseconds
 * than a third argument gives, nothing changes: the length is then -1, and the milliseconds are those still to wait.
 */
export const READ_AND_HOLD = `
local length = redis.call('STRLEN', KEYS[1])
if length == 0 then
  redis.call('SET', KEYS[1], ARGV[2], 'PX', ${HELD_MS})
  return {0, -1, ARGV[2]}
end
if length == ${STAMP_BYTES} then
  local wait = math.min(tonumber(ARGV[3]), ${CLAIM_MS}) - math.max(0, ${HELD_MS} - redis.call('PTTL', KEYS[1]))
  if wait > 0 then return {-1, math.ceil(wait), ''} end
  redis.call('PEXPIRE', KEYS[1], ${HELD_MS})
end${RETURN_VALUE}`;

/** ARGV: a claim's stamp, the channel and a notice. Unless a value has come, ends the hold and wakes those who wait. */
export const RELEASE = `
if redis.call('STRLEN', KEYS[1]) > ${STAMP_BYTES} then return 0 end
if redis.call('GETRANGE', KEYS[1], 0, -1) == ARGV[1] then redis.call('PEXPIRE', KEYS[1], ${CLAIM_MS}) end
return redis.call('PUBLISH', ARGV[2], ARGV[3])`;

/**
 * `READ` for a forced load, which always misses. It gives the key a new stamp, so that no earlier load can be
 * stored. A value that could expire during the load, and take the stamp with it, gives way to a claim.
 */
const restamp = (claimMs: number): string => `
local left = redis.call('PTTL', KEYS[1])
if left == -1 or left > ${CLAIM_MS} then redis.call('SETRANGE', KEYS[1], 0, ARGV[2])
else redis.call('SET', KEYS[1], ARGV[2], 'PX', ${claimMs}) end
return {0, -1, ARGV[2]}`;
export const RESTAMP = restamp(CLAIM_MS);
export const RESTAMP_AND_HOLD = restamp(HELD_MS);

/**
 * What came of a `WRITE`. It is `'late'` past its deadline, and `'beaten'` if the key has another stamp than the
 * expected one. If the key is gone, it is `'deleted'` on a server that has never evicted, and otherwise `'evicted'`.
 */
export type Outcome = 'done' | 'late' | 'beaten' | 'deleted' | 'evicted';

/**
 * Returns an `Outcome` and the server's time in milliseconds. An empty `value` deletes, which is safe at any time, and
 * so does a write that fails. `expected` and `ttl` may be empty. Unless it `replaces`, only a stored value is announced.
 * TIME and INFO may be denied: the time is then 0. Before Redis 5, TIME needs `replicate_commands`.
 */
export const WRITE = `
local channel, notice, replaces, expected, value, ttl, deadline = unpack(ARGV)
if redis.replicate_commands then redis.replicate_commands() end
local time = redis.pcall('TIME')
local now = time.err and 0 or time[1] * 1000 + math.floor(time[2] / 1000)
if value ~= '' and now >= tonumber(deadline) then return {'late', now} end
local outcome, result = 'done', {}
local stamp = expected == '' and '' or redis.call('GETRANGE', KEYS[1], 0, ${STAMP_BYTES - 1})
if stamp ~= expected then
  if stamp ~= '' then return {'beaten', now} end
  local stats = redis.pcall('INFO', 'stats')
  outcome = type(stats) == 'string' and stats:find('evicted_keys:0', 1, true) and 'deleted' or 'evicted'
elseif value ~= '' and ttl == '' then result = redis.pcall('SET', KEYS[1], value)
elseif value ~= '' then result = redis.pcall('SET', KEYS[1], value, 'PX', ttl) end
if not result.ok then redis.call('DEL', KEYS[1]) end
if result.ok or replaces == '1' then redis.call('PUBLISH', channel, notice) end
if result.err then return result end
return {outcome, now}`;

/** ARGV: the channel and a notice. Its key only picks the node of a cluster. */
export const PROBE = `return redis.call('PUBLISH', ARGV[1], ARGV[2])`;

/** The key whose delete a probe announces. No cache has it. */
export const PROBE_KEY = LOCAL_PREFIX;

/** The end of a hold is announced as the delete of this and the key's name, which is no cache's key either. */
export const RELEASED = `${LOCAL_PREFIX}-`;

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

  /** Whether the stamp is another writer's, who may have the same keys. */
  isFromPeer(stamp: string): boolean {
    return !stamp.startsWith(this.#writer) && (stamp[SCOPE_AT] !== SCOPED || stamp.startsWith(this.#scope, SCOPE_AT));
  }
}

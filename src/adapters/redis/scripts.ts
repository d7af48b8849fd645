// The Lua scripts. Each touches one key, so that it runs on any cluster.
import { ID_BYTES, LABEL_HEAD_BYTES, LABEL_START } from './label.js';
import { STAMP_BYTES, STAMP_START } from './protocol.js';

/** How long a load may take and still be stored. */
export const CLAIM_MS = 10 * 60 * 1000;
/** A claim is held, so that others wait for its load, while it has more than `CLAIM_MS` left. It starts with this. */
const HELD_MS = 2 * CLAIM_MS;

/** A key with no expiry is never evicted under a `volatile-*` policy. So for ever is a century, and half of it counts too. */
export const FOR_EVER_MS = 100 * 365 * 24 * 60 * 60 * 1000;

const RETURN_VALUE = `
if redis.call('PTTL', KEYS[1]) == -1 and redis.call('GETRANGE', KEYS[1], 0, ${STAMP_START.length - 1}) == '${STAMP_START}' then
  redis.pcall('PEXPIRE', KEYS[1], '${FOR_EVER_MS}')
end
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

/** TIME may be denied: `now` is then 0. Before Redis 5, TIME needs `replicate_commands`. */
const NOW = `
if redis.replicate_commands then redis.replicate_commands() end
local time = redis.pcall('TIME')
local now = time.err and 0 or time[1] * 1000 + math.floor(time[2] / 1000)`;

/** The label of the key's value, or ''. */
const LABEL = `
local label = redis.pcall('GETRANGE', KEYS[1], ${STAMP_BYTES}, ${STAMP_BYTES + LABEL_HEAD_BYTES - 1})
local size = type(label) == 'string' and label:match('^${LABEL_START}(%x+)$')
label = size and redis.call('GETRANGE', KEYS[1], ${STAMP_BYTES}, ${STAMP_BYTES + LABEL_HEAD_BYTES - 1} + tonumber(size, 16)) or ''`;

/**
 * What came of a `WRITE`. It is `'late'` past its deadline, and `'beaten'` if the key has another stamp than the
 * expected one. If the key is gone, it is `'deleted'` on a server that has never evicted, and otherwise `'evicted'`.
 */
export type Outcome = 'done' | 'late' | 'beaten' | 'deleted' | 'evicted';

/**
 * Returns an `Outcome`, the server's time in milliseconds, and the label of the value that was there. An empty `value`
 * deletes, which is safe at any time, and so does a write that fails. `expected` may be empty. Unless it
 * `replaces`, only a stored value is announced. INFO may be denied.
 */
export const WRITE = `
local channel, notice, replaces, expected, value, ttl, deadline = unpack(ARGV)${NOW}${LABEL}
if value ~= '' and now >= tonumber(deadline) then return {'late', now, ''} end
local outcome, result = 'done', {}
local stamp = expected == '' and '' or redis.call('GETRANGE', KEYS[1], 0, ${STAMP_BYTES - 1})
if stamp ~= expected then
  if stamp ~= '' then return {'beaten', now, ''} end
  local stats = redis.pcall('INFO', 'stats')
  outcome = type(stats) == 'string' and stats:find('evicted_keys:0', 1, true) and 'deleted' or 'evicted'
elseif value ~= '' then result = redis.pcall('SET', KEYS[1], value, 'PX', ttl) end
if not result.ok then redis.call('DEL', KEYS[1]) end
if result.ok or replaces == '1' then redis.call('PUBLISH', channel, notice) end
if result.err then return result end
return {outcome, now, label}`;

/** ARGV: the channel and a notice. Its key only picks the node of a cluster. */
export const PROBE = `return redis.call('PUBLISH', ARGV[1], ARGV[2])`;

/** ARGV: an id, and 'delete' or ''. Returns the label if the key's value has that id, and may delete that value. */
export const FIND_LABEL = `${LABEL}
if label:sub(${LABEL_HEAD_BYTES + 1}, ${LABEL_HEAD_BYTES + ID_BYTES}) ~= ARGV[1] then return {''} end
if ARGV[2] ~= '' then redis.call('DEL', KEYS[1]) end
return {label}`;

/** Deletes a value or a claim, but not another program's key. Returns the label. */
export const SWEEP = `
if redis.pcall('GETRANGE', KEYS[1], 0, ${STAMP_START.length - 1}) ~= '${STAMP_START}' then return {''} end${LABEL}
redis.call('DEL', KEYS[1])
return {label}`;

/** The same for a tag's list. */
export const SWEEP_LIST = `
local first = redis.pcall('ZRANGE', KEYS[1], 0, 0)[1]
if first and first:match('^' .. ('%x'):rep(${ID_BYTES}) .. '[nsj]:') then redis.call('DEL', KEYS[1]) end
return {''}`;

/**
 * A mark is the id of the server's run, a count that goes up, and the count that this run found. INFO may be denied.
 * ARGV: the channel and the start of a notice, to raise the count and announce it. Returns the mark.
 * Once a script has written, a full server lets it go on.
 */
export const MARK = `${NOW}
local info = redis.pcall('INFO', 'server')
local run = type(info) == 'string' and info:match('run_id:(%x+)') or '0'
local last, count, found = redis.call('GETRANGE', KEYS[1], 0, -1):match('^(%x+) (%d+) (%d+)$')
if last ~= run then count, found = count or '0', count or '0' end
if ARGV[1] then count = string.format('%.0f', math.max(count + 1, now)) end
local mark = run .. ' ' .. count .. ' ' .. found
if not ARGV[1] then return {mark} end
redis.call('DEL', KEYS[1])
redis.call('SET', KEYS[1], mark, 'PX', '${FOR_EVER_MS}')
redis.call('PUBLISH', ARGV[1], ARGV[2] .. mark)
return {mark}`;

/** A script for a tag's list, which then lasts as long as its last value. ARGV[1] is the time, in case TIME is denied. */
const onList = (work: string): string => `${NOW}
if now == 0 then now = tonumber(ARGV[1]) end
local result = {}${work}
redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', now)
local last = redis.call('ZRANGE', KEYS[1], -1, -1, 'WITHSCORES')[2]
if last == 'inf' then redis.call('PEXPIRE', KEYS[1], '${FOR_EVER_MS}')
elseif last then redis.call('PEXPIREAT', KEYS[1], string.format('%.0f', last)) end
return result`;

/**
 * Further ARGV: a listing, its ttl, how many listings to return and from which fraction of the list, the channel,
 * and a notice or ''.
 */
export const LIST = onList(`
redis.call('ZADD', KEYS[1], now + ARGV[3], ARGV[2])
if ARGV[4] ~= '0' then
  local first = math.floor(ARGV[5] * (redis.call('ZCARD', KEYS[1]) + ARGV[4]))
  result = redis.call('ZRANGE', KEYS[1], math.max(0, first - ARGV[4]), first)
end
if ARGV[7] ~= '' then redis.call('PUBLISH', ARGV[6], ARGV[7]) end`);

export const UNLIST = onList(`
redis.call('ZREM', KEYS[1], ARGV[2])`);

export const IS_LISTED = `return {redis.call('ZSCORE', KEYS[1], ARGV[1]) and 1 or 0}`;

/** Further ARGV: a cursor, the channel and a notice. Returns the next cursor, and the listings that it has removed. */
export const TAKE = onList(`
local scan = redis.call('ZSCAN', KEYS[1], ARGV[2], 'COUNT', 256)
result[1] = scan[1]
for i = 1, #scan[2], 2 do
  result[#result + 1] = scan[2][i]
  redis.call('ZREM', KEYS[1], scan[2][i])
end
redis.call('PUBLISH', ARGV[3], ARGV[4])`);

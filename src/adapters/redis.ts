import type { SharedTier } from '../../tiers/shared/contract.js';
import { parseByteSize } from '../input/byte-size.js';
import * as is from '../input/check.js';
import { RedisBackend } from './redis/backend.js';
import type { Client, RedisClient } from './redis/client.js';
import { fromNodeRedis, type NodeRedisClient } from './redis/node-redis.js';
import { checkLoadWait } from './shared/load-wait.js';
import { sharedTier } from './shared/tier.js';

export type { RedisClient };

/** The options of `redisTier`. */
export interface RedisTierOptions {
  /** Starts every key and the channel's name. Caches with the same prefix share entries, and clear each other's. */
  prefix: string;
  /** Milliseconds to wait for Redis before going on without it. Default 500. */
  timeout?: is.Duration;
  /** The most that writes waiting to be sent may take. This is outside `maxBytes`. Default `'32MiB'`. */
  maxQueueBytes?: number | string;
  /** The largest blob to write to Redis or accept from it. Default `'64MiB'`. */
  maxBlobBytes?: number | string;
  /**
   * Milliseconds that a fetch waits for another process's load of its key, before it loads for itself. Default 0.
   * Only loads by tiers that have a `loadWait` are waited for. Each costs one more command.
   */
  loadWait?: is.Duration;
}

const OPTIONS: Record<keyof RedisTierOptions, is.Check> = {
  prefix: is.check('a string', (prefix) => typeof prefix === 'string'),
  timeout: is.timeCheck(', above 0 and below 2^31', (ms) => ms > 0 && ms < 2 ** 31),
  maxQueueBytes: is.parsedLater,
  maxBlobBytes: is.parsedLater,
  loadWait: checkLoadWait,
};

function toClient(client: RedisClient | NodeRedisClient): Client {
  if (is.hasMethods(client, 'callBuffer', 'duplicate')) return client as Client;
  if (is.hasMethods(client, 'sendCommand', 'destroy')) return fromNodeRedis(client as NodeRedisClient);
  throw is.wrong('client', client, 'a client of ioredis, iovalkey, or node-redis 5 or later');
}

/**
 * Redis as the `shared` tier of one cache, through your own ioredis or iovalkey client, single or Cluster, or a
 * client from node-redis's `createClient`, which you connect. It opens one more connection, to hear of other processes'
 * writes: `close` the tier to end that.
 *
 * A delete that has failed, or the key of a write that has, is deleted later, even if another process has
 * written it since. Redis refuses a write that has timed out, as far as the clocks of a cluster's nodes agree.
 * `forceRefresh` removes a value with under ten minutes to live as it starts. If Redis evicts a load's claim, its value
 * is not shared.
 *
 * @example
 * const shared = redisTier(new Redis(), { prefix: 'images:' });
 * const cache = new TieredCache({ maxBytes: '256MiB', shared });
 */
export function redisTier(client: RedisClient | NodeRedisClient, options: RedisTierOptions): SharedTier {
  const own = toClient(client);
  const { prefix, timeout = 500, loadWait: wait } = is.checkOptions('redisTier', options ?? ({} as never), OPTIONS);
  if (prefix === undefined)
    throw new TypeError("redisTier needs a prefix that no unrelated cache has, such as { prefix: 'images:' }");
  const maxQueueBytes = parseByteSize('maxQueueBytes', options.maxQueueBytes ?? '32MiB');
  const maxBlobBytes = parseByteSize('maxBlobBytes', options.maxBlobBytes ?? '64MiB');
  const loadWait = wait || undefined;
  return sharedTier(
    'redisTier',
    { name: 'Redis', timeout, maxQueueBytes, advice: 'see maxQueueBytes', loadWait },
    (host) => new RedisBackend(own, { prefix, timeout, maxBlobBytes }, host),
  );
}

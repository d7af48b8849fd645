import { TieredCache } from 'coldpack';
import { redisTier } from 'coldpack/redis';
import { Redis } from 'ioredis';

const { REDIS_URL } = process.env;

export const cache = new TieredCache({
  maxBytes: '50MiB',
  // So that the pages of old builds leave the shared tier.
  ttl: 7 * 24 * 60 * 60 * 1000,
  shared: REDIS_URL ? redisTier(new Redis(REDIS_URL)) : undefined,
  onError: console.error,
});

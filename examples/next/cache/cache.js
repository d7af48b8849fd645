import { TieredCache } from 'coldpack';
import { diskTier } from 'coldpack/disk';
import { redisTier } from 'coldpack/redis';
import { Redis } from 'ioredis';

// Servers that are given the same Redis, or the same folder, share their pages and their revalidations.
function sharedTier({ REDIS_URL, CACHE_FOLDER }) {
  if (REDIS_URL) return redisTier(new Redis(REDIS_URL), { prefix: 'next:' });
  if (CACHE_FOLDER) return diskTier(CACHE_FOLDER, { maxBytes: '1GiB' });
}

export const cache = new TieredCache({
  maxBytes: '50MiB',
  // So that the pages of old builds leave the shared tier.
  ttl: 7 * 24 * 60 * 60 * 1000,
  shared: sharedTier(process.env),
  onError: console.error,
});

const { TieredCache } = require('coldpack');
const { diskTier } = require('coldpack/disk');
const { redisTier } = require('coldpack/redis');
const { Redis } = require('ioredis');

// Servers that are given the same Redis, or the same folder, share their pages and their revalidations.
function sharedTier({ REDIS_URL, CACHE_FOLDER }) {
  if (REDIS_URL) return redisTier(new Redis(REDIS_URL), { prefix: 'next:' });
  if (CACHE_FOLDER) return diskTier(CACHE_FOLDER, { maxBytes: '1GiB' });
}

module.exports = new TieredCache({
  maxBytes: '50MiB',
  // So that the pages of old builds leave the shared tier.
  ttl: '7 days',
  shared: sharedTier(process.env),
  onError: console.error,
});

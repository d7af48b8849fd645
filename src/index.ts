export type { BufferPoolStats } from '../tiers/pool/pool.js';
export type { SharedTier } from '../tiers/shared/contract.js';
export type {
  Box,
  ClassCodec,
  Compressor,
  Crop,
  EntryInfo,
  Lease,
  Policy,
  PolicyName,
  RemovalReason,
} from '../tiers/store/index.js';
export { BufferPool, type BufferPoolOptions } from './buffer-pool.js';
export { TieredCache } from './cache/cache.js';
export type { Loader } from './cache/load.js';
export type { CacheLimits, ClearOptions, FetchOptions, SetOptions, TieredCacheOptions } from './cache/options.js';
export type { CacheStats } from './cache/stats.js';
export { LRU, type LRULimits, type LRUOptions, type LRUStats } from './lru.js';
export { type Memoized, type MemoizeOptions, type MemoizeStats, memoize } from './memoize/memoize.js';

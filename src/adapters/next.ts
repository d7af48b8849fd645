export { cacheHandler } from './next/cache-handler.js';
export { useCacheHandler } from './next/use-cache-handler.js';

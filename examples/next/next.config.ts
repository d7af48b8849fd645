import { resolve } from 'node:path';
import type { NextConfig } from 'next';

export default {
  cacheComponents: true,
  partialPrefetching: true,
  cacheHandler: resolve('cache/handler.js'),
  cacheHandlers: { default: resolve('cache/use-cache.js') },
  images: { customCacheHandler: true },
} satisfies NextConfig;

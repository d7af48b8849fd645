import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import type { NextConfig } from 'next';

// Next.js does not allow 'use cache' in an app with edge routes or `dynamicParams`. To try those, rename app/(cached) to
// app/_cached, which hides its routes, and app/_plain to app/(plain).
const isPlain = existsSync('app/(plain)');
const useCache = resolve('cache/use-cache.cjs');

export default {
  output: 'standalone',
  cacheComponents: !isPlain,
  partialPrefetching: !isPlain,
  cacheHandler: resolve('cache/handler.cjs'),
  cacheHandlers: isPlain ? {} : { default: useCache, remote: useCache },
  images: { customCacheHandler: true },
} satisfies NextConfig;

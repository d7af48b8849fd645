import type { TieredCache } from 'coldpack';
import { hasMethods, wrong } from '../input/check.js';

// biome-ignore lint/suspicious/noExplicitAny: a cache that is given to an adapter may also hold other keys and values
export type AnyCache = TieredCache<any, any>;

/** By its methods, since `import` and `require` each have their own class. */
export function checkCache(cache: unknown): void {
  if (!hasMethods(cache, 'fetch', 'setAsync')) throw wrong('cache', cache, 'a TieredCache');
}

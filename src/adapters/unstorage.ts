import { buffer } from 'node:stream/consumers';
import { TieredCache } from 'coldpack';
import type { Driver } from 'unstorage';
import { checkOptions, hasMethods, parsedLater, wrong } from '../input/check.js';
import { type AnyCache, checkCache } from './any-cache.js';

type CacheOptions = ConstructorParameters<typeof TieredCache<string, unknown>>[0];

/** Starts each key in the cache, and is each entry's tag. Dumps and shared tiers have it, so it is fixed. */
const PREFIX = 'unstorage:';

/** unstorage's drivers take a `ttl` of 0 as none. */
function toMilliseconds(ttl: unknown): number | undefined {
  if (ttl === undefined || ttl === null || ttl === 0) return undefined;
  if (typeof ttl !== 'number' || !(ttl > 0)) throw wrong('ttl', ttl, 'a number of seconds, 0 or more');
  return ttl * 1000;
}

function isUnder(base: string = ''): (key: unknown) => key is string {
  return (key): key is string => typeof key === 'string' && key.startsWith(PREFIX + base);
}

/**
 * A driver for unstorage, and so for Nitro and Nuxt. It makes a `TieredCache` from these options, or uses `cache`.
 * The `ttl` of a call is in seconds. The one among the options is the cache's, in milliseconds. `clear` also
 * empties a shared tier of the driver's items, and `dispose` only frees a cache that the driver made. In development,
 * Nitro keeps `cache` on disk unless `devStorage` names the driver too.
 *
 * @example
 * const storage = createStorage({ driver: coldpack({ maxBytes: '64MiB' }) });
 */
export default function coldpack(options: CacheOptions | { cache: AnyCache }): Driver<unknown, AnyCache> {
  if (typeof options !== 'object' || options === null || hasMethods(options, 'setAsync'))
    throw wrong('the argument of coldpack/unstorage', options, 'the options of a TieredCache, or { cache }');
  // Nitro passes a mount's whole configuration, which names the driver too.
  const { driver: _, cache: given, ...own } = options as CacheOptions & { driver?: string; cache?: AnyCache };
  if (given !== undefined) {
    checkCache(given);
    checkOptions('a driver that is given a cache', own, { cache: parsedLater });
  }
  const cache: AnyCache = given ?? new TieredCache(own);

  const tags = (value: unknown, key: string): string[] => [
    PREFIX,
    ...(typeof own.tags === 'function' ? own.tags(value, key) : (own.tags ?? [])),
  ];
  const getItem = async (key: string): Promise<string | null> => (await cache.fetch(PREFIX + key)) ?? null;
  const setItem = async (key: string, value: unknown, { ttl }: { ttl?: unknown } = {}): Promise<void> => {
    const lifetime = toMilliseconds(ttl);
    const source = value instanceof Blob ? value.stream() : value;
    const stored = Symbol.asyncIterator in Object(source) ? await buffer(source as AsyncIterable<Uint8Array>) : source;
    await cache.setAsync(PREFIX + key, stored, { ttl: lifetime, tags });
  };

  return {
    name: 'coldpack',
    flags: { ttl: true },
    getInstance: () => cache,
    getItem,
    getItemRaw: getItem,
    setItem,
    setItemRaw: setItem,
    hasItem: async (key) => cache.has(PREFIX + key) || (await cache.fetch(PREFIX + key)) !== undefined,
    removeItem: (key) => void cache.delete(PREFIX + key),
    getKeys: (base) => [...cache.keys()].filter(isUnder(base)).map((key) => key.slice(PREFIX.length)),
    async clear(base): Promise<void> {
      // The tag is quicker, and spares what else other caches hold.
      if (base) cache.deleteWhere(isUnder(base));
      else cache.deleteTag(PREFIX);
      await cache.flush();
    },
    async dispose(): Promise<void> {
      await cache.flush();
      if (!given) cache.clear({ local: true });
    },
  };
}

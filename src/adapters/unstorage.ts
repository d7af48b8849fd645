import { buffer } from 'node:stream/consumers';
import { TieredCache } from 'coldpack';
import type { Driver } from 'unstorage';
import { checkOptions, hasMethods, parsedLater, wrong } from '../input/check.js';
import { type AnyCache, checkCache } from './any-cache.js';

type CacheOptions = ConstructorParameters<typeof TieredCache<string, unknown>>[0];

/** Starts each key in the cache, and is each entry's tag. Dumps and shared tiers have it, so it is fixed. */
const PREFIX = 'unstorage:';

/** On a cache, whether a driver has it. Registered, so that each copy of the package sees it. */
const TAKEN = Symbol.for('coldpack.unstorage.taken');

const isNumeric = (ttl: unknown): boolean => typeof ttl === 'string' && ttl.trim() !== '' && !Number.isNaN(Number(ttl));

/** unstorage's drivers take seconds, which may be text, and take 0 or less as none. */
function toMilliseconds(ttl: unknown): number | undefined {
  const seconds = isNumeric(ttl) ? Number(ttl) : (ttl ?? 0);
  if (typeof seconds !== 'number' || Number.isNaN(seconds)) throw wrong('ttl', ttl, 'a number of seconds');
  return seconds > 0 ? seconds * 1000 : undefined;
}

function isUnder(base: string = ''): (key: unknown) => key is string {
  return (key): key is string => typeof key === 'string' && key.startsWith(PREFIX + base);
}

/**
 * A driver for unstorage, and so for Nitro and Nuxt. It makes a `TieredCache` from these options, or uses `cache`.
 * The `ttl` of a call is in seconds. Among the options, a number is in milliseconds, as it is for the cache, and a number
 * as text is in seconds. A cache serves one driver. `clear` also empties a shared tier of the driver's items, and
 * `dispose` only frees a cache that the driver made. In development, Nitro keeps `cache` on disk unless `devStorage`
 * names the driver too.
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
    if (Reflect.get(given, TAKEN))
      throw new TypeError(
        'this cache already has an unstorage driver, whose items a second would share: give each mount its own cache',
      );
  }
  if (isNumeric(own.ttl) || (typeof own.ttl === 'number' && own.ttl <= 0)) own.ttl = toMilliseconds(own.ttl);
  const cache: AnyCache = given ?? new TieredCache(own);
  Object.defineProperty(cache, TAKEN, { value: true, configurable: true });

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
      Reflect.deleteProperty(cache, TAKEN);
      await cache.flush();
      if (!given) cache.clear({ local: true });
    },
  };
}

import { hitRatio } from '../../tiers/policies/hit-ratio.js';
import { LOCAL_PREFIX } from '../../tiers/shared/contract.js';
import { identityOf } from '../../tiers/table/hash.js';
import { KeyMap } from '../../tiers/table/key-map.js';
import * as is from '../input/check.js';
import { LRU } from '../lru.js';
import { argumentKey } from './argument-key.js';

/** What `memoize` uses of a cache. */
interface ResultCache {
  get(key: unknown): unknown;
  set(key: unknown, value: unknown): unknown;
  has(key: unknown): boolean;
  delete(key: unknown): unknown;
  keys(): Iterable<unknown>;
  resize(limits: object): void;
  setAsync?(key: unknown, value: unknown): Promise<unknown>;
  fetch?(key: unknown, load: () => unknown): Promise<unknown>;
}

/** The options of `memoize`. With neither `maxEntries` nor `cache`, it keeps every result. */
export interface MemoizeOptions<Args extends unknown[] = unknown[]> {
  /** Keeps this many results, in an `LRU` of its own. */
  maxEntries?: number | string;
  /** Keeps results in this `LRU` or `TieredCache`, under string keys. Other functions can share it. */
  cache?: ResultCache;
  /** Returns what identifies a call, in place of its `this` and its arguments. It gets the call's `this`. */
  // biome-ignore lint/suspicious/noExplicitAny: the wrapper can be a method of anything
  key?: (this: any, ...args: Args) => unknown;
}

/** How the calls of a memoized function have gone. */
export interface MemoizeStats {
  /** Calls answered by a kept result, or by one that was pending. */
  hits: number;
  /** Calls that ran the function. */
  misses: number;
  /** Hits over all calls. 0 before the first. */
  hitRatio: number;
}

/** A function that remembers its results. */
export interface Memoized<Args extends unknown[], Result> {
  (...args: Args): Result;
  /** A snapshot of this function's counts. */
  stats(): MemoizeStats;
  /** Forgets the result for these arguments, kept or pending, and says whether there was one. That is for every `this`,
   * unless you give one with `delete.call`. `key` gets this call's `this`. */
  delete(...args: Args): boolean;
  /** Forgets this function's results, and leaves all else in its cache. */
  clear(): void;
}

const MOST_OWNERS = 64;

const OPTIONS: Record<keyof MemoizeOptions, is.Check> = {
  maxEntries: is.count,
  cache: is.check('an LRU or a TieredCache', (cache) => is.hasMethods(cache, 'get', 'set', 'has', 'keys', 'resize')),
  key: is.callback,
};

/**
 * Wraps a function so that it runs once for each list of arguments. Data matches by type and content, functions
 * and class instances by identity, and so does `this`. A pending promise is shared, and a rejection or a throw is not kept.
 * To share results between instances, give `key`. Clearing the
 * `cache` leaves pending calls alone, and the wrapper's `clear` forgets those too.
 *
 * @example
 * const fib = memoize((n: number): number => (n < 2 ? n : fib(n - 1) + fib(n - 2)));
 */
export function memoize<Args extends unknown[], Result>(
  fn: (...args: Args) => Result,
  options: MemoizeOptions<Args> = {},
): Memoized<Args, Result> {
  is.callback('the first argument of memoize', fn);
  is.checkOptions('memoize', options, OPTIONS);
  const { maxEntries, key: keyOf } = options;
  if (options.cache && maxEntries !== undefined) throw new TypeError('memoize takes maxEntries or cache, not both');
  const cache: ResultCache = options.cache ?? new LRU({ maxEntries: maxEntries ?? Infinity });
  // Random rather than counted: a dump can bring in the keys of another process.
  const prefix = options.cache
    ? `${LOCAL_PREFIX}${crypto.getRandomValues(new BigUint64Array(1))[0].toString(36)}:`
    : '';
  const pending = new KeyMap<string, Promise<unknown>>();
  /** How the keys end for each `this` that there has been, until they are too many to try in turn. */
  const owners = new Set(['']);
  let hasBeenAsync = false;
  let hits = 0;
  let misses = 0;

  const stemOf = (self: unknown, args: Args): string => prefix + argumentKey(keyOf ? [keyOf.apply(self, args)] : args);
  const ownerOf = (self: unknown): string =>
    keyOf || self === undefined ? '' : Object(self) === self ? `#${identityOf(self as object)};` : argumentKey([self]);

  /** What a promise resolved to is kept as it is, so its key says that it must be a promise again. */
  const promisedKey = (key: string): string => `${key}async`;

  function keep(key: string, result: PromiseLike<unknown>): Promise<unknown> {
    hasBeenAsync = true;
    const promise: Promise<unknown> = Promise.resolve(result)
      .then(async (value) => {
        if (pending.get(key) !== promise) return value;
        await (cache.setAsync ? cache.setAsync(promisedKey(key), value) : cache.set(promisedKey(key), value));
        return value;
      })
      .finally(() => {
        if (pending.get(key) === promise) pending.delete(key);
      });
    pending.set(key, promise);
    return promise;
  }

  function recall(key: string, run: () => unknown): Promise<unknown> | undefined {
    const promised = promisedKey(key);
    if (pending.has(key) || !cache.has(promised)) return pending.get(key);
    return cache.fetch ? cache.fetch(promised, run) : Promise.resolve(cache.get(promised));
  }

  function memoized(this: unknown, ...args: Args): Result {
    const owner = ownerOf(this);
    const key = stemOf(this, args) + owner;
    const promise = hasBeenAsync ? recall(key, () => fn.apply(this, args)) : undefined;
    const kept = promise ?? cache.get(key);
    if (kept !== undefined || cache.has(key)) {
      hits++;
      return kept as Result;
    }
    misses++;
    if (owners.size <= MOST_OWNERS) owners.add(owner);
    const result = fn.apply(this, args);
    if (is.hasMethods(result, 'then')) return keep(key, result as PromiseLike<unknown>) as Result;
    cache.set(key, result);
    return result;
  }

  memoized.stats = (): MemoizeStats => ({ hits, misses, hitRatio: hitRatio(hits, misses) });
  memoized.delete = function (this: unknown, ...args: Args): boolean {
    const stem = stemOf(this, args);
    const isAlike = (key: unknown): key is string => typeof key === 'string' && key.startsWith(stem);
    const ends = this === memoized || this === undefined ? [...owners] : [ownerOf(this)];
    const keys =
      ends.length > MOST_OWNERS ? [...pending.keys(), ...cache.keys()].filter(isAlike) : ends.map((end) => stem + end);
    return keys
      .flatMap((key) => [pending.delete(key), cache.delete(key), cache.delete(promisedKey(key))])
      .includes(true);
  };
  memoized.clear = (): void => {
    pending.clear();
    for (const key of [...cache.keys()]) if (typeof key === 'string' && key.startsWith(prefix)) cache.delete(key);
  };
  return memoized;
}

import { CONNECT, type SharedTier } from '../../tiers/shared/contract.js';
import type { BareClass, ClassCodec, Compressor, Policy, PolicyName, RemovalReason } from '../../tiers/store/index.js';
import type { Checked, Duration } from '../input/check.js';
import * as is from '../input/check.js';
import { checkClasses, checkCompressor } from '../input/plugins.js';
import { checkPolicy } from '../input/policy.js';
import { readTags } from '../input/tags.js';

/** The limits of a `TieredCache`, which `resize` can change. */
export interface CacheLimits {
  /**
   * One budget for all that the cache retains: hot values, blobs, pool, leased values, keys and index.
   * Bytes, or text such as `'256MiB'`, `'1.5GB'` or `'25%'` (of the container's limit, else of the machine).
   */
  maxBytes: number | string;
  /** The most that decoded values may take of the budget, 0 to 1. By default, `'auto'`, the cache sizes that itself. */
  hotRatio?: number | 'auto' | (string & {});
  /** A cap on the number of entries, over both tiers. Default: none. */
  maxEntries?: number | string;
}

/** A time, or a function that gives it once, when the value is written. */
export type Ttl<K, V = unknown> = Duration | ((value: V, key: K) => Duration);

/** Up to 1,024 strings of up to 4,096 characters, or a function that gives them once, when the value is written. */
export type Tags<K, V = unknown> = readonly string[] | ((value: V, key: K) => readonly string[]);

/**
 * The options of a `TieredCache`. Only `maxBytes` or `maxRss` is required. A time is a number of milliseconds, or text
 * such as `'30s'`, and a count may be text too. `Life` and `Tagging` are the types of `ttl`
 * and `tags`, which can be functions.
 */
export interface TieredCacheOptions<K = unknown, Life = Duration, Tagging = readonly string[]> extends CacheLimits {
  /**
   * The most resident memory that the whole process should have, written as `maxBytes` is. A percentage such as `'90%'` is
   * for all the processes of the container together.
   * The cache moves its own budget to stay under it. `maxBytes` is then optional, and an upper bound.
   */
  maxRss?: number | string;
  /**
   * Milliseconds from a write until its entry expires, or a function of the value that gives them. A result of 0 or less
   * says how long ago it expired: it is kept only while a stale option could serve it, so `-Infinity` never is.
   * If the function throws or gives no number, the write fails and changes nothing. Default: never.
   */
  ttl?: Life;
  /**
   * The tags of each entry whose write gives none of its own, for `deleteTag`. An array, or a function of the value.
   * Each tag of an entry takes about 30 bytes of the budget, and each different tag about 60 and its text.
   */
  tags?: Tagging;
  /** An entry expires once it has not been used in this cache for this many milliseconds. `peek` and `has` are no use. */
  maxIdle?: Duration;
  /** A loader that runs for longer, in milliseconds, is aborted and fails with a `TimeoutError`. Default: none. */
  loadTimeout?: Duration;
  /** With `false`, a value that cannot be stored is refused rather than thrown at, and `onError` hears why. Default `true`. */
  strict?: boolean;
  /**
   * For this many milliseconds past expiry, `fetch` answers with the old value and loads in the background. A load that
   * outlasts this time is aborted by the next fetch.
   */
  staleWhileRevalidate?: Duration;
  /** For this many milliseconds past expiry, `fetch` answers with the old value if the loader fails. */
  staleIfError?: Duration;
  /**
   * Who leaves a full cache. With none, the least recently used does, but under `'auto'` a loaded value that is not worth
   * compressing may leave sooner. Name `'lru'` for the exact order. If your own policy throws or names an absent key, the
   * least recent entry leaves and `onError` hears.
   */
  policy?: PolicyName | Policy<K>;
  /** Whether keys with equal values share one blob. Those of up to 8 KiB must also share a dictionary. Default `false`. */
  dedupe?: boolean;
  /** The classes whose instances this cache stores: each bare, or with a codec. One for `URL` or an `Error` type replaces the built-in handling. */
  // biome-ignore lint/suspicious/noExplicitAny: each codec has types of its own, and inline ones need them inferred
  classes?: readonly (ClassCodec<any, any> | BareClass)[];
  /**
   * With `true`, the cache keeps no object that a caller has, and each read gives a value of the caller's own, which it may
   * change. `transfer` then does nothing. Default `false`.
   */
  copy?: boolean;
  /** What compresses large values. Default: deflate. Its asynchronous calls take at most 3/4 of libuv's pool. */
  compressor?: Compressor;
  /**
   * The most threads that asynchronous calls may use to compress and inflate, or 0 for none. They start only once they
   * would pay. Default: one for each core, up to 4, and under `maxRss` one for each 768 MiB of it.
   */
  workers?: number | string;
  /**
   * Whether recycled buffers and temporaries are detached, so that a view kept by mistake reads as empty and
   * memory is freed at once. The first detach in a process slows V8's typed-array loops for good, typically by 1.2 to 2
   * times. With `false`, `pool.release` takes a buffer only through the view that `acquire` gave. Default `true`.
   */
  detach?: boolean;
  /**
   * A tier outside the thread, from `coldpack/disk`, `coldpack/threads` or `coldpack/redis`. Keys must then be strings or
   * numbers. The value of a load that takes over ten minutes is not shared.
   */
  shared?: SharedTier;
  /**
   * Names the shape of your values, in up to 256 characters. An entry of a shared tier or a dump that was written under
   * another version, or under none, is a miss. Deletes reach all versions.
   */
  version?: string;
  /**
   * Called once for each entry that leaves, when the cache is consistent again. It may use the cache. An entry that had
   * expired when it was replaced or deleted is `'expired'`, and one that has gone bad is `'evicted'`.
   */
  onRemove?: (key: K, reason: RemovalReason) => void;
  /** Called with each fault that has no caller to be thrown to, such as a damaged blob or a failed refresh. */
  onError?: (error: Error, key: K | undefined) => void;
  /** The clock, in milliseconds. Default: `Date.now`. Wrap any method but `performance.now`: `() => clock.now()`. */
  now?: () => number;
}

/** With `maxRss`, `maxBytes` may be left out. */
export type WithLimit<Options> =
  Options | (Omit<Options, 'maxBytes'> & { maxBytes?: number | string; maxRss: number | string });

/** The options of `set` and `setAsync`. `Life` and `Tagging` are the types of `ttl` and `tags`, which can be functions. */
export interface SetOptions<Life = Duration, Tagging = readonly string[]> {
  /** Milliseconds until this entry expires, in place of the cache's `ttl`. `Infinity` for never. */
  ttl?: Life;
  /** This entry's tags, in place of the cache's. */
  tags?: Tagging;
  /** Gives up the value's buffers, so that the cache may recycle them. Do not use them afterwards. */
  transfer?: boolean;
}

/** The options of `fetch` and `fetchLease`. `ttl`, `tags` and `transfer` apply to what the loader returns. */
export interface FetchOptions<Life = Duration, Tagging = readonly string[]> extends SetOptions<Life, Tagging> {
  /** In place of the cache's `loadTimeout`. If this call joins another's load, it limits only this call's wait. */
  loadTimeout?: Duration;
  /** Rejects this call. The load itself is aborted only when all who wait for it have left. */
  signal?: AbortSignal;
  /** Loads even if the cache has a fresh value or a load is in flight, so the value is one that was loaded after this call. */
  forceRefresh?: boolean;
}

/** The options of `clear`. */
export interface ClearOptions {
  /** Only frees this cache's memory, and leaves the shared tier and the other caches on it alone. */
  local?: boolean;
}

// The same, where `ttl` and `tags` may be functions of these keys and values.
export type CacheOptionsOf<K, V = unknown> = TieredCacheOptions<K, Ttl<K, V>, Tags<K, V>>;
export type SetOptionsOf<K, V = unknown> = SetOptions<Ttl<K, V>, Tags<K, V>>;
export type FetchOptionsOf<K, V = unknown> = FetchOptions<Ttl<K, V>, Tags<K, V>>;

// And as the parts of the cache get them.
export type Settings<K> = Checked<CacheOptionsOf<K>>;
export type SetSettings<K> = Checked<SetOptionsOf<K>>;
export type FetchSettings<K> = Checked<FetchOptionsOf<K>>;

const tags: is.Check = (name, value) => {
  if (Array.isArray(value)) readTags(name, value);
  else if (typeof value !== 'function')
    throw is.wrong(name, value, 'an array of strings, or a function that gives one');
};

const ttl: is.Check = (name, value) => (typeof value === 'function' ? undefined : is.duration(name, value));

export const LIMITS: Record<keyof CacheLimits, is.Check> = {
  maxBytes: is.parsedLater,
  hotRatio: is.ratioOrAuto,
  maxEntries: is.count,
};

export const CACHE_OPTIONS: Record<keyof TieredCacheOptions, is.Check> = {
  ...LIMITS,
  maxRss: is.parsedLater,
  ttl,
  tags,
  maxIdle: is.duration,
  loadTimeout: is.timeout,
  strict: is.flag,
  staleWhileRevalidate: is.duration,
  staleIfError: is.duration,
  policy: checkPolicy,
  dedupe: is.flag,
  copy: is.flag,
  classes: checkClasses,
  compressor: checkCompressor,
  workers: is.numberCheck('a whole number, 0 or more', (count) => Number.isInteger(count) && count >= 0),
  detach: is.flag,
  shared: is.check('the result of diskTier(), redisTier() or threadTier()', (tier) => CONNECT in Object(tier)),
  version: is.check(
    'a string of 1 to 256 characters',
    (text) => typeof text === 'string' && /^[^\p{Cs}]{1,256}$/u.test(text),
  ),
  onRemove: is.callback,
  onError: is.callback,
  now: is.callback,
};

export const SET_OPTIONS: Record<keyof SetOptions, is.Check> = { ttl, tags, transfer: is.flag };

export const FETCH_OPTIONS: Record<keyof FetchOptions, is.Check> = {
  ...SET_OPTIONS,
  signal: is.check('an AbortSignal', (signal) => is.hasMethods(signal, 'addEventListener', 'throwIfAborted')),
  loadTimeout: is.timeout,
  forceRefresh: is.flag,
};

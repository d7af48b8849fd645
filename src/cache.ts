import { NONE } from '../tiers/columns.js';
import type { Entries } from '../tiers/entries.js';
import type { HotTier } from '../tiers/hot.js';
import { type BufferPool, exposePool } from './buffer-pool.js';
import { parseByteSize } from './byte-size.js';
import { callback, checkOptions } from './check.js';
import { Core } from './core.js';
import { dump } from './dump/dump.js';
import { load } from './dump/load.js';
import type { Take } from './flights.js';
import { type Lease, Leases } from './lease.js';
import { type Loader, Loading } from './loading.js';
import {
  CACHE_OPTIONS,
  type CacheLimits,
  FETCH_OPTIONS,
  type FetchOptions,
  LIMITS,
  SET_OPTIONS,
  type SetOptions,
  type TieredCacheOptions,
} from './options.js';
import { Reading, show } from './reading.js';
import { type CacheStats, type EntryInfo, infoOf, statsOf } from './stats.js';
import { Writing } from './writing.js';

/**
 * A cache in one byte budget: a hot tier of decoded values in front of a cold tier of compressed blobs.
 * Keys are any `Map` key. Values are read-only: to change one, `set` it again.
 *
 * @example
 * const cache = new TieredCache<string, Image>({ maxBytes: '256MiB' });
 * using lease = await cache.fetchLease('a.png', decode);
 */
export class TieredCache<K = unknown, V = unknown> {
  /** This cache's buffers, for a loader to decode into. Pass `transfer: true` to give them back with the value. */
  readonly pool: BufferPool;
  readonly #core: Core<K>;
  readonly #reading: Reading<K>;
  readonly #writing: Writing<K>;
  readonly #loading: Loading<K>;
  readonly #lease: Take<Lease<V>>;
  // Shortcuts for a hot `get`.
  readonly #entries: Entries<K>;

  readonly #hot: HotTier<K>;
  readonly #counts: Core<K>['counts'];
  readonly #isPlainLru: boolean;

  /** Throws if an option is wrong or unknown. */
  constructor(options: TieredCacheOptions<K>) {
    checkOptions('TieredCache', options, CACHE_OPTIONS);
    const core = new Core(options);
    const { store } = core;
    const released = (): void => {
      if (!store.isBusy) core.finish();
    };
    const leases = new Leases(store, released);
    this.#core = core;
    this.#reading = new Reading(core);
    this.#writing = new Writing(core);
    this.#loading = new Loading(core, this.#reading, this.#writing);
    this.#lease = (held) => leases.create(held);
    this.#entries = store.entries;

    this.#hot = store.hot;
    this.#counts = core.counts;
    this.#isPlainLru = store.policy === undefined;
    this.pool = exposePool(store.pool, released);
  }

  /** The number of entries in both tiers, with those that have expired and are not purged yet. */
  get size(): number {
    return this.#entries.size;
  }

  /** Returns a key's value, or `undefined`. A cold value is inflated and promoted. It is yours to keep. */
  get(key: K): V | undefined {
    const entries = this.#entries;
    const slot = entries.index.findFrequent(key);
    const held = slot === NONE ? undefined : entries.held[slot];
    if (held !== undefined && this.#isPlainLru) {
      const { expiries } = entries;
      if (expiries === undefined || this.#core.expiry.isWithin(expiries[slot], 0)) {
        this.#counts.hotHits++;
        this.#hot.touch(slot);
        return held.show() as V;
      }
    }
    return this.#reading.read(key, show)?.result as V | undefined;
  }

  /** Like `get`, but leaves recency, tier and the hit counts alone. */
  peek(key: K): V | undefined {
    return this.#reading.peek(key)?.result as V | undefined;
  }

  /** Whether a key has a value that has not expired. Leaves recency and tier alone. */
  has(key: K): boolean {
    return this.#core.find(key) !== NONE || this.#core.findWaiting(key) !== undefined;
  }

  /** Like `get`, but as a loan, which lets the cache recycle the value's buffers afterwards. Release it. */
  lease(key: K): Lease<V> | undefined {
    return this.#reading.read(key, this.#lease)?.result;
  }

  /**
   * Returns a key's value from the hot, cold or shared tier, or else from `load`, which runs once however
   * many wait. Large values are compressed and inflated off the event loop.
   */
  fetch(key: K, load: Loader<K, V>, options?: FetchOptions): Promise<V>;
  /** With no loader, an asynchronous `get` that also looks in the shared tier. */
  fetch(key: K, load?: Loader<K, V>, options?: FetchOptions): Promise<V | undefined>;
  fetch(key: K, load?: Loader<K, V>, options?: FetchOptions): Promise<V | undefined> {
    return this.#fetch(show as Take<V>, key, load, options);
  }

  /** Like `fetch`, but each caller gets a lease of its own. Release it. */
  fetchLease(key: K, load: Loader<K, V>, options?: FetchOptions): Promise<Lease<V>>;
  /** With no loader, an asynchronous `lease` that also looks in the shared tier. */
  fetchLease(key: K, load?: Loader<K, V>, options?: FetchOptions): Promise<Lease<V> | undefined>;
  fetchLease(key: K, load?: Loader<K, V>, options?: FetchOptions): Promise<Lease<V> | undefined> {
    return this.#fetch(this.#lease, key, load, options);
  }

  /**
   * Stores a value. Returns `false` if it cannot fit even compressed: the key's older value is then gone,
   * and nothing else is evicted. Throws a `TypeError`, and changes nothing, if it could not come back exactly.
   */
  set(key: K, value: V, options?: SetOptions): boolean {
    if (options !== undefined) checkOptions('set', options, SET_OPTIONS);
    return this.#writing.set(key, value, options);
  }

  /**
   * Like `set`, with compression off the event loop. It waits while the queue is full, though reads see the
   * value at once. Also resolves to `false` if a later `set`, `delete` or `clear` overtakes it.
   */
  async setAsync(key: K, value: V, options?: SetOptions): Promise<boolean> {
    if (options !== undefined) checkOptions('setAsync', options, SET_OPTIONS);
    return this.#writing.setAsync(key, value, options);
  }

  /** Removes a key, from the shared tier too. Returns whether this process had a value for it. */
  delete(key: K): boolean {
    return this.#writing.delete(key);
  }

  /** Removes every entry in this process, and empties the pool. Leased values stay whole. */
  clear(): void {
    this.#writing.clear();
  }

  /** Moves one entry to the cold tier now. With no argument, moves all. */
  demote(...key: [key?: K]): void {
    const core = this.#core;
    const { store } = core;
    core.begin();
    for (const each of key.length > 0 ? (key as K[]) : this.#entries.hotKeys()) {
      store.demote(store.find(each));
      store.settle(NONE, 'inline');
    }
    core.finish();
  }

  /** Changes the limits that are given, and demotes and evicts until they hold. */
  resize(limits: Partial<CacheLimits>): void {
    checkOptions('resize', limits, LIMITS);
    const { store } = this.#core;
    const old = store.budget.limits;
    const { maxBytes = old.maxBytes, hotRatio = old.hotRatio, maxEntries = old.maxEntries } = limits;
    this.#core.begin();
    store.budget.set({ maxBytes: parseByteSize('maxBytes', maxBytes), hotRatio, maxEntries });
    this.#core.finish();
  }

  /** Removes the entries that have expired and can no longer be served stale. Returns how many. */
  purgeExpired(): number {
    const core = this.#core;
    core.begin();
    const purged = this.#entries.orderedKeys().filter((key) => core.purge(key));
    core.finish();
    return purged.length;
  }

  /** Resolves when the background work that is queued now is done: writes, demotions, and the shared tier's. */
  flush(): Promise<void> {
    return this.#writing.flush();
  }

  /** Where an entry is and what it takes, or `undefined`. Leaves recency and tier alone. */
  info(key: K): EntryInfo | undefined {
    return infoOf(this.#core, key);
  }

  /** A snapshot of the counts and the accounts. */
  stats(): CacheStats {
    return statsOf(this.#core);
  }

  /**
   * Streams the entries out, compressed, most recent first, for `load` to read back.
   * An entry whose key is an object or a symbol is left out, and `onError` hears of it.
   */
  dump(): AsyncIterable<Uint8Array> {
    return dump(this.#core, () => this.#writing.settled());
  }

  /**
   * Reads a dump in, behind the entries that are here, for as long as there is room. Resolves to the number
   * added. Rejects with the cause if the dump is cut or damaged; the entries before that point stay.
   */
  load(chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array> | Uint8Array): Promise<number> {
    return load(this.#core, chunks);
  }

  /** The keys, most recent first, in their order at the first step. Any that has left since is skipped. */
  *keys(): IterableIterator<K> {
    for (const key of this.#entries.orderedKeys()) if (this.has(key)) yield key;
  }

  /** The values, in the order of `keys`. Cold ones are inflated one at a time, and stay cold. */
  *values(): IterableIterator<V> {
    for (const [, value] of this.entries()) yield value;
  }

  /** The keys with their values, in the order of `keys`. */
  *entries(): IterableIterator<[K, V]> {
    for (const key of this.#entries.orderedKeys()) {
      const answer = this.#reading.peek(key);
      if (answer) yield [key, answer.result as V];
    }
  }

  /** The same as `entries`. */
  [Symbol.iterator](): IterableIterator<[K, V]> {
    return this.entries();
  }

  async #fetch<T>(take: Take<T>, key: K, load?: Loader<K, V>, options: FetchOptions = {}): Promise<T | undefined> {
    checkOptions('fetch', options, FETCH_OPTIONS);
    if (load !== undefined) callback('load', load);
    else if (options.forceRefresh) throw new TypeError('forceRefresh needs a loader');
    return this.#loading.fetch({ key, load, options }, take);
  }
}

import { platform } from '#platform';
import type { Trace } from '../../tiers/platform/platform.js';
import type { SharedLink } from '../../tiers/shared/contract.js';
import type { Box, Crop, EntryInfo, Handover, Lease, Store } from '../../tiers/store/index.js';
import { type BufferPool, exposePool } from '../buffer-pool.js';
import { parseByteSize } from '../input/byte-size.js';
import { callback, checkOptions, flag } from '../input/check.js';
import { checkTag } from '../input/tags.js';
import { IS_SHARED, REPORT } from '../internal.js';
import { type DataOf, readBox } from './box.js';
import { clear, deleteKey, deleteTag, deleteWhere } from './deleting.js';
import { dump } from './dump/dump.js';
import { restore } from './dump/restore.js';
import type { Loader } from './load.js';
import { Loading } from './loading.js';
import type { LongWrites } from './long-writes.js';
import {
  CACHE_OPTIONS,
  type CacheLimits,
  type CacheOptionsOf,
  type ClearOptions,
  FETCH_OPTIONS,
  type FetchOptionsOf,
  type FetchSettings,
  LIMITS,
  SET_OPTIONS,
  type SetOptionsOf,
  type SetSettings,
  type WithLimit,
} from './options.js';
import { CacheParts } from './parts.js';
import { type CacheStats, statsOf } from './stats.js';
import { summaryOf } from './summary.js';
import { Writing } from './writing.js';

/**
 * A cache's type of value, or if it was given none, its loader's. Testing `T` for `any` first keeps a cache assignable
 * to one with a wider `V`, since TypeScript compares overloads with `any` in place of `T`.
 */
type Loaded<V, T> = 0 extends 1 & T ? V : 0 extends 1 & V ? V : unknown extends V ? T : V;

const NO_OPTIONS: FetchSettings<unknown> = {};

function setSettings<K>(call: string, options: unknown): SetSettings<K> | undefined {
  return options === undefined ? undefined : checkOptions(call, options as SetOptionsOf<K>, SET_OPTIONS);
}

/**
 * A cache in one byte budget: a hot tier of decoded values in front of a cold tier of compressed blobs.
 * Keys are any `Map` key. Without `copy`, values are read-only: a change in place may or may not survive demotion. Those from another
 * realm, as under Jest or `node:vm`, come back from the cold tier as this realm's types.
 *
 * @example
 * const cache = new TieredCache<string, Image>({ maxBytes: '256MiB' });
 * using lease = await cache.fetchLease('a.png', decode);
 */
export class TieredCache<K = unknown, V = unknown> {
  /** This cache's buffers, for a loader to decode into. Pass `transfer: true` to give them back with the value. */
  readonly pool: BufferPool;
  readonly #parts: CacheParts<K>;
  readonly #store: Store<K>;
  /** Each read first takes in its changes, since a worker pool may keep the event loop from delivering them. */
  readonly #shared: SharedLink | undefined;
  readonly #writing: Writing<K>;
  readonly #long: LongWrites;
  readonly #loading: Loading<K>;

  /** Throws if an option is wrong or unknown. */
  constructor(options: WithLimit<CacheOptionsOf<K, V>>) {
    const parts = new CacheParts(checkOptions('TieredCache', options as CacheOptionsOf<K>, CACHE_OPTIONS));
    this.#parts = parts;
    this.#store = parts.store;
    this.#shared = parts.shared;
    this.#writing = new Writing(parts);
    this.#long = this.#writing.long;
    this.#loading = new Loading(parts, this.#writing);
    this.pool = exposePool(parts.store.lender);
  }

  /** The number of entries in both tiers, with waiting writes, and with those that have expired and are not purged yet. */
  get size(): number {
    this.#long.finishAll();
    return this.#store.size;
  }

  /** Returns a key's value, or `undefined`. A cold value is inflated, and may be promoted. It is yours to keep. */
  get(key: K): V | undefined {
    this.#catchUp(key);
    const hot = this.#store.useIfHot(key);
    return (hot === undefined ? this.#use(key, this.#store.forKeeps) : hot.giveAway()) as V | undefined;
  }

  /** Like `get`, but leaves recency, tier and the hit counts alone. */
  peek(key: K): V | undefined {
    this.#catchUp(key);
    return this.#store.peek(key)?.result as V | undefined;
  }

  /** Whether a key has a value that has not expired. Leaves recency and tier alone. */
  has(key: K): boolean {
    this.#catchUp(key);
    return this.#store.has(key);
  }

  /** Like `get`, but as a loan, which lets the cache recycle the value's buffers afterwards. Release it. */
  lease(key: K): Lease<V> | undefined {
    this.#catchUp(key);
    return this.#use(key, this.#store.onLease) as Lease<V> | undefined;
  }

  /**
   * Copies a box out of an image, or returns `undefined` on a miss. A cold image stays cold, and only the rows around
   * the box are inflated. Throws a `TypeError` if the value is no image, and a `RangeError` if the box is not inside it.
   * It verifies what it reads, and damage makes it a miss. The first crop of a blob may have to verify all of it.
   */
  crop<Image>(this: { peek(key: K): Image | undefined }, key: K, box: Box): Crop<DataOf<Image>> | undefined;
  // The type of image comes by way of `this`: with `V` in it, a cache could not be assigned to one with a wider `V`.
  crop(key: K, box: Box): Crop | undefined {
    this.#catchUp(key);
    const crop = this.#store.crop(key, readBox(box));
    if (!crop) this.#parts.missedCrop = { key };
    return crop ?? this.#parts.missed(key);
  }

  /**
   * Returns a key's value from the hot, cold or shared tier, or else from `load`, which runs once however
   * many wait. Large values are compressed and inflated in short steps. `undefined` is a value like any other.
   * A loader that fetches its own key gets an error, or after its first `await` waits for itself until `loadTimeout`.
   */
  fetch<T extends V>(key: K, load: Loader<K, T>, options?: FetchOptionsOf<K, Loaded<V, T>>): Promise<Loaded<V, T>>;
  /** With no loader, an asynchronous `get` that also looks in the shared tier, and waits for a load in flight. */
  fetch(key: K, load?: Loader<K, V>, options?: FetchOptionsOf<K, V>): Promise<V | undefined>;
  fetch(key: K, load?: Loader<K, V>, options?: FetchOptionsOf<K, V>): Promise<V | undefined> {
    return this.#traced(this.#store.forKeeps as Handover<V>, key, load, options);
  }

  /** Like `fetch`, but each caller gets a lease of its own. Release it. */
  fetchLease<T extends V>(
    key: K,
    load: Loader<K, T>,
    options?: FetchOptionsOf<K, Loaded<V, T>>,
  ): Promise<Lease<Loaded<V, T>>>;
  /** With no loader, an asynchronous `lease` that also looks in the shared tier. */
  fetchLease(key: K, load?: Loader<K, V>, options?: FetchOptionsOf<K, V>): Promise<Lease<V> | undefined>;
  fetchLease(key: K, load?: Loader<K, V>, options?: FetchOptionsOf<K, V>): Promise<Lease<V> | undefined> {
    return this.#traced(this.#store.onLease as Handover<Lease<V>>, key, load, options);
  }

  /**
   * Stores a value. Returns `false` if it cannot fit even compressed: the key's older value is then gone,
   * and nothing else is evicted. Throws a `TypeError`, and changes nothing, if it could not come back exactly,
   * unless the cache is not `strict`. A string of over 16,383 characters in the value may be replaced by an equal copy,
   * which frees any larger string that it was sliced from.
   */
  set(key: K, value: V, options?: SetOptionsOf<K, V>): boolean {
    return this.#writing.set(key, value, setSettings('set', options));
  }

  /**
   * Like `set`, with checking and compression in short steps. It waits while room is made, though reads see the
   * value at once. Also resolves to `false` if a later `set`, `delete` or `clear` overtakes it.
   * If compression fails, it rejects and the key is deleted.
   */
  async setAsync(key: K, value: V, options?: SetOptionsOf<K, V>): Promise<boolean> {
    return this.#writing.setAsync(key, value, setSettings('setAsync', options));
  }

  /** Removes a key, from the shared tier too. Returns whether this process had a value for it. */
  delete(key: K): boolean {
    this.#long.finish(key);
    return deleteKey(this.#parts, key);
  }

  /**
   * Deletes each matching key, here and in the shared tier, and returns how many left this cache, with those that were
   * loading. Nothing is inflated. If `matches` throws or returns a promise, nothing is deleted. It is called again later,
   * for the keys of the shared tier and of a dump that is being loaded. Other caches on the tier cannot run it, so they
   * drop all that they hold and fill again from the tier.
   */
  deleteWhere(matches: (key: K) => boolean): number {
    callback('the argument of deleteWhere', matches);
    this.#long.finishAll();
    return deleteWhere(this.#parts, matches);
  }

  /**
   * Deletes every entry with this tag: here, in the shared tier, and in every cache on that tier. A load under way whose
   * value gets the tag is not kept. Returns how many left this cache, and `flush` waits for the rest.
   */
  deleteTag(tag: string): number {
    checkTag('the argument of deleteTag', tag);
    this.#long.finishAll();
    return deleteTag(this.#parts, tag);
  }

  /** Removes every entry: here, in the shared tier, and in every cache on that tier. Leased values stay whole. */
  clear(options: ClearOptions = {}): void {
    checkOptions('clear', options, { local: flag });
    this.#long.finishAll();
    clear(this.#parts, options.local === true);
  }

  /** Moves one entry to the cold tier now. With no argument, moves all. */
  demote(...key: [key?: K]): void {
    this.#long.finishAll();
    for (const each of key.length > 0 ? (key as K[]) : this.#store.hotKeys()) this.#store.demote(each);
  }

  /** Changes the limits that are given, and demotes and evicts until they hold. */
  resize(limits: Partial<CacheLimits>): void {
    const { hotRatio, maxEntries } = checkOptions('resize', limits, LIMITS);
    const maxBytes = limits.maxBytes === undefined ? undefined : parseByteSize('maxBytes', limits.maxBytes);
    if (maxBytes !== undefined) this.#parts.noteBudget(limits.maxBytes);
    this.#store.resize({ maxBytes, hotRatio, maxEntries });
  }

  /** Removes the entries that have expired and can no longer be served stale. Returns how many. */
  purgeExpired(): number {
    const store = this.#store;
    return store.change('inline', () => {
      let count = 0;
      for (const key of store.keys()) if (store.purge(key)) count++;
      return count;
    });
  }

  /**
   * Resolves when the background work that is queued now is done: writes, demotions, and the shared tier's. Rejects while
   * a `delete`, `deleteTag`, `deleteWhere` or `clear` cannot reach that tier. It is still tried afterwards.
   */
  flush(): Promise<void> {
    return this.#writing.flush();
  }

  /** Where an entry is and what it takes, or `undefined`. Leaves recency and tier alone. */
  info(key: K): EntryInfo | undefined {
    this.#catchUp(key);
    return this.#store.info(key);
  }

  /** A snapshot of the counts and the accounts. */
  stats(): CacheStats {
    return statsOf(this.#parts);
  }

  /**
   * Streams the entries out, compressed, most recent first, for `load` to read back.
   * An entry whose key is an object or a symbol is left out, and `onError` hears of it.
   */
  dump(): AsyncIterable<Uint8Array> {
    this.#long.finishAll();
    return dump(this.#parts);
  }

  /**
   * Reads a dump in, behind the entries that are here, for as long as there is room. Resolves to the number
   * added. Rejects with the cause if the dump is cut or damaged; the entries before that point stay.
   * The time since the dump counts against each `ttl`, and `maxIdle` starts again. With a clock such as `performance.now`,
   * an entry may expire early, and never more than 500 ms late. With a shared tier, its value of a key comes first,
   * and a dump that was made on the same tier brings only the keys that it still has.
   */
  load(chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array> | Uint8Array): Promise<number> {
    this.#long.finishAll();
    return restore(this.#parts, chunks);
  }

  /** The keys, most recent first, in their order at the first step. Any that has left since is skipped. */
  *keys(): IterableIterator<K> {
    this.#long.finishAll();
    for (const key of this.#store.keys()) if (this.has(key)) yield key;
  }

  /** The values, in the order of `keys`. Cold ones are inflated one at a time, and stay cold. */
  *values(): IterableIterator<V> {
    for (const [, value] of this.entries()) yield value;
  }

  /** The keys with their values, in the order of `keys`. */
  *entries(): IterableIterator<[K, V]> {
    this.#long.finishAll();
    for (const key of this.#store.keys()) {
      this.#catchUp(key);
      const answer = this.#store.peek(key);
      if (answer) yield [key, answer.result as V];
    }
  }

  /** The same as `entries`. */
  [Symbol.iterator](): IterableIterator<[K, V]> {
    return this.entries();
  }

  /** @internal */
  get [IS_SHARED](): boolean {
    return this.#shared !== undefined;
  }

  /** @internal */
  [REPORT](error: unknown, key: K): void {
    this.#parts.notifier.report(error, key);
  }

  /** @internal */
  [Symbol.for('nodejs.util.inspect.custom')](): string {
    return summaryOf(this.stats());
  }

  /** Takes in the changes that came before a read. */
  #catchUp(key: K): void {
    this.#long.finish(key);
    this.#shared?.catchUp();
  }

  #use(key: K, handover: Handover<unknown>): unknown {
    const answer = this.#store.use(key, handover);
    return answer ? answer.result : this.#parts.missed(key);
  }

  #traced<T>(handover: Handover<T>, key: K, load?: Loader<K, V>, given?: FetchOptionsOf<K, V>): Promise<T | undefined> {
    const { tracing } = platform;
    if (!tracing?.isOn()) return this.#fetch(handover, key, load, given);
    return tracing.run(key, (this.#fetch<T>).bind(this, handover, key, load, given));
  }

  async #fetch<T>(
    handover: Handover<T>,
    key: K,
    load?: Loader<K, V>,
    given?: FetchOptionsOf<K, V>,
    trace?: Trace,
  ): Promise<T | undefined> {
    const options = given === undefined ? NO_OPTIONS : checkOptions('fetch', given as FetchOptionsOf<K>, FETCH_OPTIONS);
    if (load !== undefined) callback('load', load);
    else if (options.forceRefresh) throw new TypeError('forceRefresh needs a loader');
    for (let write = this.#long.ended(key); write; write = this.#long.ended(key)) await write;
    const lag = this.#shared?.lag();
    if (lag) await lag;
    if (!handover.isLoan && !options.forceRefresh && !options.signal) {
      const hot = this.#store.useIfHot(key);
      if (trace && hot !== undefined) trace.source = 'hot';
      if (hot !== undefined) return handover.give(hot);
    }
    return this.#loading.fetch({
      key,
      load,
      options,
      handover,
      trace,
      followsCrop: false,
      hasLoaded: false,
      joined: undefined,
    });
  }
}

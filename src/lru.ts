import { createPolicy } from '../tiers/policies/create.js';
import { leastRecent } from '../tiers/policies/custom.js';
import { hitRatio } from '../tiers/policies/hit-ratio.js';
import type { Policy, PolicyName, SlotPolicy } from '../tiers/policies/policy.js';
import { NONE, resized, resizedArray } from '../tiers/table/columns.js';
import { KeyIndex } from '../tiers/table/key-index.js';
import { RecencyList } from '../tiers/table/recency.js';
import * as is from './input/check.js';
import { checkPolicy } from './input/policy.js';

/** The limits of an `LRU`, which `resize` can change. `Infinity` lifts one. */
export interface LRULimits {
  /** The most entries. */
  maxEntries?: number | string;
  /** The most that the results of `sizeOf` may add up to. */
  maxSize?: number | string;
}

/** The options of an `LRU`. It needs `maxEntries`, or `maxSize` with `sizeOf`, or both. */
export interface LRUOptions<K = unknown, V = unknown> extends LRULimits {
  /** An entry's whole charge against `maxSize`, in any unit: nothing is added for the key or the index. */
  sizeOf?: (value: V, key: K) => number;
  /** Who leaves a full cache. Default `'lru'`. */
  policy?: PolicyName | Policy<K>;
}

/** A snapshot of an `LRU`. Counts run from its construction, and `clear` does not reset them. */
export interface LRUStats {
  /** Calls of `get` that found their key. */
  hits: number;
  /** Calls of `get` that did not. */
  misses: number;
  /** Hits over all calls of `get`. 0 before the first. */
  hitRatio: number;
  /** Entries that left to make room. */
  evictions: number;
  /** The number of entries. */
  entries: number;
  /** The sum of their sizes. 0 without `sizeOf`. */
  totalSize: number;
}

const LIMITS: Record<keyof LRULimits, is.Check> = { maxEntries: is.count, maxSize: is.positive };

/**
 * The plain one-tier cache: exact LRU, bounded by count or by size. It holds any value as it is.
 *
 * @example
 * const recent = new LRU<string, User>({ maxEntries: 1000 });
 */
export class LRU<K = unknown, V = unknown> {
  readonly #index = new KeyIndex<K>();
  readonly #order = new RecencyList();
  #values: V[] = [];
  #sizes = new Float64Array(0);
  readonly #sizeOf: LRUOptions<K, V>['sizeOf'];
  readonly #policy: SlotPolicy | undefined;
  /** What a user's policy threw, kept until the cache is consistent again. */
  readonly #policyErrors: unknown[] = [];
  #maxEntries = Infinity;
  #maxSize = Infinity;
  #totalSize = 0;
  #hits = 0;
  #misses = 0;
  #evictions = 0;

  /** Throws if an option is wrong or unknown. */
  constructor(options: LRUOptions<K, V>) {
    is.checkOptions('LRU', options, { ...LIMITS, sizeOf: is.callback, policy: checkPolicy });
    const { maxEntries, maxSize, sizeOf, policy = 'lru' } = options;
    if (maxEntries === undefined && maxSize === undefined)
      throw new TypeError('LRU needs maxEntries, or maxSize with sizeOf');
    this.#sizeOf = sizeOf;
    this.#policy = createPolicy(policy, {
      order: this.#order,
      keyAt: (slot) => this.#index.keys[slot],
      find: (key) => this.#index.findFrequent(key),
      failed: (error) => this.#policyErrors.push(error),
    });
    this.resize({ maxEntries, maxSize });
  }

  /** The number of entries. */
  get size(): number {
    return this.#order.size;
  }

  /** Returns a key's value, or `undefined`, and makes it the most recent. */
  get(key: K): V | undefined {
    const slot = this.#index.findFrequent(key);
    if (slot === NONE) {
      this.#misses++;
      return undefined;
    }
    if (this.#policy !== undefined) this.#accessed(this.#policy, slot);
    this.#hits++;
    this.#order.touch(slot);
    return this.#values[slot];
  }

  /** Like `get`, but leaves recency and the counts alone. */
  peek(key: K): V | undefined {
    return this.#values[this.#index.findFrequent(key)];
  }

  /** Whether a key is here. Leaves recency alone. */
  has(key: K): boolean {
    return this.#index.findFrequent(key) !== NONE;
  }

  /** Stores a value. Returns `false` if it is larger than `maxSize`: the key's older value is then gone. */
  set(key: K, value: V): boolean {
    if (this.#sizeOf !== undefined || this.#policy !== undefined) return this.#setSized(key, value);
    const order = this.#order;
    let slot = this.#index.findFrequent(key);
    if (slot !== NONE) order.touch(slot);
    else if (order.size < this.#maxEntries) slot = this.#add(key);
    else {
      // The evicted entry's slot is taken over where it stands.
      slot = order.newer[NONE];
      this.#index.remove(slot);
      this.#index.add(key, slot, true);
      this.#evictions++;
      order.touch(slot);
    }
    this.#values[slot] = value;
    return true;
  }

  /** Removes a key. Returns whether it was here. */
  delete(key: K): boolean {
    this.#begin();
    const slot = this.#index.findFrequent(key);
    if (slot === NONE) return false;
    this.#remove(slot);
    this.#settle(NONE);
    return true;
  }

  /** Removes every entry. */
  clear(): void {
    this.#begin();
    while (this.size > 0) this.#remove(this.#order.oldest);
    this.#settle(NONE);
  }

  /** Changes the limits that are given, and evicts until they hold. */
  resize(limits: LRULimits): void {
    const { maxEntries = this.#maxEntries, maxSize = this.#maxSize } = is.checkOptions('resize', limits, LIMITS);
    if (maxSize !== Infinity && !this.#sizeOf)
      throw new TypeError('maxSize needs sizeOf, a function that sizes each entry');
    this.#begin();
    this.#maxEntries = maxEntries;
    this.#maxSize = maxSize;
    this.#settle(NONE);
  }

  /** A snapshot of the counts. */
  stats(): LRUStats {
    return {
      hits: this.#hits,
      misses: this.#misses,
      hitRatio: hitRatio(this.#hits, this.#misses),
      evictions: this.#evictions,
      entries: this.size,
      totalSize: this.#totalSize,
    };
  }

  /** The keys, most recent first, in their order at the first step. Any that has left since is skipped. */
  *keys(): IterableIterator<K> {
    for (const key of this.#order.slots().map((slot) => this.#index.keys[slot])) if (this.has(key)) yield key;
  }

  /** The values, in the order of `keys`. */
  *values(): IterableIterator<V> {
    for (const key of this.keys()) yield this.peek(key) as V;
  }

  /** The keys with their values, in the order of `keys`. */
  *entries(): IterableIterator<[K, V]> {
    for (const key of this.keys()) yield [key, this.peek(key) as V];
  }

  /** The same as `entries`. */
  [Symbol.iterator](): IterableIterator<[K, V]> {
    return this.entries();
  }

  #setSized(key: K, value: V): boolean {
    this.#begin();
    const sizeOf = this.#sizeOf;
    const size = sizeOf ? sizeOf(value, key) : 0;
    if (!(Number.isFinite(size) && size >= 0))
      throw is.wrong('the result of sizeOf', size, 'a finite number of 0 or more');
    if (size > this.#maxSize) {
      this.delete(key);
      return false;
    }
    let slot = this.#index.findFrequent(key);
    if (slot === NONE) {
      slot = this.#add(key);
      this.#policy?.added(slot, key);
    } else {
      this.#order.touch(slot);
      this.#policy?.accessed(slot);
    }
    this.#values[slot] = value;
    this.#setSize(slot, size);
    this.#settle(slot);
    return true;
  }

  #setSize(slot: number, size: number): void {
    if (this.#sizeOf === undefined) return;
    this.#totalSize += size - this.#sizes[slot];
    this.#sizes[slot] = size;
  }

  #accessed(policy: SlotPolicy, slot: number): void {
    this.#begin();
    policy.accessed(slot);
    this.#throwPolicyError();
  }

  #add(key: K): number {
    const order = this.#order;
    // One slot past maxEntries: with a policy, the new entry comes in before the victim leaves.
    if (order.size === order.capacity) this.#setCapacity(Math.min(Math.max(8, order.size * 2), this.#maxEntries + 1));
    const slot = order.add();
    try {
      this.#index.add(key, slot, true);
    } catch (error) {
      // A Map holds 2^24 keys at most.
      order.remove(slot);
      throw error;
    }
    return slot;
  }

  #remove(slot: number): void {
    this.#policy?.removed(slot);
    this.#index.remove(slot);
    this.#order.remove(slot);
    this.#values[slot] = undefined as V;
    this.#setSize(slot, 0);
    // Fractional sizes leave rounding errors behind.
    if (this.size === 0) this.#totalSize = 0;
  }

  /** Evicts, but not `spared`, until the limits hold. Then gives back the columns if they are mostly empty. */
  #settle(spared: number): void {
    const order = this.#order;
    const least = spared === NONE ? 0 : 1;
    while (order.size > least && (order.size > this.#maxEntries || this.#totalSize > this.#maxSize)) {
      this.#remove(this.#policy?.victim(spared) ?? leastRecent(order, spared));
      this.#evictions++;
    }
    if (order.capacity > 8 * order.size + 64) this.#shrink();
    this.#throwPolicyError();
  }

  #shrink(): void {
    this.#order.compact((from, to) => {
      this.#values[to] = this.#values[from];
      this.#index.move(from, to, true);
      if (this.#sizeOf) this.#sizes[to] = this.#sizes[from];
      this.#policy?.move(from, to);
    });
    this.#setCapacity(this.size);
  }

  #setCapacity(capacity: number): void {
    this.#index.resize(capacity);
    this.#values = resizedArray(this.#values, capacity);
    if (this.#sizeOf) this.#sizes = resized(this.#sizes, capacity);
    this.#policy?.resize(capacity);
    this.#order.resize(capacity);
  }

  #begin(): void {
    if (this.#policy?.busy) throw new Error('the cache cannot be used from its own policy');
  }

  #throwPolicyError(): void {
    if (this.#policyErrors.length > 0) throw this.#policyErrors.splice(0)[0];
  }
}

import { NONE, resized } from './columns.js';
import { hashString, mix } from './hash.js';
import { MAP_ENTRY_BYTES } from './values/heap.js';

/** Longer strings hash faster in a `Map`, which remembers each string's hash. */
const LONGEST_PACKED = 200;

function isPackable(key: unknown): key is string | number {
  return typeof key === 'string' ? key.length <= LONGEST_PACKED : Number.isSafeInteger(key);
}

/**
 * Finds a key's slot. Hot keys are in a `Map`, for speed. Cold keys, which are most of them, are packed into
 * a chained hash table of typed arrays, which takes a tenth of the memory and has no limit of 2^24 entries.
 */
export class KeyIndex<K> {
  /** Every hot key, and the cold ones that cannot be packed. */
  readonly map = new Map<K, number>();
  readonly #keyAt: (slot: number) => K;
  /** Random, so that keys cannot be chosen to collide. */
  readonly #seed = (Math.random() * 2 ** 32) | 0;
  #buckets = new Int32Array(1);
  #chain = new Int32Array(1);
  #packed = 0;

  constructor(keyAt: (slot: number) => K) {
    this.#keyAt = keyAt;
  }

  /** What the `Map` takes. The table is two columns. */
  get mapBytes(): number {
    return this.map.size * MAP_ENTRY_BYTES;
  }

  find(key: K): number {
    return this.map.get(key) ?? this.#findPacked(key);
  }

  add(key: K, slot: number, hot: boolean): void {
    if (hot || !isPackable(key)) this.map.set(key, slot);
    else {
      this.#link(key, slot);
      this.#packed++;
    }
  }

  remove(key: K, slot: number): void {
    if (this.map.delete(key)) return;
    const bucket = this.#bucketOf(key as string | number);
    let before = this.#buckets[bucket];
    if (before === slot) this.#buckets[bucket] = this.#chain[slot];
    else {
      while (this.#chain[before] !== slot) before = this.#chain[before];
      this.#chain[before] = this.#chain[slot];
    }
    this.#packed--;
  }

  resize(capacity: number): void {
    const buckets = this.#buckets;
    const chain = this.#chain;
    const newChain = resized(chain, capacity);
    // Rehashing reads every key, so the buckets follow the capacity only loosely.
    const rehash = capacity > buckets.length * 1.5 || capacity < buckets.length;
    if (rehash) this.#buckets = new Int32Array(capacity + 1);
    this.#chain = newChain;
    if (!rehash) return;
    for (const first of buckets) {
      for (let slot = first; slot !== NONE; slot = chain[slot]) this.#link(this.#keyAt(slot) as string | number, slot);
    }
  }

  #findPacked(key: K): number {
    if (this.#packed === 0 || !isPackable(key)) return NONE;
    let slot = this.#buckets[this.#bucketOf(key)];
    while (slot !== NONE && this.#keyAt(slot) !== key) slot = this.#chain[slot];
    return slot;
  }

  #link(key: string | number, slot: number): void {
    const bucket = this.#bucketOf(key);
    this.#chain[slot] = this.#buckets[bucket];
    this.#buckets[bucket] = slot;
  }

  #bucketOf(key: string | number): number {
    const hash = typeof key === 'string' ? hashString(key, this.#seed) : mix(mix(key ^ this.#seed) ^ (key / 2 ** 32));
    return (hash >>> 1) % this.#buckets.length;
  }
}

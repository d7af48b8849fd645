import { MAP_ENTRY_BYTES } from '../values/heap.js';
import { bytesPerSlot, NONE, resized, resizedArray } from './columns.js';
import { hashString } from './hash.js';

/** Longer strings hash faster in a `Map`, which remembers each string's hash. */
const LONGEST_PACKED = 200;

function isInt32(key: unknown): key is number {
  return typeof key === 'number' && (key | 0) === key;
}

function isPackable(key: unknown): key is string {
  return typeof key === 'string' && key.length <= LONGEST_PACKED;
}

/** What a key that is often looked up takes in the `Map`. */
export function mapBytesOf(key: unknown): number {
  return isInt32(key) ? 0 : MAP_ENTRY_BYTES;
}

/**
 * Each slot's key, and each key's slot. A chained hash table in typed arrays has the integers, for which it is
 * faster than a `Map`, and the strings that are seldom looked up, for which it takes a tenth of the memory.
 * A `Map` has the rest.
 */
export class KeyIndex<K> {
  keys: K[] = [];
  readonly #map = new Map<K, number>();
  /** Random, so that keys cannot be chosen to collide. */
  readonly #seed = (Math.random() * 2 ** 30) | 0;
  #buckets = new Int32Array(2);
  #shift = 31;
  #chain = new Int32Array(1);
  #packedStrings = 0;

  /** There are up to two buckets for each slot. */
  get slotBytes(): number {
    return bytesPerSlot(this.keys, this.#chain, this.#buckets, this.#buckets);
  }

  get mapBytes(): number {
    return this.#map.size * MAP_ENTRY_BYTES;
  }

  isInMap(key: K): boolean {
    return this.#map.has(key);
  }

  /** Like `find`, but may miss a key that was added as not `frequent`. */
  findFrequent(key: K): number {
    return isInt32(key) ? this.#search(key, key) : (this.#map.get(key) ?? NONE);
  }

  find(key: K): number {
    const slot = this.findFrequent(key);
    if (slot !== NONE || this.#packedStrings === 0 || !isPackable(key)) return slot;
    return this.#search(key, hashString(key, this.#seed));
  }

  add(key: K, slot: number, frequent: boolean): void {
    if (isInt32(key)) this.#link(key, slot);
    else if (frequent || !isPackable(key)) this.#map.set(key, slot);
    else {
      this.#link(hashString(key, this.#seed), slot);
      this.#packedStrings++;
    }
    // As in a Map, -0 is kept as 0.
    this.keys[slot] = key === 0 ? (0 as K) : key;
  }

  remove(slot: number): void {
    const key = this.keys[slot];
    if (isInt32(key)) this.#unlink(key, slot);
    else if (!this.#map.delete(key)) {
      this.#unlink(hashString(key as string, this.#seed), slot);
      this.#packedStrings--;
    }
    this.keys[slot] = undefined as K;
  }

  /** Gives a key another slot, or the same one with another `frequent`. */
  move(from: number, to: number, frequent: boolean): void {
    const key = this.keys[from];
    if (from === to && (!isPackable(key) || this.#map.has(key) === frequent)) return;
    this.remove(from);
    this.add(key, to, frequent);
  }

  resize(capacity: number): void {
    const [buckets, chain] = [this.#buckets, this.#chain];
    const shift = Math.clz32(Math.max(2, capacity) - 1);
    const newChain = resized(chain, capacity);
    this.keys = resizedArray(this.keys, capacity);
    if (shift !== this.#shift) this.#buckets = new Int32Array(2 ** (32 - shift));
    this.#chain = newChain;
    if (shift === this.#shift) return;
    this.#shift = shift;
    for (const first of buckets) {
      for (let slot = first; slot !== NONE; slot = chain[slot]) {
        const key = this.keys[slot];
        this.#link(isInt32(key) ? key : hashString(key as string, this.#seed), slot);
      }
    }
  }

  #bucketOf(hash: number): number {
    return Math.imul(hash ^ this.#seed, 0x9e3779b1) >>> this.#shift;
  }

  #search(key: K, hash: number): number {
    let slot = this.#buckets[this.#bucketOf(hash)];
    while (slot !== NONE && this.keys[slot] !== key) slot = this.#chain[slot];
    return slot;
  }

  #link(hash: number, slot: number): void {
    const bucket = this.#bucketOf(hash);
    this.#chain[slot] = this.#buckets[bucket];
    this.#buckets[bucket] = slot;
  }

  #unlink(hash: number, slot: number): void {
    const chain = this.#chain;
    const bucket = this.#bucketOf(hash);
    let before = this.#buckets[bucket];
    if (before === slot) this.#buckets[bucket] = chain[slot];
    else {
      while (chain[before] !== slot) before = chain[before];
      chain[before] = chain[slot];
    }
  }
}

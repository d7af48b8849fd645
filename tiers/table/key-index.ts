import type { Discard } from '../memory/detach.js';
import { MAP_ENTRY_BYTES } from '../values/heap.js';
import { bytesPerSlot, NONE, resized, resizedArray } from './columns.js';
import { hashString } from './hash.js';
import { isLongKey } from './key-map.js';
import type { KeyShelves } from './key-shelves.js';

/** Longer strings hash faster in a `Map`, which remembers each string's hash. */
const LONGEST_PACKED = 200;

/** In a smaller table, the shelves' own pages would take more than they save. */
const SHELVED_FROM = 4096;

/** Stands in `keys` for a key that is on the shelves. */
const SHELVED = Symbol('shelved');

function isInt32(key: unknown): key is number {
  return typeof key === 'number' && (key | 0) === key;
}

function isPackable(key: unknown): key is string {
  return typeof key === 'string' && key.length <= LONGEST_PACKED;
}

/** What a key that is often looked up takes in the `Map`. */
export function mapBytesOf(key: unknown): number {
  return isInt32(key) || isLongKey(key) ? 0 : MAP_ENTRY_BYTES;
}

/**
 * Each slot's key, and each key's slot. A chained hash table in typed arrays has the integers, for which it is
 * faster than a `Map`, and the strings that are seldom looked up, for which it takes a tenth of the memory.
 * It also has the strings that are too long for V8 to hash.
 * A `Map` has the rest.
 */
export class KeyIndex<K> {
  /** Without shelves, each slot's key. */
  keys: K[] = [];
  readonly #shelves: KeyShelves | undefined;
  readonly #map = new Map<K, number>();
  /** Random, so that keys cannot be chosen to collide. */
  readonly #seed = (Math.random() * 2 ** 30) | 0;
  #buckets = new Int32Array(2);
  #shift = 31;
  #chain = new Int32Array(1);
  #packedStrings = 0;

  constructor(shelves?: KeyShelves) {
    this.#shelves = shelves;
  }

  /** There are up to two buckets for each slot. */
  get slotBytes(): number {
    return bytesPerSlot(this.keys, this.#chain, this.#buckets, this.#buckets) + (this.#shelves?.slotBytes ?? 0);
  }

  get mapBytes(): number {
    return this.#map.size * MAP_ENTRY_BYTES;
  }

  keyAt(slot: number): K {
    return this.isShelved(slot) ? (this.#shelves?.keyAt(slot) as K) : this.keys[slot];
  }

  isShelved(slot: number): boolean {
    return this.keys[slot] === SHELVED;
  }

  isInMap(key: K): boolean {
    return this.#map.has(key);
  }

  /** Like `find`, but may miss a key that was added as not `frequent`. */
  findFrequent(key: K): number {
    return isInt32(key) ? this.#search(key) : (this.#map.get(key) ?? (isLongKey(key) ? this.#searchText(key) : NONE));
  }

  find(key: K): number {
    const slot = this.findFrequent(key);
    if (slot !== NONE || this.#packedStrings === 0 || !isPackable(key)) return slot;
    return this.#searchText(key);
  }

  #searchText(key: string): number {
    let found = this.#buckets[this.#bucketOf(hashString(key, this.#seed))];
    for (; found !== NONE; found = this.#chain[found]) {
      if (this.isShelved(found) ? this.#shelves?.equals(found, key) : this.keys[found] === key) break;
    }
    return found;
  }

  add(key: K, slot: number, frequent: boolean): void {
    let isShelved = false;
    if (isInt32(key)) this.#link(key, slot);
    else if ((frequent || !isPackable(key)) && !isLongKey(key)) this.#map.set(key, slot);
    else {
      this.#link(hashString(key as string, this.#seed), slot);
      this.#packedStrings++;
      isShelved = isPackable(key) && this.keys.length > SHELVED_FROM && this.#shelves?.add(slot, key) === true;
    }
    // As in a Map, -0 is kept as 0.
    this.keys[slot] = (isShelved ? SHELVED : key === 0 ? 0 : key) as K;
  }

  remove(slot: number): void {
    const key = this.keys[slot];
    if (isInt32(key)) this.#unlink(key, slot);
    else if (key === SHELVED || !this.#map.delete(key)) {
      this.#unlink(this.#hashAt(slot), slot);
      this.#packedStrings--;
      if (this.isShelved(slot)) this.#shelves?.remove(slot);
    }
    this.keys[slot] = undefined as K;
  }

  /** Whether a slot's key would have to move for this `frequent`. */
  isMisplaced(slot: number, frequent: boolean): boolean {
    const key = this.keys[slot];
    return key === SHELVED ? frequent : isPackable(key) && this.#map.has(key) !== frequent;
  }

  /** Gives a key another slot. */
  move(from: number, to: number, frequent: boolean): void {
    const key = this.keyAt(from);
    this.remove(from);
    this.add(key, to, frequent);
  }

  resize(capacity: number, discard?: Discard): void {
    const shift = Math.clz32(Math.max(2, capacity) - 1);
    this.keys = resizedArray(this.keys, capacity);
    this.#shelves?.resize(capacity, discard);
    const [buckets, chain] = [this.#buckets, this.#chain];
    const newChain = resized(chain, capacity);
    if (shift !== this.#shift) this.#buckets = new Int32Array(2 ** (32 - shift));
    this.#chain = newChain;
    if (shift !== this.#shift) {
      this.#shift = shift;
      for (const first of buckets) {
        for (let slot = first; slot !== NONE; slot = chain[slot]) this.#link(this.#hashAt(slot), slot);
      }
      discard?.(buckets.buffer);
    }
    discard?.(chain.buffer);
  }

  /** For a key that is not in the `Map`. */
  #hashAt(slot: number): number {
    const key = this.keys[slot];
    if (key === SHELVED) return (this.#shelves as KeyShelves).hash(slot, this.#seed);
    return isInt32(key) ? key : hashString(key as string, this.#seed);
  }

  #bucketOf(hash: number): number {
    return Math.imul(hash ^ this.#seed, 0x9e3779b1) >>> this.#shift;
  }

  #search(key: K & number): number {
    let slot = this.#buckets[this.#bucketOf(key)];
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

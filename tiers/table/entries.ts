import type { Discard } from '../memory/detach.js';
import { keyBytes } from '../values/keys.js';
import { LONGEST_HASHED, unsliced } from '../values/strings.js';
import { bytesPerSlot, resized, type SlotOwner } from './columns.js';
import { KeyIndex, mapBytesOf } from './key-index.js';
import { KeyShelves } from './key-shelves.js';
import { RecencyList } from './recency.js';
import { type Snapshot, Snapshots } from './snapshots.js';

/** Unused slots up to this many belong to the cache's fixed overhead. */
const BASE_CAPACITY = 16;

/** An eighth: slots that stay empty are charged too. */
const growthOf = (capacity: number): number => Math.max(BASE_CAPACITY, capacity >> 3);

/** An entry's marks: a fetch brought its value, and so can bring it again; the call that wrote it gave it its `ttl`. */
export const [LOADED, OWN_TTL] = [1, 2];

/** The table of all entries, hot and cold, in one order of recency. A cold entry is a row, not an object. */
export class Entries<K> {
  readonly order = new RecencyList();
  readonly #shelves = new KeyShelves();
  readonly index = new KeyIndex<K>(this.#shelves);
  readonly #discard: Discard;
  /** Absent until some entry expires. */
  expiries: Float64Array | undefined = undefined;
  totalDecodedBytes = 0;
  /** What each entry's loader took, in milliseconds. Absent until some entry is loaded. */
  #loadTimes: Float32Array | undefined = undefined;
  #marks = new Uint8Array(1);
  #decodedBytes = new Uint32Array(1);
  /** Of the keys that are on the heap. */
  #keyBytes = 0;
  /** What a row takes in all columns, whoever keeps them. */
  slotBytes: number;
  readonly #owners: SlotOwner[] = [];
  readonly #snapshots = new Snapshots();

  /** `discard` gets the columns that have been replaced. */
  constructor(discard: Discard) {
    this.#discard = discard;
    this.slotBytes = this.order.slotBytes + this.index.slotBytes + bytesPerSlot(this.#marks, this.#decodedBytes);
    this.attach(this.#snapshots);
  }

  /** Adds columns that something else keeps. */
  attach(owner: SlotOwner): void {
    this.#owners.push(owner);
    this.slotBytes += owner.slotBytes;
  }

  /** A key's slot, or `NONE`. */
  find(key: K): number {
    return this.index.find(key);
  }

  keyAt(slot: number): K {
    return this.index.keyAt(slot);
  }

  get size(): number {
    return this.order.size;
  }

  /** The keys, the index and every column, used or not. */
  get bytes(): number {
    const { capacity, size } = this.order;
    const keys = this.#keyBytes + this.#shelves.bytes + this.index.mapBytes;
    return keys + (capacity > BASE_CAPACITY ? capacity : size) * this.slotBytes;
  }

  /**
   * What it may have to allocate in one go. Columns are copied in turn, and about half fit where old ones were.
   * A `Map` under churn is copied whole now and then.
   */
  get copyBytes(): number {
    return Math.max((this.order.capacity * this.slotBytes) / 2, this.index.mapBytes);
  }

  /** An entry's share of `bytes`. */
  rowBytes(key: K, inMap: boolean): number {
    return keyBytes(key) + this.slotBytes + (inMap ? mapBytesOf(key) : 0);
  }

  /** Adds a row, as the newest. */
  add(key: K, hot: boolean): number {
    const { capacity, size } = this.order;
    if (size === capacity) this.#resize(capacity + growthOf(capacity));
    const slot = this.order.add();
    try {
      this.#addKey(key, slot, hot);
    } catch (error) {
      this.order.remove(slot);
      throw error;
    }
    this.#snapshots.added(slot);
    return slot;
  }

  /** Makes an entry the oldest. */
  makeOldest(slot: number): void {
    const { order } = this;
    order.unlink(slot);
    order.link(slot, order.oldest);
  }

  remove(slot: number): void {
    this.describe(slot, 0, Infinity);
    this.#removeKey(slot);
    this.#snapshots.removed(slot);
    this.order.remove(slot);
  }

  /** Moves an entry's key to the part of the index for its tier. */
  reindex(slot: number, hot: boolean): void {
    if (this.index.isMisplaced(slot, hot)) this.#moveKey(slot, slot, hot);
  }

  /** Call before `describe` is given a finite expiry. */
  allowExpiry(): void {
    if (this.expiries) return;
    this.expiries = new Float64Array(this.order.capacity + 1).fill(Infinity);
    this.slotBytes += bytesPerSlot(this.expiries);
  }

  /** The same for a `loadMs`. */
  allowLoadTimes(): void {
    if (this.#loadTimes) return;
    this.#loadTimes = new Float32Array(this.order.capacity + 1);
    this.slotBytes += bytesPerSlot(this.#loadTimes);
  }

  describe(slot: number, decodedBytes: number, expiresAt: number, marks: number = 0, loadMs: number = 0): void {
    if (this.#loadTimes) this.#loadTimes[slot] = loadMs;
    this.#marks[slot] = marks;
    this.totalDecodedBytes += decodedBytes - this.#decodedBytes[slot];
    this.#decodedBytes[slot] = decodedBytes;
    if (this.expiries) this.expiries[slot] = expiresAt;
  }

  decodedBytes(slot: number): number {
    return this.#decodedBytes[slot];
  }

  loadMs(slot: number): number {
    return this.#loadTimes ? this.#loadTimes[slot] : 0;
  }

  isLoaded(slot: number): boolean {
    return (this.#marks[slot] & LOADED) > 0;
  }

  hasOwnTtl(slot: number): boolean {
    return (this.#marks[slot] & OWN_TTL) > 0;
  }

  expiresAt(slot: number): number {
    return this.expiries ? this.expiries[slot] : Infinity;
  }

  /** The keys as they stand now, newest first. */
  snapshot(): Snapshot<K> {
    return this.#snapshots.take(this.order, (slot) => this.keyAt(slot));
  }

  /** What it will gain in `bytes` and `copyBytes`, if the next entry makes it grow. */
  get growthBytes(): number {
    const { capacity, size } = this.order;
    return size === capacity && size > BASE_CAPACITY ? 1.5 * growthOf(capacity) * this.slotBytes : 0;
  }

  /** Whether so many slots are empty that `shrink` is worth its time. */
  get isSparse(): boolean {
    const { capacity, size } = this.order;
    return capacity > BASE_CAPACITY && (size <= 1 || capacity > size * 1.375 + 2 * BASE_CAPACITY);
  }

  /** Renumbers entries to fill the lowest slots. */
  compact(): void {
    const move = (from: number, to: number): void => {
      this.#moveKey(from, to, this.index.isInMap(this.keyAt(from)));
      this.describe(to, this.decodedBytes(from), this.expiresAt(from), this.#marks[from], this.loadMs(from));
      this.describe(from, 0, Infinity);
      for (const owner of this.#owners) owner.move(from, to);
    };
    this.#snapshots.renumber(() => this.order.compact(move));
  }

  /** Gives back the empty slots of a table that has just been compacted. */
  shrink(): void {
    const capacity = Math.max(BASE_CAPACITY, this.size);
    if (capacity >= this.order.capacity) return;
    // First, so that no column is shorter than the capacity if an allocation fails.
    this.order.capacity = capacity;
    this.#resize(capacity);
  }

  #addKey(key: K, slot: number, hot: boolean): void {
    const { index } = this;
    // A short key is freed from its parent in place, and only if it stays on the heap.
    const isShort = typeof key === 'string' && key.length <= LONGEST_HASHED;
    index.add(isShort ? key : unsliced(key), slot, hot);
    if (!index.isShelved(slot)) this.#keyBytes += keyBytes(isShort ? unsliced(key) : key);
  }

  #removeKey(slot: number): void {
    if (!this.index.isShelved(slot)) this.#keyBytes -= keyBytes(this.index.keys[slot]);
    this.index.remove(slot);
  }

  #moveKey(from: number, to: number, hot: boolean): void {
    const key = this.keyAt(from);
    this.#removeKey(from);
    this.#addKey(key, to, hot);
  }

  #resize(capacity: number): void {
    const discard = this.#discard;
    this.#marks = resized(this.#marks, capacity, discard);
    this.#decodedBytes = resized(this.#decodedBytes, capacity, discard);
    this.#loadTimes &&= resized(this.#loadTimes, capacity, discard);
    if (this.expiries) {
      const { length } = this.expiries;
      this.expiries = resized(this.expiries, capacity, discard).fill(Infinity, length);
    }
    this.index.resize(capacity, discard);
    for (const owner of this.#owners) owner.resize(capacity, discard);
    this.order.resize(capacity, discard);
  }
}

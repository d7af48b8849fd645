import { DECODED_OVERHEAD } from '../hot/decoded.js';
import type { Tiers } from './tiers.js';

export interface Limits {
  readonly maxBytes: number;
  readonly hotRatio: number | 'auto';
  readonly maxEntries: number;
}

/** What the accounts need to know of `'auto'`. */
interface Sizing {
  readonly bytes: number;
  readonly makesNoBlobs: boolean;
}

const UNCHANGED: Partial<Limits> = {};

/** The accounts: what everything takes, against what it may. */
export class Budget<K> {
  readonly maxRss: number | undefined;
  /** The user's `maxBytes`. Under a ceiling, it is only an upper bound. */
  #givenBytes = Infinity;
  #allowedBytes = Infinity;
  #limits!: Limits;
  readonly #tiers: Tiers<K>;
  readonly #sizing: () => Sizing;

  constructor(limits: Limits, maxRss: number | undefined, tiers: Tiers<K>, sizing: () => Sizing) {
    this.maxRss = maxRss;
    this.#tiers = tiers;
    this.#sizing = sizing;
    this.resize(limits);
  }

  /** Those in force. */
  get limits(): Limits {
    return this.#limits;
  }

  /** Changes the user's limits, as far as they are given. */
  resize(limits: Partial<Limits>): void {
    const { hotRatio = this.#limits.hotRatio, maxEntries = this.#limits.maxEntries } = limits;
    const { garbage, cold, pool } = this.#tiers;
    this.#givenBytes = limits.maxBytes ?? this.#givenBytes;
    const maxBytes = Math.min(this.#allowedBytes, this.#givenBytes);
    this.#limits = { maxBytes, hotRatio, maxEntries };
    garbage.setBudget(maxBytes);
    cold.setBudget(maxBytes);
    pool.maxBytes = maxBytes / 4;
    pool.trim(pool.maxBytes);
  }

  /** What the ceiling allows. */
  set allowedBytes(bytes: number) {
    this.#allowedBytes = bytes;
    this.resize(UNCHANGED);
  }

  get total(): number {
    const { entries, tags, hot, cold, pool } = this.#tiers;
    return (
      entries.bytes + tags.bytes + hot.valueBytes + hot.looseBytes + cold.bytes + pool.bytes + this.#sizing().bytes
    );
  }

  /** Whether there is room for `bytes` more. */
  hasRoom(bytes: number): boolean {
    return this.total + bytes + this.#freeBytes <= this.#limits.maxBytes;
  }

  /** Whether an entry of this size could be kept at all: with every other one evicted, and within a fixed share. */
  couldHold(key: K, blobBytes: number, valueBytes?: number): boolean {
    const { entries, hot } = this.#tiers;
    const { maxBytes, hotRatio } = this.#limits;
    const isHot = valueBytes !== undefined;
    if (isHot && hotRatio !== 'auto' && hot.charge(key, valueBytes) > maxBytes * hotRatio) return false;
    const bytes = blobBytes + (isHot ? valueBytes + DECODED_OVERHEAD : 0);
    return bytes + entries.rowBytes(key, true) + hot.leasedBytes <= maxBytes;
  }

  /** What is left free: for the allocator's holes, which are real memory too, or under a ceiling for the table's copy. */
  get #freeBytes(): number {
    const { entries, pool } = this.#tiers;
    // A ceiling measures holes. So a table that grew without room for its copy would evict more than it added.
    if (this.maxRss !== undefined)
      return entries.isFull ? Math.max(0, entries.copyBytes - (this.#allowedBytes - this.#limits.maxBytes)) : 0;
    // With no blobs to make up for it, a cache that held fewer values than a plain LRU would be slower than one.
    return this.#sizing().makesNoBlobs ? 0 : Math.min(pool.holes.bytes, this.#limits.maxBytes / 6);
  }
}

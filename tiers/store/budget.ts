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

/** The accounts: what everything takes, against what it may. */
export class Budget<K> {
  readonly maxRss: number | undefined;
  #given!: Limits;
  #allowedBytes = Infinity;
  #limits!: Limits;
  readonly #tiers: Tiers<K>;
  readonly #sizing: () => Sizing;

  constructor(limits: Limits, maxRss: number | undefined, tiers: Tiers<K>, sizing: () => Sizing) {
    this.maxRss = maxRss;
    this.#tiers = tiers;
    this.#sizing = sizing;
    this.given = limits;
  }

  /** Those in force. */
  get limits(): Limits {
    return this.#limits;
  }

  /** The user's. Under a ceiling, their `maxBytes` is only an upper bound. */
  get given(): Limits {
    return this.#given;
  }

  set given({ maxBytes, hotRatio, maxEntries }: Limits) {
    this.#given = { maxBytes, hotRatio, maxEntries };
    this.allowedBytes = this.#allowedBytes;
  }

  /** What the ceiling allows. */
  set allowedBytes(bytes: number) {
    const { garbage, cold, pool } = this.#tiers;
    const maxBytes = Math.min(bytes, this.#given.maxBytes);
    this.#allowedBytes = bytes;
    this.#limits = { maxBytes, hotRatio: this.#given.hotRatio, maxEntries: this.#given.maxEntries };
    garbage.setBudget(maxBytes);
    cold.setBudget(maxBytes);
    pool.maxBytes = maxBytes / 4;
    pool.trim(pool.maxBytes);
  }

  get total(): number {
    const { entries, tags, hot, cold, pool } = this.#tiers;
    return (
      entries.bytes + tags.bytes + hot.valueBytes + hot.looseBytes + cold.bytes + pool.bytes + this.#sizing().bytes
    );
  }

  /** Whether there is room for `bytes` more. Some is left free for the allocator's holes, which are real memory too. */
  hasRoom(bytes: number): boolean {
    const { maxBytes } = this.#limits;
    // With no blobs to make up for it, a cache that held fewer values than a plain LRU would be slower than one.
    // And a ceiling measures them.
    const leavesNone = this.maxRss !== undefined || this.#sizing().makesNoBlobs;
    const holes = leavesNone ? 0 : Math.min(this.#tiers.pool.holes.bytes, maxBytes / 6);
    return this.total + bytes + holes <= maxBytes;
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
}

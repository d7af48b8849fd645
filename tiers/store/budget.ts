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
  #limits!: Limits;
  readonly #tiers: Tiers<K>;
  readonly #sizing: () => Sizing;

  constructor(limits: Limits, tiers: Tiers<K>, sizing: () => Sizing) {
    this.#tiers = tiers;
    this.#sizing = sizing;
    this.limits = limits;
  }

  get limits(): Limits {
    return this.#limits;
  }

  set limits({ maxBytes, hotRatio, maxEntries }: Limits) {
    const { garbage, cold, pool } = this.#tiers;
    this.#limits = { maxBytes, hotRatio, maxEntries };
    garbage.setBudget(maxBytes);
    cold.setBudget(maxBytes);
    pool.maxBytes = maxBytes / 4;
    pool.trim(pool.maxBytes);
  }

  get total(): number {
    const { entries, hot, cold, pool } = this.#tiers;
    return entries.bytes + hot.valueBytes + hot.looseBytes + cold.bytes + pool.bytes + this.#sizing().bytes;
  }

  /** Whether there is room for `bytes` more. Some is left free for the allocator's holes, which are real memory too. */
  hasRoom(bytes: number): boolean {
    const { maxBytes } = this.#limits;
    // With no blobs to make up for it, a cache that held fewer values than a plain LRU would be slower than one.
    const holes = this.#sizing().makesNoBlobs ? 0 : Math.min(this.#tiers.pool.holeBytes, maxBytes / 6);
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

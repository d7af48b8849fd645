import type { ColdTier } from '../cold/cold.js';
import { DECODED_OVERHEAD } from '../hot/decoded.js';
import type { HotTier } from '../hot/hot.js';
import type { Pool } from '../pool/pool.js';
import type { Entries } from '../table/entries.js';

export interface Limits {
  maxBytes: number;
  hotRatio: number | 'auto';
  maxEntries: number;
}

/** The accounts: what everything takes, against what it may. */
export class Budget<K> {
  limits: Limits;
  /** Values that are being compressed on their way straight to the cold tier. */
  stagedBytes = 0;
  readonly #entries: Entries<K>;
  readonly #hot: HotTier<K>;
  readonly #cold: ColdTier;
  readonly #pool: Pool;

  constructor(limits: Limits, entries: Entries<K>, hot: HotTier<K>, cold: ColdTier, pool: Pool) {
    this.limits = limits;
    this.#entries = entries;
    this.#hot = hot;
    this.#cold = cold;
    this.#pool = pool;
    this.set(limits);
  }

  set(limits: Limits): void {
    this.limits = limits;
    this.#hot.garbage.setBudget(limits.maxBytes);
    this.#cold.setBudget(limits.maxBytes);
    this.#pool.maxBytes = limits.maxBytes / 4;
    this.#pool.trim(this.#pool.maxBytes);
  }

  get total(): number {
    const hot = this.#hot;
    return (
      this.#entries.bytes + hot.valueBytes + hot.looseBytes + this.stagedBytes + this.#cold.bytes + this.#pool.bytes
    );
  }

  /** The most that values which are being compressed in the background should take. */
  get queueBytes(): number {
    return this.limits.maxBytes / 16;
  }

  get isOver(): boolean {
    return !this.hasFree(0);
  }

  hasFree(bytes: number): boolean {
    return this.total + bytes <= this.limits.maxBytes;
  }

  /** What is left free for the allocator's holes, which are real memory too. */
  get holeBytes(): number {
    return Math.min(this.#pool.holeBytes, this.limits.maxBytes / 6);
  }

  /** `hasFree`, with the holes. */
  hasRoom(bytes: number): boolean {
    return this.hasFree(bytes + this.holeBytes);
  }

  get isTight(): boolean {
    return !this.hasRoom(0);
  }

  /** The share in force. Under `'auto'`, that is all that nothing else takes. */
  get hotRatio(): number {
    const { maxBytes, hotRatio } = this.limits;
    return hotRatio === 'auto' ? Math.max(0, 1 - (this.total - this.#hot.chargedBytes) / maxBytes) : hotRatio;
  }

  /** With the whole budget as its share, the hot tier makes room by evicting: a blob would have nowhere to go. */
  get isHotOver(): boolean {
    const { maxBytes, hotRatio } = this.limits;
    return hotRatio !== 'auto' && hotRatio < 1 && this.#hot.chargedBytes - this.#hot.queuedBytes > maxBytes * hotRatio;
  }

  /** Whether the pool should give up a buffer before an entry is evicted. */
  get poolHasSurplus(): boolean {
    return this.#pool.hasSurplus(this.limits.maxBytes / 32);
  }

  /** Whether a value of this size can be hot, beside a blob that takes `blobBytes`. */
  fitsHot(key: K, valueBytes: number, blobBytes: number): boolean {
    const { maxBytes, hotRatio } = this.limits;
    return (
      (hotRatio === 'auto' || this.#hot.charge(key, valueBytes) <= maxBytes * hotRatio) &&
      this.fits(key, valueBytes + DECODED_OVERHEAD + blobBytes)
    );
  }

  /** Whether an entry of this size would fit if every other were evicted. */
  fits(key: K, bytes: number): boolean {
    return bytes + this.#entries.rowBytes(key, true) + this.#hot.leasedBytes + this.stagedBytes <= this.limits.maxBytes;
  }
}

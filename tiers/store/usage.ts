// The evidence for `hotRatio: 'auto'`. It tells the sizer and the forecast of each use, and lets the hot tier grow.
import { DECODED_OVERHEAD, type Decoded } from '../hot/decoded.js';
import { type Bounds, ORDERED_PLANS, PLANS, type Plan } from '../sizing/plans.js';
import { Prices } from '../sizing/prices.js';
import { Sizer } from '../sizing/sizer.js';
import { NONE } from '../table/columns.js';
import { hashKey } from '../table/hash.js';
import type { Tiers } from './tiers.js';

/** What the hot tier may take from the start, up to this share of its limit. So little does not fragment malloc's heap. */
const [FIRST_HOT_BYTES, FIRST_OF_LIMIT] = [8 * 1024 * 1024, 1 / 8];
/** After this many cold hits with no write, or one for each entry, promotions may use the free room. */
const CALM_HITS = 64;
/** They may also use it while it is this many times the size of the cold tier. */
const BLOB_GROWTH = 4;
/** To keep each call short: the most entries that a new sizer hears of, and the most hot hits in one go. */
const [MOST_SEEDED, MOST_REPORTED] = [2048, 32];

/** Whether a new value has come from a shared tier, or goes to one. */
export type Exchange = 'none' | 'received' | 'sent';

export class Usage<K> implements Bounds {
  readonly prices = new Prices();
  /** Whether every entry leaves in a named policy's order. */
  readonly isOrdered: boolean;
  #reached = 0;
  #coldHitsInARow = 0;
  readonly #tiers: Tiers<K>;
  readonly #plans: readonly Plan[];

  constructor(tiers: Tiers<K>, isOrdered: boolean) {
    this.#tiers = tiers;
    this.isOrdered = isOrdered;
    this.#plans = isOrdered ? ORDERED_PLANS : PLANS;
  }

  get total(): number {
    return this.#tiers.memory.total;
  }

  get hotLimit(): number {
    return this.#tiers.memory.hotLimit;
  }

  /** The most that the hot tier has taken. malloc keeps that in any case, so using it again costs no memory. */
  get reached(): number {
    return Math.max(this.#reached, this.#firstHot);
  }

  get plan(): Plan {
    return this.#tiers.sizer?.plan ?? this.#plans[0];
  }

  get fitsDecoded(): boolean {
    return this.#allHot <= Math.min(this.total, this.hotLimit);
  }

  /** Call before the entry is touched. `missMs` is what its fetch cost, if it had one. */
  noteWrite({ footprint, hash }: Decoded, missMs: number | undefined, exchange: Exchange): void {
    const { prices } = this;
    prices.noteWrite(footprint, this.total);
    prices.hasFreeBlobs = exchange !== 'none';
    // What counts is the miss that a plan could have saved. Behind a shared tier, a key's first load is no guide to that.
    const isTypical = exchange !== 'sent' || prices.miss.perValue === 0 || this.#tiers.sizer?.knows(hash);
    if (missMs !== undefined && isTypical) prices.miss.add(missMs, footprint);
    this.catchUp(false)?.write(hash, footprint, missMs !== undefined);
    this.#coldHitsInARow = 0;
  }

  /** Call before the entry is touched. The hot tier may take free room for it, if blobs are unlikely to need that. */
  noteColdHit(key: K, slot: number, decoded: Decoded | undefined): void {
    const { entries, hot, cold, forecast, free } = this.#tiers;
    const [hash, bytes] = [hashKey(key), hot.charge(key, decoded?.bytes ?? 0)];
    if (decoded) decoded.hash = hash;
    const isCalm = ++this.#coldHitsInARow > Math.min(CALM_HITS, entries.size);
    if (decoded && bytes <= free && (isCalm || this.fitsDecoded || free > BLOB_GROWTH * cold.bytes))
      this.#reach(hot.keptBytes + bytes);
    const sizer = this.catchUp(hot.bytes > 0 && bytes > Math.min(free, this.reached - hot.bytes));
    sizer?.read(hash, decoded?.footprint ?? entries.decodedBytes(slot), entries.isLoaded(slot), 1);
    forecast.use(hash, slot, entries.expiresAt(slot), true);
  }

  /** A value of this size is becoming hot. If it is more than the hot tier has had, it comes on top of the first share. */
  noteHot(bytes: number): void {
    if (bytes > this.reached) this.#reach(bytes + this.#firstHot);
  }

  /** A key's value has been deleted or has expired, which no budget could have prevented. */
  forget(key: K): void {
    const hash = hashKey(key);
    this.catchUp(false)?.forget(hash);
    this.#tiers.forecast.forget(hash);
  }

  /** After a change. The sizer stops when all would be hot twice over, and an empty cache keeps no samples. */
  review(): void {
    const tiers = this.#tiers;
    this.#reach(tiers.hot.keptBytes);
    if (tiers.entries.size === 0) tiers.forecast.clear();
    const half = Math.min(this.reached, this.total, this.hotLimit) / 2;
    if (tiers.sizer && this.#allHot <= half && tiers.free >= half) tiers.sizer = undefined;
  }

  hashAt(slot: number): number {
    return this.#tiers.hot.values[slot]?.hash ?? hashKey(this.#tiers.entries.keyAt(slot));
  }

  /**
   * Brings the sizer up to date, or if the hot tier `isFull` starts one, which hears of the entries that are here.
   * A hot hit only counts itself. So those since the last call are the newest entries, and are reported now.
   */
  catchUp(isFull: boolean): Sizer | undefined {
    const { entries, hot, hotRatio } = this.#tiers;
    const isNew = !this.#tiers.sizer;
    if (isNew && !(isFull && hotRatio === 'auto')) return undefined;
    const [sizer, { older, newer }] = [this.#tiers.sizer ?? new Sizer(this, this.prices, this.#plans), entries.order];
    this.#tiers.sizer = sizer;
    let slot = NONE;
    for (let left = isNew ? MOST_SEEDED : MOST_REPORTED; left > 0 && older[slot] !== NONE; left--) {
      const decoded = hot.values[older[slot]];
      if (!isNew && decoded?.reads === decoded?.reportedReads) break;
      slot = older[slot];
    }
    for (; slot !== NONE; slot = newer[slot]) {
      const [decoded, hash, isLoaded] = [hot.values[slot], this.hashAt(slot), entries.isLoaded(slot)];
      const bytes = decoded?.footprint ?? entries.decodedBytes(slot);
      if (isNew) sizer.write(hash, bytes, isLoaded);
      if (!decoded || decoded.reads === decoded.reportedReads) continue;
      sizer.read(hash, bytes, isLoaded, decoded.reads - decoded.reportedReads);
      decoded.reportedReads = decoded.reads;
    }
    return sizer;
  }

  /** About what the hot tier would take with every entry in it. */
  get #allHot(): number {
    const { entries, hot } = this.#tiers;
    return Math.max(hot.bytes, entries.totalDecodedBytes + entries.size * DECODED_OVERHEAD);
  }

  get #firstHot(): number {
    return Math.min(FIRST_HOT_BYTES, FIRST_OF_LIMIT * this.hotLimit);
  }

  #reach(hotBytes: number): void {
    this.#reached = Math.max(this.#reached, hotBytes);
  }
}

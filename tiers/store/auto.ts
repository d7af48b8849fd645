import { INLINE_BYTES } from '../codec/codec.js';
import { type Decoded, HEAP_WEIGHT } from '../hot/decoded.js';
import { isLocal } from '../shared/contract.js';
import { decidesOnArrival, ORDERED_PLANS, PLAIN_LRU, PLANS, type Plan, UNDER_CEILING } from '../sizing/plans.js';
import type { Prices } from '../sizing/prices.js';
import { Sizer } from '../sizing/sizer.js';
import { NONE } from '../table/columns.js';
import { hashKey } from '../table/hash.js';
import type { Budget } from './budget.js';
import type { Tiers } from './tiers.js';

/** The most entries that a new sizer hears of, and the most hot hits in one go. The others are counted in a later one. */
const MOST_SEEDED = 2048;
const MOST_REPORTED = 32;
/** Under a ceiling, reads take the hot tier up to this share, once they have gone on for a while with no write. */
const SETTLED_SHARE = 0.5;

/** Whether a new value has come from a shared tier, or goes to one. */
export type Exchange = 'none' | 'received' | 'sent';

/**
 * `hotRatio: 'auto'`: tells the sizer of each use in numbers, and turns its answers into entries. The sizer runs only
 * while the entries do not fit decoded. Without it, every value may be hot and every value is worth a blob.
 */
export class Auto<K> {
  #sizer: Sizer | undefined;
  /** Grows with each use, so that hot objects give way a few at a time when they first outgrow the budget. */
  #garbageRoom = 0;
  /** Until the sizer has heard of a write, hot values get no room at the cost of evictions. */
  #hasWritten = false;
  /** The cold hits since the last write, and the most that the hot tier has been let grow to by such hits. */
  #coldHitsInARow = 0;
  #settledBytes = 0;
  readonly #tiers: Tiers<K>;
  readonly #budget: Budget<K>;
  readonly #prices: Prices;
  readonly #isOrdered: boolean;
  readonly #plans: readonly Plan[];

  /** With `isOrdered`, every entry leaves in the policy's order. */
  constructor(tiers: Tiers<K>, budget: Budget<K>, prices: Prices, isOrdered: boolean) {
    this.#tiers = tiers;
    this.#budget = budget;
    this.#prices = prices;
    this.#isOrdered = isOrdered;
    this.#plans = budget.maxRss ? [UNDER_CEILING] : isOrdered ? ORDERED_PLANS : PLANS;
  }

  get bytes(): number {
    return this.#sizer?.bytes ?? 0;
  }

  get makesNoBlobs(): boolean {
    return this.#sizer?.plan.leastUses === Infinity;
  }

  /** The room that hot objects need beside their own size, once they come and go. */
  get garbageBytes(): number {
    return Math.min(this.#garbageRoom, (HEAP_WEIGHT - 1) * this.#tiers.hot.heapBytes);
  }

  /** The room to make while a value loads. */
  get expectedBytes(): number {
    return this.#sizer ? this.#prices.typicalBytes : 0;
  }

  /** Whether a new value, which could be hot, should be. */
  admits(key: K, decoded: Decoded, isLoaded: boolean): boolean {
    const { decodedBytes, isMostlyHeap } = decoded;
    const bytes = decoded.parentBytes > 0 ? this.#tiers.hot.growth(key, decoded) : decoded.bytes;
    const sizer = this.#sizer;
    // A small object that is never hot dies young, which costs V8 nothing.
    const isSmall = isMostlyHeap && decodedBytes < INLINE_BYTES;
    if (bytes + (isSmall ? this.#hotBytes : 0) > this.#mostHot) return false;
    if (!sizer || !isSmall) {
      // Demoting the other hot values frees about half of what they take, or more.
      if (!this.#isOn || this.#budget.hasRoom(bytes - this.#tiers.hot.chargedBytes / 2)) return true;
      if (sizer && bytes <= this.#shareOf(sizer)) return true;
    }
    return sizer?.isWorthBlob(hashKey(key), isLoaded) === false;
  }

  /** Whether a cold entry that is being read, and could be hot, should be. */
  promotes(key: K, { footprint }: Decoded): boolean {
    const [sizer, oldest] = [this.#sizer, this.#tiers.hot.oldest()];
    const hasRoom = this.#budget.hasRoom(footprint + this.garbageBytes);
    const grown = this.#hotBytes + footprint;
    if (hasRoom && this.#coldHitsInARow > this.#tiers.entries.size)
      this.#settledBytes = Math.max(this.#settledBytes, this.#hotBytes + this.#tiers.hot.charge(key, footprint));
    if (!this.#isOn || (hasRoom && grown <= this.#mostHot)) return true;
    if (!sizer) return hasRoom && footprint <= this.#mostHot;
    if (sizer.plan === PLAIN_LRU || grown <= Math.min(this.#mostHot, this.#shareOf(sizer))) return true;
    return oldest !== NONE && footprint <= this.#hotBytes && sizer.outranks(hashKey(key), this.#hashOf(oldest), true);
  }

  /** The entry that has to leave the hot tier because of a ceiling, or `NONE`. */
  pastCeiling(spared: number): number {
    const oldest = this.#mostHot < Infinity && this.#hotBytes > this.#mostHot ? this.#tiers.hot.oldest() : NONE;
    return oldest === spared ? NONE : oldest;
  }

  /** The entry that should leave the hot tier to make room for `incoming` bytes, or `NONE` if the tier may keep all. */
  victim(spared: number, incoming: number): number {
    const { hot } = this.#tiers;
    const [sizer, oldest] = [this.#catchUp(true), hot.oldest()];
    if (!sizer || oldest === NONE || oldest === spared || this.#hotBytes + incoming <= this.#shareOf(sizer))
      return NONE;
    const unread =
      hot.unreadBytes + incoming > sizer.plan.unreadShare * this.#budget.limits.maxBytes ? hot.oldestUnread() : NONE;
    if (unread === NONE || unread === spared) return oldest;
    if (!hot.values[unread]?.reads && !sizer.outranks(this.#hashOf(unread), this.#hashOf(oldest), false)) return unread;
    hot.mark(unread, 'hot');
    return oldest;
  }

  /** Whether an entry should get a blob, or keep the one that it has if it `staysHot`. */
  isWorthBlob(slot: number, staysHot: boolean = false): boolean {
    const [sizer, { entries, hot }] = [this.#sizer, this.#tiers];
    if (!sizer) return true;
    if (!staysHot && decidesOnArrival(sizer.plan, this.#prices.hasFreeBlobs) && this.#cameWithBlob(slot)) return false;
    // Objects are better off in a blob however poorly they compress, since that takes them off the heap.
    // Under a ceiling so is all else, since pages can be given back.
    const compresses =
      this.#prices.compresses || hot.values[slot]?.isMostlyHeap === true || this.#budget.maxRss !== undefined;
    return compresses && sizer.isWorthBlob(this.#hashOf(slot), entries.isLoaded(slot), staysHot ? this.#hotBytes : 0);
  }

  /** Whether a victim that is not worth a blob may leave before older entries do. */
  mayLeaveEarly(slot: number): boolean {
    return !this.#isOrdered && this.#sizer?.plan !== PLAIN_LRU && this.#tiers.entries.isLoaded(slot);
  }

  /** Whether a new hot value should keep the blob that it comes with. */
  keepsBlob(key: K, isLoaded: boolean): boolean {
    return this.#sizer?.isWorthBlob(hashKey(key), isLoaded) !== false;
  }

  /** Call before the entry is touched. `missMs` is what its fetch cost, if it had one. */
  noteWrite(key: K, { footprint }: Decoded, missMs: number | undefined, exchange: Exchange): void {
    const prices = this.#prices;
    prices.noteWrite(footprint, this.#budget.limits.maxBytes);
    prices.hasFreeBlobs = exchange !== 'none';
    // What counts is the miss that a plan could have saved. Behind a shared tier, a key's first load is no guide to that.
    const isTypical = exchange !== 'sent' || prices.miss.perValue === 0 || this.#sizer?.knows(hashKey(key));
    if (missMs !== undefined && isTypical) prices.miss.add(missMs, footprint);
    this.#catchUp(false)?.write(hashKey(key), footprint, missMs !== undefined);
    this.#hasWritten = this.#sizer !== undefined;
    this.#coldHitsInARow = 0;
    if (this.#sizer) this.#garbageRoom += footprint;
  }

  /** Call before the entry is touched. */
  noteColdHit(key: K, slot: number, bytes: number): void {
    const isContested = this.#tiers.hot.count > 0 && !this.#budget.hasRoom(bytes);
    this.#catchUp(isContested)?.read(hashKey(key), bytes, this.#tiers.entries.isLoaded(slot), 1);
    if (this.#sizer) this.#garbageRoom += bytes;
    this.#coldHitsInARow++;
  }

  noteBlob(slot: number, { footprint }: Decoded): void {
    this.#prices.noteBlob(this.#tiers.cold.bytesOf(slot) + this.#tiers.entries.slotBytes, footprint);
  }

  /** A key's value has gone, and not for want of room. */
  forget(key: K): void {
    this.#catchUp(false)?.forget(hashKey(key));
  }

  noteLimits(): void {
    if (this.#isOn) this.#sizer?.setBudget(this.#budget.limits.maxBytes);
    else this.stop();
  }

  /** Stops the sizer if all would fit decoded twice over. */
  review(): void {
    const half = this.#budget.limits.maxBytes / 2;
    if (this.#sizer && this.#tiers.entries.totalDecodedBytes <= half && this.#budget.hasRoom(half)) this.stop();
  }

  stop(): void {
    this.#sizer = undefined;
    this.#garbageRoom = 0;
    this.#hasWritten = false;
  }

  get #isOn(): boolean {
    return this.#budget.limits.hotRatio === 'auto';
  }

  get #mostHot(): number {
    const { maxRss, limits } = this.#budget;
    if (maxRss === undefined || !this.#isOn) return Infinity;
    return Math.min(
      SETTLED_SHARE * limits.maxBytes,
      Math.max(UNDER_CEILING.share * limits.maxBytes, this.#settledBytes),
    );
  }

  get #hotBytes(): number {
    return this.#tiers.hot.chargedBytes - this.#tiers.hot.queuedBytes + this.garbageBytes;
  }

  /** Behind a shared tier. A small value's blob is made here in any case, with the dictionary. */
  #cameWithBlob(slot: number): boolean {
    const { entries } = this.#tiers;
    return entries.isLoaded(slot) && entries.decodedBytes(slot) >= INLINE_BYTES && !isLocal(entries.keyAt(slot));
  }

  #shareOf(sizer: Sizer): number {
    return this.#hasWritten ? sizer.hotBytes(this.#hotBytes + this.#tiers.cold.bytes) : 0;
  }

  #hashOf(slot: number): number {
    const decoded = this.#tiers.hot.values[slot];
    if (!decoded) return hashKey(this.#tiers.entries.keyAt(slot));
    decoded.hash ||= hashKey(this.#tiers.entries.keyAt(slot));
    return decoded.hash;
  }

  /**
   * Brings the sizer up to date, or if the cache `isFull` starts one, which hears of the entries that are here.
   * A hot hit only counts itself. So those since the last call are the newest entries, and are reported now.
   */
  #catchUp(isFull: boolean): Sizer | undefined {
    const isNew = !this.#sizer;
    if (isNew && !(isFull && this.#isOn)) return undefined;
    this.#sizer ??= new Sizer(this.#budget.limits.maxBytes, this.#prices, this.#plans);
    const [sizer, { entries, hot, cold }] = [this.#sizer, this.#tiers];
    const { older, newer } = entries.order;
    let slot = NONE;
    for (
      let i = 0;
      i < (isNew ? MOST_SEEDED : MOST_REPORTED) && (isNew ? older[slot] : hot.values[older[slot]]?.reads);
      i++
    )
      slot = older[slot];
    for (; slot !== NONE; slot = newer[slot]) {
      const [decoded, hash, isLoaded] = [hot.values[slot], this.#hashOf(slot), entries.isLoaded(slot)];
      const bytes = decoded?.footprint ?? entries.decodedBytes(slot);
      if (isNew) sizer.write(hash, bytes, isLoaded);
      if (!decoded?.reads) continue;
      sizer.read(hash, bytes, isLoaded, decoded.reads);
      decoded.reads = 0;
      if (decoded.place === 'unread') hot.mark(slot, 'hot');
      if (cold.has(slot) && !this.isWorthBlob(slot, true)) cold.remove(slot);
    }
    return sizer;
  }
}

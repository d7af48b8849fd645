// What may be hot, and what is worth a blob. It turns the sizer's plan into answers about entries, and changes nothing.
import { INLINE_BYTES } from '../codec/codec.js';
import type { Decoded } from '../hot/decoded.js';
import { KEPT_OF_SHARE, shareOf, TRIAL_BYTES, TRIAL_SHARE } from '../sizing/plans.js';
import { NONE } from '../table/columns.js';
import { hashKey } from '../table/hash.js';
import { type Fate, FREED_BY_DEMOTION } from './planner.js';
import type { Tiers } from './tiers.js';
import type { Usage } from './usage.js';

export type Place = 'hot' | 'trial' | 'cold';

export class Admission<K> {
  readonly #tiers: Tiers<K>;
  readonly #usage: Usage<K>;

  constructor(tiers: Tiers<K>, usage: Usage<K>) {
    this.#tiers = tiers;
    this.#usage = usage;
  }

  /** What the hot tier may still grow by. Values on trial do not count against it. */
  get hotRoom(): number {
    const [{ hot, memory, hotRatio }, { reached, prices }] = [this.#tiers, this.#usage];
    if (hot.staying.heapBytes > memory.heapLimit) return memory.heapLimit - hot.staying.heapBytes;
    // With the whole budget as its share, the hot tier makes room by evicting: a blob would have nowhere to go.
    if (hotRatio !== 'auto') return hotRatio < 1 ? hotRatio * memory.total - hot.bytes : Infinity;
    const planned = prices.compresses ? Math.max(reached, this.#share) : Infinity;
    return Math.min(planned, memory.hotLimit) - hot.keptBytes;
  }

  /** What it may still grow by at the cost of evictions, such as those of blobs that an earlier plan has left. */
  get shareRoom(): number {
    const { hot, hotRatio, sizer } = this.#tiers;
    if (hotRatio !== 'auto') return Infinity;
    return KEPT_OF_SHARE * Math.max(this.#share, Math.min(sizer?.hotBytes ?? 0, this.#usage.reached)) - hot.keptBytes;
  }

  /** Where a new value goes. */
  placeOf(key: K, decoded: Decoded, isLoaded: boolean): Place {
    const tiers = this.#tiers;
    const { hot, memory, sizer } = tiers;
    if (decoded.isOpaque || !tiers.couldHold(key, 0, decoded.bytes)) return 'cold';
    if (tiers.hotRatio !== 'auto') return 'hot';
    const bytes = decoded.parentBytes > 0 ? hot.growth(key, decoded) : hot.charge(key, decoded.bytes);
    const isWorthBlob = this.isWorthBlob(key, isLoaded);
    const spare = tiers.free + tiers.bytesOf(tiers.entries.find(key)) + FREED_BY_DEMOTION * hot.bytes;
    if (bytes > memory.hotLimit) return isWorthBlob ? 'cold' : 'trial';
    if (isWorthBlob && bytes > Math.max(this.#share, spare)) return 'cold';
    const earns = !sizer || bytes <= this.shareRoom || this.#earns(key, bytes, isWorthBlob, 0);
    if (earns || !this.#usage.prices.compresses) return 'hot';
    // A small object that is never hot dies young, which costs V8 nothing.
    return isWorthBlob && decoded.isMostlyHeap && decoded.decodedBytes < INLINE_BYTES ? 'cold' : 'trial';
  }

  /** Whether to promote a cold entry that is being read. One read alone does not justify demoting another entry. */
  promotes(key: K, slot: number, { bytes, isOpaque }: Decoded): boolean {
    const { hot, cold, memory, hotRatio } = this.#tiers;
    if (isOpaque || !this.#tiers.couldHold(key, cold.bytesAloneOf(slot), bytes)) return false;
    return hotRatio !== 'auto' || (bytes <= memory.hotLimit && this.#earns(key, hot.charge(key, bytes), true, 1));
  }

  /** Whether the plan says to compress this value rather than evict it. Always true for a value that was `set`. */
  isWorthBlob(key: K, isLoaded: boolean): boolean {
    const [{ sizer }, { leastUses }] = [this.#tiers, this.#usage.plan];
    return !sizer || !isLoaded || leastUses === 0 || sizer.sketch.estimate(hashKey(key)) >= leastUses;
  }

  /** Whether an entry that is promoted keeps its blob. */
  get keepsBlobs(): boolean {
    return !this.#tiers.sizer || (this.#usage.plan.keepsBlob && !this.#usage.fitsDecoded);
  }

  /** The oldest value on trial, if it must leave to make room for `incoming` bytes. Otherwise `NONE`. */
  failedTrial(spared: number, incoming: number): number {
    const { hot, memory } = this.#tiers;
    const isOver = hot.trialBytes > 0 && hot.trialBytes + incoming > Math.min(TRIAL_BYTES, TRIAL_SHARE * memory.total);
    return isOver && hot.oldestTrial() !== spared ? hot.oldestTrial() : NONE;
  }

  fateOf(slot: number): Fate {
    const [{ entries, hot, cold, sizer }, { prices, isOrdered }] = [this.#tiers, this.#usage];
    if (!sizer || cold.has(slot)) return 'blob';
    const isLoaded = entries.isLoaded(slot);
    if (!this.isWorthBlob(entries.keyAt(slot), isLoaded)) return isOrdered ? 'stay' : 'skip';
    // Objects are better off in a blob however poorly they compress, since that takes them off the heap.
    return prices.compresses || hot.values[slot]?.isMostlyHeap ? 'blob' : 'stay';
  }

  get #share(): number {
    return shareOf(this.#usage.plan, this.#tiers.memory);
  }

  /** Whether a value may be hot: there is room for it and one more, or its key is used more than the oldest hot key. */
  #earns(key: K, bytes: number, hasBlob: boolean, margin: number): boolean {
    const [{ hot, sizer, free }, usage] = [this.#tiers, this.#usage];
    if (usage.plan.isLru || (bytes <= this.hotRoom && bytes + (sizer ? usage.prices.typicalBytes : 0) <= free))
      return true;
    if (!sizer || bytes > hot.bytes) return false;
    return sizer.sketch.outranks(hashKey(key), usage.hashAt(hot.oldest()), margin + usage.prices.marginOver(hasBlob));
  }
}

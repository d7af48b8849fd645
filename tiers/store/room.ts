import { INLINE_BYTES } from '../codec/codec.js';
import { onTick, tickIfDue } from '../memory/ceiling.js';
import { NONE } from '../table/columns.js';
import { Demotions } from './demotions.js';
import type { Placement, PlacementParts } from './placement.js';
import { type Loss, nextStep } from './planner.js';

/** Where the compression that a change causes is done. */
export type Pace = 'inline' | 'background';

/** Asynchronous callers wait while more than this share of the budget is queued for compression. */
const QUEUE_SHARE = 1 / 16;
/** Idle buffers up to this share of the budget stay when room is short, since the next values will want them. */
const POOL_RESERVE = 1 / 32;

/** Asks for `bytes` of the budget, and `trialBytes` among the values on trial. A `trialBytes` of 0 means a hot value. */
export type Need = Readonly<{ bytes: number; trialBytes: number; loss: Loss; isForSystem?: boolean }>;

const WITHIN_LIMITS: Need = { bytes: 0, trialBytes: 0, loss: 'any' };
/** The same after a reading, when any shortage is the system's. */
const WITHIN_NEW_LIMITS: Need = { ...WITHIN_LIMITS, isForSystem: true };

type RoomParts<K> = PlacementParts<K> & { readonly placement: Placement<K> };

/** Keeps the cache within its limits. Slots are good only within one `change`, and may be renumbered as room is made. */
export class Room<K> {
  readonly demotions: Demotions<K>;
  readonly #parts: RoomParts<K>;
  #isChanging = false;
  #wantsReading = false;
  readonly #tick = (): void => {
    this.#wantsReading = true;
    try {
      this.changeAnyTime(() => {});
    } catch (error) {
      this.#parts.events.failed(error);
    }
  };

  constructor(parts: RoomParts<K>) {
    const { tiers, codec, placement } = parts;
    this.#parts = parts;
    this.demotions = new Demotions(tiers, codec, (key, decoded, encode) =>
      this.change('background', () => decoded.place === 'queued' && placement.demote(tiers.entries.find(key), encode)),
    );
    if (tiers.memory.isMoving) onTick(this.#tick);
    this.#readMemory();
  }

  /** The one place where a change ends: every limit is met, and then the user's callbacks run. Changes may nest. */
  change<T>(pace: Pace, work: () => T): T {
    const { tiers, usage, placement, events } = this.#parts;
    if (placement.isInUserCode) {
      throw new Error(
        'the cache cannot be used from its own class codec, compressor or policy, or a getter in a value',
      );
    }
    if (this.#isChanging) return work();
    this.#isChanging = true;
    try {
      return work();
    } finally {
      const isDue = this.#wantsReading || tiers.memory.isDue();
      try {
        this.make(pace, WITHIN_LIMITS);
        if (isDue) {
          this.#readMemory();
          this.make(pace, WITHIN_NEW_LIMITS);
        }
        usage.review();
      } finally {
        this.#isChanging = false;
        placement.endChange();
      }
      tiers.memory.collector.freeDropped(false);
      events.ended();
      if (isDue) tickIfDue();
    }
  }

  /** For calls that the user's code may make in the middle of a change. That change then enforces the limits. */
  changeAnyTime(work: () => void): void {
    if (this.#parts.placement.isInUserCode) work();
    else this.change('background', work);
  }

  /** Starts to make room for a value. If the caller should wait, the result resolves when it is time to ask again. */
  prepare(need: Need): Promise<void> | undefined {
    const { tiers } = this.#parts;
    if (tiers.free < need.bytes) this.change('background', () => this.make('background', need));
    const isReady = tiers.free >= need.bytes && tiers.hot.queuedBytes <= tiers.memory.total * QUEUE_SHARE;
    return isReady ? undefined : this.demotions.progress();
  }

  /** Makes room ahead of a load or an inflation. Values on trial leave now, while a scavenge can still free them. */
  expect(bytes: number, trialBytes: number): void {
    // The reading that the value would cause is taken now, while nobody waits for it.
    this.#wantsReading ||= this.#parts.tiers.memory.isDue(bytes);
    this.change('background', () => this.make('background', { bytes, trialBytes, loss: 'skips' }));
    this.#parts.tiers.memory.collector.freeDropped(true);
  }

  /** The one loop that makes room. Use it within a change. */
  make(pace: Pace, need: Need): void {
    const { tiers, usage, admission, placement } = this.#parts;
    const { entries, hot, cold, pool } = tiers;
    for (let mayHaveExpired = entries.expiries !== undefined; ; ) {
      if (entries.isSparse) this.#shrinkTable();
      // A table that grew with no room for its new slots would evict more entries than it added.
      const wanted = need.bytes + entries.growthBytes;
      const failed = admission.failedTrial(placement.spared, need.trialBytes);
      const isFull = failed !== NONE || tiers.free < wanted || admission.hotRoom < 0;
      if (!isFull && entries.size <= tiers.maxEntries) return;
      usage.catchUp(isFull);
      const victim = failed || hot.oldest();
      const step = nextStep({
        extraEntries: entries.size - tiers.maxEntries,
        otherEntries: entries.size - (placement.spared === NONE ? 0 : 1),
        free: tiers.free,
        wanted,
        hotRoom: admission.hotRoom,
        shareRoom: admission.shareRoom - (need.trialBytes ? 0 : need.bytes),
        victim: failed ? 'failed' : victim === placement.spared ? 'spared' : 'oldest',
        fate: victim === NONE ? undefined : admission.fateOf(victim),
        queued: hot.queuedBytes,
        isBackground: pace === 'background',
        hasIdleBuffers: pool.hasSurplus(POOL_RESERVE * tiers.memory.total),
        mayHaveExpired,
        shedsBlob: need.isForSystem === true && entries.size > 1 && !hot.values[entries.order.oldest],
        loss: need.loss,
      });
      const isSlow = entries.decodedBytes(victim) >= INLINE_BYTES && !cold.has(victim);
      if (step === 'trim') pool.dropOldest();
      else if (step === 'expire') mayHaveExpired = placement.removeExpired();
      else if (step === 'finish') placement.demote(this.demotions.first());
      else if (step === 'queue' && isSlow) this.demotions.add(victim);
      else if (step === 'queue' || step === 'demote') placement.demote(victim);
      else if (step === 'skip') placement.evict(victim);
      else if (step === 'evict') placement.evict();
      else if (step !== 'strip' || !this.#strip()) return;
    }
  }

  /** Gives back all that no entry needs. */
  freeUnused(): void {
    const { tiers } = this.#parts;
    tiers.pool.trim(0);
    tiers.cold.freeUnused();
    tiers.sizer = undefined;
    tiers.forecast.clear();
    this.#shrinkTable();
  }

  /** Call when the limits have moved. */
  fitLimits(): void {
    const { tiers, usage } = this.#parts;
    tiers.fitBudget();
    if (tiers.hotRatio !== 'auto') tiers.sizer = undefined;
    tiers.sizer?.fit();
    usage.prices.garbageMs = tiers.memory.collector.garbageMs;
  }

  #readMemory(): void {
    const { tiers, events } = this.#parts;
    this.#wantsReading = false;
    const error = tiers.memory.read(tiers);
    if (error) events.failed(error);
    this.fitLimits();
  }

  /** The last resort: frees all that no entry needs. If that is not enough, it evicts the last entry and returns true. */
  #strip(): boolean {
    const { tiers, placement } = this.#parts;
    this.freeUnused();
    if (tiers.free >= 0 || tiers.entries.size === 0) return false;
    placement.evict(tiers.entries.order.newest);
    return true;
  }

  #shrinkTable(): void {
    const { tiers, events } = this.#parts;
    tiers.entries.compact();
    try {
      tiers.entries.shrink();
    } catch (error) {
      events.failed(error);
    }
  }
}

import { INLINE_BYTES } from '../codec/codec.js';
import { NONE } from '../table/columns.js';
import type { Auto } from './auto.js';
import type { Budget } from './budget.js';
import { Demotions } from './demotions.js';
import type { Placement, StoreEvents } from './placement.js';
import type { Tiers } from './tiers.js';
import type { TimedCodec } from './timed-codec.js';
import { Watch } from './watch.js';

/** Where the compression that a change causes is done. */
export type Pace = 'inline' | 'background';

/** What room may cost: no entry, only a value that is not worth a blob, or any entry. */
type Loss = 'none' | 'skips' | 'any';

/** Asynchronous callers wait while more than this share of the budget is queued for compression. */
const QUEUE_SHARE = 1 / 16;

/** Keeps the cache within its limits. Slots are good only within one `change`, and may be renumbered as room is made. */
export class Room<K> {
  #isChanging = false;
  readonly #tiers: Tiers<K>;
  readonly #budget: Budget<K>;
  readonly #auto: Auto<K>;
  readonly #placement: Placement<K>;
  readonly #events: StoreEvents<K>;
  readonly #demotions: Demotions<K>;
  readonly #watch: Watch<K> | undefined;

  constructor(
    tiers: Tiers<K>,
    budget: Budget<K>,
    auto: Auto<K>,
    placement: Placement<K>,
    codec: TimedCodec<K>,
    events: StoreEvents<K>,
  ) {
    this.#tiers = tiers;
    this.#budget = budget;
    this.#auto = auto;
    this.#placement = placement;
    this.#events = events;
    this.#demotions = new Demotions(tiers, codec, (key, decoded, encode) =>
      this.change('background', () => decoded.place === 'queued' && placement.demote(tiers.entries.find(key), encode)),
    );
    this.#watch =
      budget.maxRss === undefined
        ? undefined
        : new Watch(budget.maxRss, tiers, budget, events, () => this.changeAnyTime(() => {}));
  }

  /** The one place where a change ends: every limit is met, and then the user's callbacks run. Changes may nest. */
  change<T>(pace: Pace, work: () => T): T {
    if (this.#placement.isInUserCode) {
      throw new Error(
        'the cache cannot be used from its own class codec, compressor or policy, or a getter in a value',
      );
    }
    if (this.#isChanging) return work();
    this.#isChanging = true;
    try {
      return work();
    } finally {
      const isReviewed = this.#watch?.review();
      try {
        if (isReviewed) this.#auto.noteLimits();
        this.make(0, pace, 'any');
        this.#auto.review();
      } finally {
        this.#isChanging = false;
        this.#placement.endChange();
      }
      this.#events.ended();
      if (isReviewed) this.#watch?.catchUp();
    }
  }

  /** For what the user's code may do even in the middle of other work, whose own change then takes it in. */
  changeAnyTime(work: () => void): void {
    if (this.#placement.isInUserCode) work();
    else this.change('background', work);
  }

  /** Starts to make room for `bytes` more. If the caller should wait, the result resolves when it is time to ask again. */
  prepare(bytes: number, loss: Loss = 'skips'): Promise<void> | undefined {
    const budget = this.#budget;
    if (!budget.hasRoom(bytes)) this.change('background', () => this.make(bytes, 'background', loss));
    const isReady = budget.hasRoom(bytes) && this.#tiers.hot.queuedBytes <= budget.limits.maxBytes * QUEUE_SHARE;
    return isReady ? undefined : this.#demotions.progress();
  }

  /** Resolves when the demotions that are queued now are done. */
  flush(): Promise<void> {
    return this.#demotions.drained();
  }

  /** The one loop that makes room, for what is here and `incoming` bytes more. Use it within a change. */
  make(incoming: number, pace: Pace, loss: Loss): void {
    while (this.#step(incoming, pace, loss));
  }

  /** Gives back all that no entry needs. */
  freeUnused(): void {
    this.#tiers.pool.trim(0);
    this.#tiers.cold.freeUnused();
    this.#auto.stop();
    this.#shrinkTable();
  }

  get #isOver(): boolean {
    return this.#budget.total > this.#budget.limits.maxBytes;
  }

  /** Frees some memory, by the cheapest means that is left. False if there is no need, or no means. */
  #step(incoming: number, pace: Pace, loss: Loss): boolean {
    const { entries, hot, cold, pool } = this.#tiers;
    const [budget, auto, placement] = [this.#budget, this.#auto, this.#placement];
    const { maxBytes, hotRatio, maxEntries } = budget.limits;
    if (entries.isSparse) this.#shrinkTable();
    if (entries.size > maxEntries) return this.#removeSpent() || placement.evict();
    // With the whole budget as its share, the hot tier makes room by evicting: a blob would have nowhere to go.
    const isPastShare = hotRatio !== 'auto' && hotRatio < 1 && hot.chargedBytes - hot.queuedBytes > maxBytes * hotRatio;
    if (isPastShare || hot.heapBytes > hot.heapRoom.bytes) return this.#demote(hot.oldest(), pace);
    const unwanted = auto.pastCeiling(placement.spared);
    if (unwanted !== NONE) return this.#demote(unwanted, pace);
    if (budget.hasRoom(incoming + auto.garbageBytes)) return false;

    // The budget itself cannot wait. Other room can, and a demotion is taken to free half of its value.
    const canWait = pace === 'background' && !this.#isOver;
    const wanted = incoming - (canWait ? hot.queuedBytes / 2 : 0);
    if (budget.hasRoom(wanted + auto.garbageBytes)) return false;
    const isShort = !budget.hasRoom(wanted);
    if (isShort && pool.hasSurplus(maxBytes / 32)) return pool.dropOldest();
    if (isShort && this.#removeSpent()) return true;
    if (isShort && !canWait && hot.queuedBytes > 0) return this.#demote(this.#demotions.first(), 'inline');

    const [sizerBytes, victim] = [auto.bytes, auto.victim(placement.spared, incoming)];
    if (auto.bytes > sizerBytes) return true;
    if (victim === NONE && !isShort) return false;
    if (victim !== NONE && (cold.has(victim) || auto.isWorthBlob(victim))) {
      return this.#demote(victim, canWait ? 'background' : 'inline');
    }
    if (victim !== NONE && auto.mayLeaveEarly(victim)) return loss !== 'none' && placement.evict(victim);
    if (loss !== 'any' || (canWait && hot.queuedBytes > 0)) return false;
    if (entries.size > (placement.spared === NONE ? 0 : 1)) return placement.evict();
    if (this.#isOver) this.freeUnused();
    return this.#isOver && entries.size > 0 && placement.evict(entries.order.newest);
  }

  #demote(slot: number, pace: Pace): true {
    const isQuick = this.#tiers.entries.decodedBytes(slot) < INLINE_BYTES || this.#tiers.cold.has(slot);
    if (pace === 'inline' || isQuick) this.#placement.demote(slot);
    else this.#demotions.add(slot);
    return true;
  }

  /** Removes an entry that has expired, if one is quickly found. */
  #removeSpent(): boolean {
    let slot = NONE;
    try {
      slot = this.#tiers.expiry.findSpent(this.#placement.spared);
    } catch (error) {
      this.#events.failed(error);
    }
    if (slot !== NONE) this.#placement.remove(slot, 'expired');
    return slot !== NONE;
  }

  #shrinkTable(): void {
    this.#tiers.entries.compact();
    try {
      this.#tiers.entries.shrink();
    } catch (error) {
      this.#events.failed(error);
    }
  }
}

import { platform } from '#platform';
import { Ceiling } from '../memory/ceiling.js';
import type { Budget } from './budget.js';
import type { StoreEvents } from './placement.js';
import type { Tiers } from './tiers.js';

/** Resident memory is read each time that values of this share of the ceiling have come in or been inflated. */
const STEP_SHARE = 1 / 1024;
/** And this often by every cache, for what the host and the other caches take while it rests. */
const TICK_MS = 50;

/** Those of this thread. Nothing here keeps a cache alive. */
const ticks = new Set<WeakRef<() => void>>();
let stopTimer: (() => void) | undefined;
let tickedAt = 0;

function tickAll(): void {
  tickedAt = performance.now();
  for (const weak of ticks) {
    const tick = weak.deref();
    if (tick) tick();
    else ticks.delete(weak);
  }
  if (ticks.size > 0) return;
  stopTimer?.();
  stopTimer = undefined;
}

/** `maxRss`: reads the process's resident memory, and moves the budget. A hot hit never comes here. */
export class Watch<K> {
  readonly #ceiling: Ceiling;
  readonly #tiers: Tiers<K>;
  readonly #budget: Budget<K>;
  readonly #events: StoreEvents<K>;
  readonly #tick: () => void;
  /** The hot tier's `passedBytes` at the last reading. */
  #passedBytes = 0;
  #isTick = true;

  /** `change` makes an empty change, which ends as all do: with `review`, and by meeting the limits. */
  constructor(maxRss: number, tiers: Tiers<K>, budget: Budget<K>, events: StoreEvents<K>, change: () => void) {
    this.#ceiling = new Ceiling(maxRss);
    this.#tiers = tiers;
    this.#budget = budget;
    this.#events = events;
    this.#tick = () => {
      this.#isTick = true;
      try {
        change();
      } catch (error) {
        events.failed(error);
      }
    };
    this.review();
    ticks.add(new WeakRef(this.#tick));
    stopTimer ??= platform.every(TICK_MS, tickAll);
  }

  /** Sets the budget if that is due, and says whether it was. */
  review(): boolean {
    const [ceiling, { hot, entries, tags, garbage }] = [this.#ceiling, this.#tiers];
    const { isPassed, maxRss } = ceiling;
    const passed = hot.passedBytes - this.#passedBytes;
    if (!this.#isTick && passed < maxRss * STEP_SHARE) return false;
    [this.#isTick, this.#passedBytes] = [false, hot.passedBytes];
    const rss = platform.rss();
    // It can fail for a moment, as when the process has no file descriptor left.
    if (rss === undefined) return false;
    const burst = Math.max(entries.copyBytes, tags.copyBytes);
    this.#budget.allowedBytes = ceiling.budgetFor({ rss, held: this.#budget.total, passed, burst });
    garbage.isUrgent = ceiling.isNear;
    if (ceiling.isPassed && !isPassed) {
      const message = `the process has ${rss} resident bytes, and is over its maxRss of ${maxRss} even without the cache`;
      this.#events.failed(new RangeError(`${message}: nothing is cached until there is room`));
    }
    return true;
  }

  /** Stands in for the timer in a synchronous loop. Call it between changes. */
  catchUp(): void {
    if (ticks.size > 1 && performance.now() - tickedAt >= TICK_MS) tickAll();
  }
}

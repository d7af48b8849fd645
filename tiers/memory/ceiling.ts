// Turns readings of the process and its container into one cache's budget.
//
// A cache may have a fixed share of the room that all else leaves it. That alone shares memory fairly, with no word
// between caches or processes: each counts the others among all else, so those that want more end at the same size.
import { platform } from '#platform';

/** A cache's share of the room. The nearer to 1, the more one cache holds, and the longer several take to level out. */
const SHARE = 0.95;
/** This share of a limit is kept free, for what is gained between two readings. */
const MARGIN = 1 / 32;
/** Room is kept for another value as large as the largest, until values of this many ceilings have passed. */
const LARGEST_LASTS = 8;
/**
 * Garbage comes and goes, and a cache that followed it would evict and refill all the time. So the budget rises at once
 * only to this share of what is allowed, and beyond that by this share of the values that pass.
 */
const [RISEN_AT_ONCE, RISE] = [3 / 4, 1 / 32];
/**
 * What a cache frees, malloc or V8 may keep, and a budget that followed the room would then fall with each eviction. So
 * under the ceiling it falls only by what the process gains, and by this share of the values that pass.
 */
const FALL = 1 / 8;
/** Every cache reads this often, for what the host and the other caches take while it rests. */
const TICK_MS = 50;

/** The callbacks of this thread's caches. They are weak, so that they keep no cache alive. */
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
  if (ticks.size === 0) stopTimer = void stopTimer?.();
}

/** Calls `tick` regularly, for as long as something else keeps it alive. */
export function onTick(tick: () => void): void {
  ticks.add(new WeakRef(tick));
  stopTimer ??= platform.every(TICK_MS, tickAll);
}

/** Stands in for the timer in a synchronous loop, so that the other caches give way. Call it between changes. */
export function tickIfDue(): void {
  if (ticks.size > 1 && performance.now() - tickedAt >= TICK_MS) tickAll();
}

export class Ceiling {
  /** The lowest limit in force. */
  readonly bytes: number;
  /** What the cache may hold. At least 1. */
  budget = 1;
  /** Whether the rest of the process has gone over the ceiling by itself, and has left no room since. */
  isPassed = false;
  readonly #container = platform.container();
  readonly #containerLimit: number;
  #largest = 0;
  /** What was free at the last reading, beyond what the cache may need in one go. */
  #spare = 0;
  #hasRead = false;

  /** A limit that `isShare` of the container is on all of the container's processes together. */
  constructor(bytes: number, isShare: boolean) {
    const limit = this.#container?.limit ?? Infinity;
    this.bytes = Math.min(bytes, limit);
    this.#containerLimit = this.#container && isShare ? bytes : limit;
  }

  noteValue(bytes: number): void {
    this.#largest = Math.max(this.#largest, bytes);
  }

  /** `passed` is what has come in since the last reading, and `burst` what the cache may have to allocate in one go. */
  read(held: number, passed: number, burst: number): void {
    const rss = platform.rss();
    // It can fail for a moment, as when the process has no file descriptor left.
    if (rss === undefined) return;
    const free = Math.min(this.bytes - rss, this.#containerLimit - (this.#container?.used() ?? 0));
    // What has been swapped out is held and not resident, which could otherwise make the room exceed the ceiling.
    const left = Math.min(this.bytes, free + held);
    const margin = MARGIN * this.bytes;
    const room = left - margin - burst;
    this.#largest *= Math.max(0, 1 - passed / (LARGEST_LASTS * this.bytes));
    this.isPassed = this.isPassed ? room <= 0 : left < 0;
    // One value that is too large for any room must not keep the cache empty.
    const allowed = SHARE * Math.max(room / 2, room - this.#largest);
    const risen = this.#hasRead ? Math.max(this.budget + RISE * passed, RISEN_AT_ONCE * allowed) : allowed;
    const headroom = free - burst;
    const spare = headroom - this.#largest;
    // Within the margin, the cache gives up the same share of what it holds as the process has taken of what was left.
    const haste = headroom > margin ? 1 : Math.max(1, held / headroom);
    const fallen = Math.min(this.budget, held) - haste * Math.max(0, this.#spare - spare) - FALL * passed;
    this.budget = Math.max(1, Math.floor(Math.max(headroom > 0 ? fallen : 0, Math.min(allowed, risen))));
    this.#spare = spare;
    this.#hasRead = true;
  }
}

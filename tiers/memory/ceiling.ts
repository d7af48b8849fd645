// Turns readings of the process's resident memory into one cache's budget. It knows only numbers.
//
// A cache may have a fixed share of the room that all else leaves it. That alone shares a process fairly, with no word
// between its caches: each counts the others among all else, so those that want more come to rest at the same size.

const SHARE = 0.95;
/** This share of the ceiling is kept free, for what the process gains between two readings. */
const MARGIN = 1 / 32;
/** Room is kept for another value as large as the largest, until values of this many ceilings have passed. */
const MEMORY = 8;

export interface Reading {
  rss: number;
  /** What the cache has now. */
  held: number;
  /** The values that have come in or been inflated since the last reading. */
  passed: number;
  /** What the cache may have to allocate in one go. */
  burst: number;
}

export class Ceiling {
  readonly maxRss: number;
  /** Whether all else is over the ceiling by itself, or has been and has not left room since. */
  isPassed = false;
  /** Whether the process has grown into the margin, as when evicted entries are still there as garbage. */
  isNear = false;
  #largest = 0;

  constructor(maxRss: number) {
    this.maxRss = maxRss;
  }

  /** At least 1. */
  budgetFor({ rss, held, passed, burst }: Reading): number {
    const { maxRss } = this;
    const room = maxRss * (1 - MARGIN) - (rss - held) - burst;
    this.#largest = Math.max(passed, this.#largest * (1 - passed / (MEMORY * maxRss)));
    this.isPassed = this.isPassed ? room <= 0 : rss - held > maxRss;
    this.isNear = room < held;
    // One value that is too large for any room must not keep the cache empty.
    return Math.max(1, Math.floor(SHARE * Math.max(room / 2, room - this.#largest)));
  }
}

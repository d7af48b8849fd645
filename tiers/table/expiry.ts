import type { Discard } from '../memory/detach.js';
import { bytesPerSlot, NONE, resized, type SlotOwner } from './columns.js';
import type { Entries } from './entries.js';

export interface ExpiryOptions {
  now(): number;
  /** How long past its expiry an entry may still be of use. */
  grace: number;
  maxIdle: number;
}

/** The entries that one search for an expired one looks at. */
const SWEPT = 1024;

/** When entries expire. There are no timers: an entry is found to have expired when something looks at it. */
export class Expiry<K> implements SlotOwner {
  readonly grace: number;
  readonly slotBytes: number;
  readonly #entries: Entries<K>;
  readonly #now: () => number;
  readonly #maxIdle: number;
  /** With `maxIdle`, the expiry that each entry was written with, which no use moves. */
  #deadlines: Float64Array | undefined;
  /** No entry expires before the first. The second is the same for those that the sweep has passed in this round. */
  #earliest = Infinity;
  #earliestSwept = Infinity;
  #swept = NONE;

  constructor(entries: Entries<K>, { now, grace, maxIdle }: ExpiryOptions) {
    this.#entries = entries;
    this.#now = now;
    this.grace = grace;
    this.#maxIdle = maxIdle;
    this.#deadlines = maxIdle === Infinity ? undefined : new Float64Array(1);
    this.slotBytes = this.#deadlines ? bytesPerSlot(this.#deadlines) : 0;
  }

  /** When an entry that is written now expires unless it is used. Call before anything changes: the clock may throw. */
  prepare(deadline: number): number {
    const expiresAt = this.#deadlines ? Math.min(deadline, this.#now() + this.#maxIdle) : deadline;
    if (expiresAt !== Infinity) this.#entries.allowExpiry();
    this.#note(expiresAt);
    return expiresAt;
  }

  setDeadline(slot: number, deadline: number): void {
    if (this.#deadlines) this.#deadlines[slot] = deadline;
  }

  /** The expiry that holds in any cache, unless the entry has idled out in this one. */
  deadlineOf(slot: number): number {
    return this.#deadlines && this.isUsable(slot, 0) ? this.#deadlines[slot] : this.#entries.expiresAt(slot);
  }

  /** Whether a time is still to come, or passed less than `allowance` ago. */
  isWithin(expiresAt: number, allowance: number): boolean {
    return expiresAt === Infinity || expiresAt - this.#now() + allowance > 0;
  }

  /** Whether an entry is fresh, or went stale less than `allowance` ago. Every lookup asks this. */
  isUsable(slot: number, allowance: number): boolean {
    const { expiries } = this.#entries;
    return expiries === undefined || this.isWithin(expiries[slot], allowance);
  }

  /** An entry is being used, so unless it has expired, its idle time starts again. */
  renew(slot: number): void {
    if (this.#deadlines === undefined) return;
    const [expiries, now] = [this.#entries.expiries as Float64Array, this.#now()];
    if (now < expiries[slot]) expiries[slot] = Math.min(this.#deadlines[slot], now + this.#maxIdle);
  }

  /** The slot of a key whose entry is usable, or `NONE`. */
  find(key: K, allowance: number): number {
    const slot = this.#entries.find(key);
    return slot !== NONE && this.isUsable(slot, allowance) ? slot : NONE;
  }

  /** An expired entry that can no longer be served stale, or `NONE`. Each call scans some more slots, if any can have expired. */
  findSpent(spared: number): number {
    const { expiries, order } = this.#entries;
    if (expiries === undefined || this.#earliest === Infinity) return NONE;
    const limit = this.#now() - this.grace;
    for (let left = SWEPT; left > 0 && this.#earliest <= limit; left--) {
      if (this.#swept >= order.capacity) {
        this.#earliest = this.#earliestSwept;
        this.#earliestSwept = Infinity;
        this.#swept = NONE;
        continue;
      }
      const slot = ++this.#swept;
      if (expiries[slot] <= limit && slot !== spared) return slot;
      this.#earliestSwept = Math.min(this.#earliestSwept, expiries[slot]);
    }
    return NONE;
  }

  resize(capacity: number, discard?: Discard): void {
    if (this.#deadlines) this.#deadlines = resized(this.#deadlines, capacity, discard);
  }

  move(from: number, to: number): void {
    if (this.#deadlines) this.#deadlines[to] = this.#deadlines[from];
    this.#note(this.#entries.expiresAt(to));
  }

  #note(expiresAt: number): void {
    this.#earliest = Math.min(this.#earliest, expiresAt);
    this.#earliestSwept = Math.min(this.#earliestSwept, expiresAt);
  }
}

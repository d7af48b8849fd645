import { NONE } from '../table/columns.js';
import type { Entries } from '../table/entries.js';

/** When entries expire. There are no timers: an entry is found to have expired when something looks at it. */
export class Expiry<K> {
  /** How long past its expiry an entry may still be of use. */
  readonly grace: number;
  readonly #entries: Entries<K>;
  readonly #now: () => number;

  constructor(entries: Entries<K>, now: () => number, grace: number) {
    this.#entries = entries;
    this.#now = now;
    this.grace = grace;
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

  /** The slot of a key whose entry is usable, or `NONE`. */
  find(key: K, allowance: number): number {
    const slot = this.#entries.index.find(key);
    return slot !== NONE && this.isUsable(slot, allowance) ? slot : NONE;
  }
}

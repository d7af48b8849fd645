import { wrong } from '../input/check.js';
import type { TieredCacheOptions } from './options.js';

type TimeOptions = Pick<TieredCacheOptions, 'ttl' | 'staleWhileRevalidate' | 'staleIfError' | 'now'>;

/** The options about time, and the clock that they go by. */
export class Lifetimes {
  readonly whileRevalidating: number;
  readonly ifError: number;
  /** How long past its expiry an entry may still be of use. */
  readonly grace: number;
  readonly #ttl: number;
  readonly #clock: () => number;

  constructor({ ttl = Infinity, staleWhileRevalidate = 0, staleIfError = 0, now }: TimeOptions) {
    this.whileRevalidating = staleWhileRevalidate;
    this.ifError = staleIfError;
    this.grace = Math.max(staleWhileRevalidate, staleIfError);
    this.#ttl = ttl;
    // Looked up on each call, so that fake timers work whenever they are installed.
    this.#clock = now ?? (() => Date.now());
  }

  readonly now = (): number => {
    const now = this.#clock();
    if (!Number.isFinite(now)) throw wrong('the result of now()', now, 'a number of milliseconds');
    return now;
  };

  /** When an entry written now expires. */
  deadline(ttl: number = this.#ttl): number {
    return ttl === Infinity ? Infinity : this.now() + ttl;
  }

  /** Milliseconds until `expiresAt`. */
  remaining(expiresAt: number): number {
    return expiresAt === Infinity ? Infinity : expiresAt - this.now();
  }
}

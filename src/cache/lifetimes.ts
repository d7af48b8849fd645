import { duration, failed, wrong } from '../input/check.js';
import type { Settings, Ttl } from './options.js';

/** The options about time, and the clock that they go by. */
export class Lifetimes<K> {
  readonly whileRevalidating: number;
  readonly ifError: number;
  /** How long past its expiry an entry may still be of use. */
  readonly grace: number;
  readonly maxIdle: number;
  readonly loadTimeout: number;
  readonly #ttl: Exclude<Ttl<K>, string>;
  readonly #clock: () => number;

  constructor(options: Settings<K>) {
    const { ttl = Infinity, staleWhileRevalidate = 0, staleIfError = 0, now } = options;
    this.whileRevalidating = staleWhileRevalidate;
    this.ifError = staleIfError;
    this.grace = Math.max(staleWhileRevalidate, staleIfError);
    this.maxIdle = options.maxIdle ?? Infinity;
    this.loadTimeout = options.loadTimeout ?? Infinity;
    this.#ttl = ttl;
    // Looked up on each call, so that fake timers work whenever they are installed.
    this.#clock = now === performance.now ? () => performance.now() : (now ?? (() => Date.now()));
  }

  readonly now = (): number => {
    let now: number;
    try {
      now = this.#clock();
    } catch (error) {
      throw failed('the option now', error, '. If it is a method, pass () => clock.now()');
    }
    if (!Number.isFinite(now)) throw wrong('the result of now()', now, 'a number of milliseconds');
    return now;
  };

  /** When a value that is written now expires. Undefined if its `ttl` function says that it is not to be kept. */
  deadline(key: K, value: unknown, ttl: Exclude<Ttl<K>, string> = this.#ttl): number | undefined {
    if (typeof ttl === 'number') return this.after(ttl);
    let ms: unknown;
    try {
      ms = ttl(value, key);
    } catch (error) {
      throw failed('the ttl function', error);
    }
    if (typeof ms === 'string') ms = duration('the result of the ttl function', ms);
    if (typeof ms !== 'number') throw wrong('the result of the ttl function', ms, 'a number of milliseconds');
    if (Number.isNaN(ms))
      throw new RangeError('the result of the ttl function must be a number of milliseconds, not NaN');
    return ms <= -this.grace ? undefined : this.after(ms);
  }

  /** An entry that another cache wrote has no more life left than this one would give it. */
  shortened(key: K, readValue: () => unknown, expiresAt: number): number {
    const value = typeof this.#ttl === 'function' ? readValue() : undefined;
    try {
      return Math.min(expiresAt, this.deadline(key, value) ?? -Infinity);
    } catch {
      // The function is for this cache's own values. It need not know those of others on the tier.
      return expiresAt;
    }
  }

  after(ms: number): number {
    return ms === Infinity ? Infinity : this.now() + ms;
  }

  /** Milliseconds until `expiresAt`. */
  remaining(expiresAt: number): number {
    return expiresAt === Infinity ? Infinity : expiresAt - this.now();
  }
}

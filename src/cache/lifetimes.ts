import { duration, wrong } from '../input/check.js';
import type { TieredCacheOptions, Ttl } from './options.js';

function failed(what: string, cause: unknown, advice: string = ''): Error {
  return new Error(`${what} threw: ${(cause as Error | undefined)?.message ?? String(cause)}${advice}`, { cause });
}

/** The options about time, and the clock that they go by. */
export class Lifetimes<K> {
  readonly whileRevalidating: number;
  readonly ifError: number;
  /** How long past its expiry an entry may still be of use. */
  readonly grace: number;
  readonly maxIdle: number;
  readonly loadTimeout: number;
  readonly #ttl: Ttl<K>;
  readonly #clock: () => number;

  constructor(options: TieredCacheOptions<K, Ttl<K>>) {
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
  deadline(key: K, value: unknown, ttl: Ttl<K> = this.#ttl): number | undefined {
    if (typeof ttl === 'number') return this.after(ttl);
    let ms: number;
    try {
      ms = ttl(value, key);
    } catch (error) {
      throw failed('the ttl function', error);
    }
    duration('the result of the ttl function', ms);
    return ms === 0 && this.grace === 0 ? undefined : this.after(ms);
  }

  after(ms: number): number {
    return ms === Infinity ? Infinity : this.now() + ms;
  }

  /** Milliseconds until `expiresAt`. */
  remaining(expiresAt: number): number {
    return expiresAt === Infinity ? Infinity : expiresAt - this.now();
  }
}

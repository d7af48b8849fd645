import { AsyncLocalStorage } from 'node:async_hooks';
import { type AnyCache, checkCache } from '../any-cache.js';
import { now, Revalidations } from './revalidations.js';

/** The profile of a `revalidateTag`, in seconds. With none, the tag expires at once. */
export type Durations = { expire?: number };

type Stored<T> = { storedAt: number; entry: T };

/** Registered, so that handlers from an imported and a required copy of the package agree. */
const ENTRIES = Symbol.for('coldpack.next.entries');

/** A cache as both handlers use it. A fault is a miss and a warning, and never fails a request. */
export class Entries {
  readonly revalidations: Revalidations;
  readonly #cache: AnyCache;
  /** Leaves the request's context, where Next.js takes a reading of `Date.now` as proof that a page is dynamic. */
  readonly #outside = AsyncLocalStorage.snapshot();

  private constructor(cache: AnyCache) {
    this.#cache = cache;
    this.revalidations = new Revalidations(cache);
  }

  static of(cache: AnyCache): Entries {
    checkCache(cache);
    if (!(ENTRIES in cache)) Object.defineProperty(cache, ENTRIES, { value: new Entries(cache) });
    return Reflect.get(cache, ENTRIES);
  }

  /** Also brings `revalidations` up to date. What `fallback` gives is stored, unless a write has come in between. */
  get<T>(key: string, fallback?: () => Promise<T | undefined>): Promise<T | undefined> {
    return this.#safely(`read ${key}`, async () => {
      let stored: Stored<T> | undefined = await this.#cache.fetch(key);
      await this.revalidations.sync();
      const entry = stored ? undefined : await fallback?.();
      if (entry) stored = await this.#cache.fetch(key, () => ({ storedAt: now(), entry }));
      return stored && stored.storedAt >= this.revalidations.since ? stored.entry : undefined;
    });
  }

  /** If the entry cannot be stored, the older one goes too. */
  set<T>(key: string, entry: T): Promise<void> {
    return this.#safely(`cache ${key}`, async () => {
      try {
        await this.#cache.setAsync(key, { storedAt: now(), entry });
      } catch (error) {
        this.#cache.delete(key);
        throw error;
      }
    });
  }

  revalidate(tags: string[], durations?: Durations): Promise<void> {
    const seconds = durations ? (durations.expire ?? Infinity) : 0;
    return this.#safely(`share the revalidation of ${tags}`, () => this.revalidations.add(tags, seconds));
  }

  #safely<T>(what: string, job: () => Promise<T>): Promise<T | undefined> {
    return this.#outside(job).catch((error) => void console.warn(`coldpack could not ${what}: ${error}`));
  }
}

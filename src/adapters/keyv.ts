import type { TieredCache } from 'coldpack';
import { hasMethods, wrong } from '../input/check.js';

/**
 * A `TieredCache` as a store for Keyv 5 or 6, and so for cacheable and cache-manager.
 * Give each Keyv a store of its own. Any number of them can share one cache.
 *
 * @example
 * const keyv = new Keyv({ store: new KeyvColdpack(cache) });
 */
export class KeyvColdpack {
  /** Set by Keyv 5. `clear` and `iterator` reach only this namespace. Keyv 6 keeps namespaces apart by itself. */
  namespace: string | undefined = undefined;
  /** Read by Keyv 5, which iterates only over stores whose `url` mentions one that it knows. */
  readonly opts: Record<string, unknown> = { dialect: 'coldpack', url: 'coldpack (iterable, like redis)' };
  readonly #cache: TieredCache<unknown, unknown>;

  // biome-ignore lint/suspicious/noExplicitAny: the cache may also hold other keys and values
  constructor(cache: TieredCache<any, any>) {
    if (!hasMethods(cache, 'fetch', 'setAsync')) throw wrong('cache', cache, 'a TieredCache');
    this.#cache = cache;
  }

  /** Returns what Keyv stored under a key, or `undefined`. */
  async get<Value>(key: string): Promise<Value | undefined> {
    return (await this.#cache.fetch(this.#prefix + key)) as Value | undefined;
  }

  /** `get` for each key. */
  async getMany<Value>(keys: string[]): Promise<(Value | undefined)[]> {
    return Promise.all(keys.map((key) => this.get<Value>(key)));
  }

  /** Stores a value for `ttl` milliseconds, else for the cache's `ttl`. Keyv 6 converts its absolute expiry. */
  async set(key: string, value: unknown, ttl?: number): Promise<boolean> {
    return this.#cache.setAsync(this.#prefix + key, value, {
      ttl: typeof ttl === 'number' ? Math.max(0, ttl) : undefined,
    });
  }

  /** `set` for each entry. */
  async setMany(entries: { key: string; value: unknown; ttl?: number }[]): Promise<boolean[]> {
    return Promise.all(entries.map(({ key, value, ttl }) => this.set(key, value, ttl)));
  }

  /** Whether a key has a value, here or in the cache's shared tier. */
  async has(key: string): Promise<boolean> {
    return this.#cache.has(this.#prefix + key) || (await this.get(key)) !== undefined;
  }

  /** `has` for each key. */
  async hasMany(keys: string[]): Promise<boolean[]> {
    return Promise.all(keys.map((key) => this.has(key)));
  }

  /** Removes a key. Returns whether this process had a value for it. */
  async delete(key: string): Promise<boolean> {
    return this.#cache.delete(this.#prefix + key);
  }

  /** Removes the keys of this namespace that this process holds. */
  async clear(): Promise<void> {
    // A write that is still waiting is not among the keys.
    await this.#cache.flush();
    for (const key of this.#keys()) this.#cache.delete(key);
  }

  /** The entries of this namespace that this process holds, most recent first. */
  async *iterator<Value>(): AsyncGenerator<[string, Value], void> {
    const start = this.#prefix.length;
    await this.#cache.flush();
    for (const key of this.#keys()) {
      const value = this.#cache.peek(key);
      if (value !== undefined) yield [key.slice(start), value as Value];
    }
  }

  /** Waits for the cache's background work. */
  async disconnect(): Promise<void> {
    await this.#cache.flush();
  }

  /** Encoded, so that the namespace "a" is no prefix of "a:b". */
  get #prefix(): string {
    return `keyv:${encodeURIComponent(this.namespace ?? '')}:`;
  }

  *#keys(): Generator<string> {
    const prefix = this.#prefix;
    for (const key of this.#cache.keys()) if (typeof key === 'string' && key.startsWith(prefix)) yield key;
  }
}

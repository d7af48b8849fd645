import type { TieredCache } from 'coldpack';
import { REPORT } from '../internal.js';
import { type AnyCache, checkCache } from './any-cache.js';

type Entries = { key: string; value: unknown; ttl?: number }[];

/** On a cache, the prefixes of its Keyv 6 namespaces. Registered, so that each copy of the package sees them all. */
const PREFIXES = Symbol.for('coldpack.keyv.prefixes');

const secondKeyv = (): TypeError =>
  new TypeError(
    'a KeyvColdpack serves one namespace: give each Keyv a new KeyvColdpack(cache). They can share the cache',
  );

function prefixesOf(cache: object): Set<string> {
  if (!(PREFIXES in cache)) Object.defineProperty(cache, PREFIXES, { value: new Set() });
  return Reflect.get(cache, PREFIXES);
}

/**
 * A `TieredCache` as a store for Keyv 5 or 6, and so for cacheable and cache-manager.
 * Give each Keyv a store of its own: a second namespace is refused. Any number of stores can share one cache. Keyv 6
 * joins a namespace and a key with `::`, so the key `a::k` with no namespace is `k` in the namespace `a`.
 *
 * @example
 * const keyv = new Keyv({ store: new KeyvColdpack(cache) });
 */
export class KeyvColdpack {
  /** Read by Keyv 5, which iterates only over stores whose `url` mentions one that it knows. */
  readonly opts: Record<string, unknown> = { dialect: 'coldpack', url: 'coldpack (iterable, like redis)' };
  readonly #cache: TieredCache<unknown, unknown>;
  /** The latest write of each key that has one under way. */
  readonly #writes = new Map<string, Promise<boolean>>();
  #namespace: string | undefined = undefined;
  /** What starts this store's keys in the cache. Dumps and Redis have them, so their form is fixed. */
  #prefix = 'keyv::';
  /** Under Keyv 6, the prefix with no namespace. */
  #root: string | undefined = undefined;
  /** How many Keyvs have this store. One may change its namespace, but with two that would move the other's keys. */
  #keyvs = 0;
  /** Keyv 5 takes a store by listening to it and then setting its namespace. */
  #isBeingTaken = false;

  constructor(cache: AnyCache) {
    checkCache(cache);
    this.#cache = cache;
  }

  /** Set by Keyv. Every method keeps to this namespace. */
  get namespace(): string | undefined {
    return this.#namespace;
  }

  set namespace(namespace: string | undefined) {
    if (this.#isBeingTaken) this.#keyvs++;
    this.#isBeingTaken = false;
    if (this.#keyvs > 1 && namespace !== this.#namespace) throw secondKeyv();
    this.#namespace = namespace;
    // Encoded, so that the namespace "a" is no prefix of "a:b".
    if (this.#root === undefined) this.#prefix = `keyv:${encodeURIComponent(namespace ?? '')}:`;
    else {
      this.#prefix = namespace ? `${this.#root}${namespace}::` : this.#root;
      prefixesOf(this.#cache).add(this.#prefix);
    }
  }

  /**
   * Read by Keyv 6 alone, which leaves namespaces to a store only if it has `deleteMany`. Keyv 5 is better off without
   * one: it would want another form of answer, and would skip its `postDelete` hook.
   */
  get capabilities(): undefined {
    // A Keyv 6 with no namespace would take on that of the first.
    if (++this.#keyvs > 1 && this.#namespace !== undefined) throw secondKeyv();
    if (this.#root !== undefined) return undefined;
    this.#root = this.#prefix;
    this.#namespace = undefined;
    Object.assign(this, { deleteMany: async (keys: string[]) => Promise.all(keys.map((key) => this.delete(key))) });
    return undefined;
  }

  /** Keyv 5's type of a store asks for this. There are no events: faults go to the cache's `onError`. */
  on(_event: string, _listener: unknown): this {
    this.#isBeingTaken = this.#root === undefined;
    return this;
  }

  /** Returns what Keyv stored under a key, or `undefined`. */
  async get<Value>(key: string): Promise<Value | undefined> {
    return (await this.#cache.fetch(this.#prefix + key)) as Value | undefined;
  }

  /** `get` for each key. */
  async getMany<Value>(keys: string[]): Promise<(Value | undefined)[]> {
    return Promise.all(keys.map((key) => this.get<Value>(key)));
  }

  /**
   * Stores a value for `ttl` milliseconds, else for the cache's `ttl`. Keyv 6 converts its absolute expiry.
   * Keyv's callers seldom see a rejection, so a write that fails also deletes the key, and goes to `onError`.
   */
  async set(key: string, value: unknown, ttl?: number): Promise<boolean> {
    const ownKey = this.#prefix + key;
    const write = this.#cache.setAsync(ownKey, value, { ttl: typeof ttl === 'number' ? Math.max(0, ttl) : undefined });
    this.#writes.set(ownKey, write);
    try {
      return await write;
    } catch (error) {
      if (this.#writes.get(ownKey) === write) this.#cache.delete(ownKey);
      this.#cache[REPORT](error, ownKey);
      throw error;
    } finally {
      if (this.#writes.get(ownKey) === write) this.#writes.delete(ownKey);
    }
  }

  /** `set` for each entry. */
  setMany(entries: Entries): Promise<boolean[]>;
  /** The same, as Keyv 5's type of a store has it. */
  setMany(entries: Entries): Promise<void>;
  async setMany(entries: Entries): Promise<unknown> {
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

  /** Removes the keys of this namespace, from the cache's shared tier too. Rejects if that cannot be reached. */
  async clear(): Promise<void> {
    this.#cache.deleteWhere(this.#ownKeys());
    await this.#cache.flush();
  }

  /** The entries of this namespace that this process holds, most recent first. */
  async *iterator<Value>(): AsyncGenerator<[string, Value], void> {
    const start = this.#prefix.length;
    const isOwn = this.#ownKeys();
    await this.#cache.flush();
    for (const key of this.#cache.keys()) {
      if (!isOwn(key)) continue;
      const value = this.#cache.peek(key);
      if (value !== undefined) yield [key.slice(start), value as Value];
    }
  }

  /** Waits for the cache's background work. */
  async disconnect(): Promise<void> {
    await this.#cache.flush();
  }

  /** Under Keyv 6, one prefix can start another. A key then belongs to the longer. */
  #ownKeys(): (key: unknown) => key is string {
    const prefix = this.#prefix;
    const longer = [...prefixesOf(this.#cache)].filter((other) => other !== prefix && other.startsWith(prefix));
    return (key): key is string =>
      typeof key === 'string' && key.startsWith(prefix) && !longer.some((other) => key.startsWith(other));
  }
}

import { AsyncLocalStorage } from 'node:async_hooks';
import { type AnyCache, checkCache } from '../any-cache.js';
import { digest } from '../digest.js';
import { Build } from './build.js';
import type { Origin } from './marks.js';
import { Revalidations } from './revalidations.js';

/** The profile of a `revalidateTag`, in seconds. With none, the tag expires at once. */
export type Durations = { expire?: number };

export type Stored<T> = Origin & { entry: T };
/** An entry that has not expired, and which of its tags have made it stale. */
export type Found<T> = { entry: T; staleTags: string[] };

/** Registered, so that handlers from an imported and a required copy of the package agree. */
const SHARED = Symbol.for('coldpack.next.state');
/** Beyond so many waiting writes, a value is compressed at once, so that a burst of renders cannot pile up. */
const MAX_WAITING = 4;

/** What the handlers on one cache have in common. */
interface State {
  revalidations: Revalidations;
  waiting: number;
  build?: Build;
}

/** Leaves the request's context, where Next.js takes a reading of `Date.now` as proof that a page is dynamic. */
type Outside = ReturnType<typeof AsyncLocalStorage.snapshot>;

/** A cache as one handler uses it. A fault is a miss and a warning, and never fails a request. */
export class Entries<T> {
  readonly #cache: AnyCache;
  readonly #kind: string;
  readonly #state: State;
  readonly #outside: Outside = AsyncLocalStorage.snapshot();
  #build: Build | undefined;

  constructor(cache: AnyCache, kind: 'page' | 'use') {
    checkCache(cache);
    if (!(SHARED in cache))
      Object.defineProperty(cache, SHARED, { value: { revalidations: new Revalidations(cache), waiting: 0 } });
    this.#cache = cache;
    this.#kind = kind;
    this.#state = Reflect.get(cache, SHARED);
  }

  /** Next.js names the folder only to the handler of pages, which is ours or its own. */
  get build(): Build {
    const folder = Reflect.get(globalThis, '__incrementalCache')?.cacheHandler?.serverDistDir;
    return this.#build ?? this.#state.build ?? this.open(folder);
  }

  open(serverDistDir: string = '.next/server'): Build {
    const build = new Build(serverDistDir);
    this.#build = this.#state.build = build;
    this.#outside(() => this.#state.revalidations.start(build));
    return build;
  }

  /** With no entry, `readBuilt` is asked. What it gives is stored, unless a write has come in between. */
  get(
    key: string,
    tagsOf: (entry: T) => string[],
    readBuilt?: () => Promise<T | undefined>,
  ): Promise<Found<T> | undefined> {
    return this.#safely('read an entry', async () => {
      const ownKey = this.#keyOf(key);
      const stored: Stored<T> | undefined = await this.#cache.fetch(ownKey);
      if (stored) return this.#check(key, stored, tagsOf);
      const entry = await readBuilt?.();
      const built = entry && { entry, madeAt: this.build.time, isBuilt: true };
      if (!built || !(await this.#check(key, built, tagsOf))) return undefined;
      return this.#check(key, await this.#cache.fetch(ownKey, () => built), tagsOf);
    });
  }

  /** If the entry cannot be stored, the older one goes too. */
  set(key: string, madeAt: number, entry: T, tags: string[]): Promise<void> {
    return this.#safely('cache an entry', async () => {
      const ownKey = this.#keyOf(key);
      const stored = { entry, ...this.#state.revalidations.originOf(tags.map(digest), madeAt) };
      try {
        if (++this.#state.waiting > MAX_WAITING) this.#cache.set(ownKey, stored);
        else await this.#cache.setAsync(ownKey, stored);
      } catch (error) {
        this.#cache.delete(ownKey);
        throw error;
      } finally {
        this.#state.waiting--;
      }
    });
  }

  flush(): Promise<void> {
    return this.#safely('share an entry', () => this.#cache.flush());
  }

  revalidate(tags: string[], durations?: Durations): Promise<void> {
    return this.#mark(tags.map(digest), durations ? (durations.expire ?? Infinity) : 0);
  }

  /** Notes that what the build has for this key must not come back when a newer entry is evicted. */
  replaceBuilt(key: string): Promise<void> {
    return this.#mark([this.#replacementOf(key)], 0);
  }

  isBuiltReplaced(key: string): Promise<boolean | undefined> {
    return this.#safely('read an entry', async () => {
      const built = { entry: undefined as T, madeAt: this.build.time, isBuilt: true };
      return !(await this.#check(key, built, () => []));
    });
  }

  async #check(key: string, stored: Stored<T>, tagsOf: (entry: T) => string[]): Promise<Found<T> | undefined> {
    const { build } = this;
    const { revalidations } = this.#state;
    const tags = tagsOf(stored.entry);
    const names = tags.map(digest);
    if (stored.isBuilt) names.push(this.#replacementOf(key));
    await revalidations.sync(names, build);
    const verdicts = names.map((name) => revalidations.judge(name, stored, build));
    if (verdicts.includes('expired')) return undefined;
    return { entry: stored.entry, staleTags: tags.filter((_, i) => verdicts[i] === 'stale') };
  }

  #mark(names: string[], seconds: number): Promise<void> {
    return this.#safely('share a revalidation', () => this.#state.revalidations.add(names, seconds, this.build));
  }

  /** A key can hold a secret: a token in a path, or among the arguments of a cached function. */
  #keyOf(key: string): string {
    return `next:${this.#kind}:${this.build.id}:${digest(key)}`;
  }

  #replacementOf(key: string): string {
    return digest(key) + this.build.id;
  }

  #safely<Result>(what: string, job: () => Promise<Result>): Promise<Result | undefined> {
    return this.#outside(job).catch((error) => void console.warn(`coldpack could not ${what}: ${error}`));
  }
}

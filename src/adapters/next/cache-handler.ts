import { Build } from './build.js';
import { type AnyCache, type Durations, Entries } from './entries.js';
import { now } from './revalidations.js';

type Value = { kind: string; html?: string; headers?: Record<string, unknown> } | null;
type Entry = { value: Value; lastModified: number; cacheControl?: unknown };
type Context = { kind?: string; isFallback?: boolean; tags?: string[]; softTags?: string[]; cacheControl?: unknown };

/** What Next.js asks of its `cacheHandler`. */
export interface CacheHandler {
  get(key: string, context: Context): Promise<Entry | null>;
  set(key: string, value: Value, context: Context): Promise<void>;
  revalidateTag(tags: string | string[], durations?: Durations): Promise<void>;
  resetRequestCache(): void;
}

const BUILT_KINDS: unknown[] = ['APP_PAGE', 'APP_ROUTE', 'PAGES'];

/**
 * A class for `cacheHandler` in next.config. It keeps pages, routes, fetches and images in `cache`.
 *
 * @example
 * export default cacheHandler(new TieredCache({ maxBytes: '50MiB' }));
 */
export function cacheHandler(cache: AnyCache): new (options: { serverDistDir: string }) => CacheHandler {
  const entries = Entries.of(cache);
  const { revalidations } = entries;
  // Next.js makes a handler for nearly every request.
  const builds = new Map<string, Build>();

  return class ColdpackHandler {
    readonly #build: Build;

    constructor({ serverDistDir }: { serverDistDir: string }) {
      this.#build = builds.get(serverDistDir) ?? new Build(serverDistDir);
      builds.set(serverDistDir, this.#build);
    }

    async get(key: string, context: Context): Promise<Entry | null> {
      const entry = await entries.get(this.#build.prefix + key, () => this.#readBuilt(key, context));
      if (entry && this.#canServe(entry, context)) return entry;
      // Only a build can render a route's empty shell. A server that tries fails the request.
      const shell = context.isFallback ? await this.#build.internals.readBuilt<Entry>(key, context) : null;
      return shell?.value?.html === '' ? shell : null;
    }

    async set(key: string, value: Value, context: Context): Promise<void> {
      const ownKey = this.#build.prefix + key;
      await entries.set<Entry>(ownKey, { value, lastModified: now(), cacheControl: context.cacheControl });
      // The page from the build must not come back when this one is evicted. Its key serves as its tag.
      const built = await this.#readBuilt(key, { kind: value?.kind ?? 'PAGES', ...context });
      if (built) await this.revalidateTag(ownKey);
    }

    async revalidateTag(tags: string | string[], durations?: Durations): Promise<void> {
      if (tags.length === 0) return;
      this.#build.outdate();
      await entries.revalidate([tags].flat(), durations);
    }

    resetRequestCache(): void {
      // Next.js calls this, but nothing here is kept by the request.
    }

    #canServe({ value, lastModified }: Entry, { tags = [], softTags = [] }: Context): boolean {
      const header = value?.headers?.['x-next-cache-tags'];
      const own = typeof header === 'string' ? header.split(',') : [...tags, ...softTags];
      const stale = revalidations.staleAmong(own, lastModified);
      return stale !== 'expired' && stale.every((tag) => this.#build.internals.markStale(tag, lastModified));
    }

    /** The page from the build, unless a newer one is known to have replaced it. */
    async #readBuilt(key: string, context: Context): Promise<Entry | undefined> {
      const { prefix, internals, outdatedAt } = this.#build;
      if (!BUILT_KINDS.includes(context.kind) || outdatedAt < revalidations.since) return undefined;
      const built = await internals.readBuilt<Entry>(key, context);
      return built && revalidations.staleAmong([prefix + key], built.lastModified) !== 'expired' ? built : undefined;
    }
  };
}

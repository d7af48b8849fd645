import type { AnyCache } from '../any-cache.js';
import { now } from '../clock.js';
import { type Durations, Entries } from './entries.js';
import { ON_DEMAND } from './internals.js';
import { type Context, type Entry, Pages, type Value } from './pages.js';

type Options = { serverDistDir?: string; _requestHeaders?: Record<string, unknown> };

/** What Next.js asks of its `cacheHandler`. */
export interface CacheHandler {
  get(key: string, context: Context): Promise<Entry | null>;
  set(key: string, value: Value, context: Context): Promise<void>;
  revalidateTag(tags: string | string[], durations?: Durations): Promise<void>;
  resetRequestCache(): void;
}

/**
 * A class for `cacheHandler` in next.config. It keeps pages, routes, fetches and images in `cache`.
 *
 * @example
 * export default cacheHandler(new TieredCache({ maxBytes: '50MiB' }));
 */
export function cacheHandler(cache: AnyCache): new (options?: Options) => CacheHandler {
  const entries = new Entries<Entry>(cache, 'page');
  let pages: Pages;

  // Next.js makes a handler for each request, and one for all images.
  return class ColdpackHandler {
    /** As Next.js's own handler has it, for a `useCacheHandler` on another cache. */
    readonly serverDistDir: string | undefined;
    readonly #headers: Record<string, unknown>;
    readonly #askedAt = new Map<string, number>();

    constructor({ serverDistDir, _requestHeaders = {} }: Options = {}) {
      pages ??= new Pages(entries, serverDistDir);
      this.serverDistDir = serverDistDir;
      this.#headers = _requestHeaders;
    }

    async get(key: string, context: Context): Promise<Entry | null> {
      const entry = await pages.get(key, context, this.#headers);
      if (context.kind !== 'IMAGE') this.#askedAt.set(key, now());
      return entry;
    }

    async set(key: string, value: Value, context: Context): Promise<void> {
      const askedAt = this.#askedAt.get(key) ?? now();
      this.#askedAt.delete(key);
      await pages.set(key, value, context, askedAt);
      // Once `res.revalidate` has resolved, the shared tier must not have the older page.
      if (this.#headers[ON_DEMAND]) await entries.flush();
    }

    revalidateTag(tags: string | string[], durations?: Durations): Promise<void> {
      return entries.revalidate([tags].flat(), durations);
    }

    resetRequestCache(): void {
      this.#askedAt.clear();
    }
  };
}

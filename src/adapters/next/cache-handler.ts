import type { AnyCache } from '../any-cache.js';
import { identify } from './build.js';
import { type Durations, Entries } from './entries.js';
import { type Internals, loadInternals } from './internals.js';
import { now } from './revalidations.js';

type Value = { kind: string; html?: string | Uint8Array; headers?: Record<string, unknown> } | null;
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

/** HTML is stored as bytes. As strings, pages swell V8's heap, and fewer of them can be hot. */
function convertHtml(entry: Entry, convert: (html: string | Uint8Array) => string | Uint8Array): Entry {
  const { value } = entry;
  return value?.html ? { ...entry, value: { ...value, html: convert(value.html) } } : entry;
}

/**
 * A class for `cacheHandler` in next.config. It keeps pages, routes, fetches and images in `cache`.
 *
 * @example
 * export default cacheHandler(new TieredCache({ maxBytes: '50MiB' }));
 */
export function cacheHandler(cache: AnyCache): new (options?: { serverDistDir?: string }) => CacheHandler {
  const entries = Entries.of(cache);
  const { revalidations } = entries;
  let prefix: string;
  let internals: Internals;

  /** The page from the build, unless a newer one has replaced it. */
  async function readBuilt(key: string, context: Context): Promise<Entry | undefined> {
    const built = BUILT_KINDS.includes(context.kind) && (await internals.readBuilt<Entry>(key, context));
    if (!built || revalidations.staleAmong([prefix + key], built.lastModified) === 'expired') return undefined;
    return convertHtml(built, Buffer.from);
  }

  function canServe({ value, lastModified }: Entry, { tags = [], softTags = [] }: Context): boolean {
    const header = value?.headers?.['x-next-cache-tags'];
    const own = typeof header === 'string' ? header.split(',') : [...tags, ...softTags];
    const stale = revalidations.staleAmong(own, lastModified);
    return stale !== 'expired' && stale.every((tag) => internals.markStale(tag, lastModified));
  }

  return class ColdpackHandler {
    constructor({ serverDistDir = '.next/server' }: { serverDistDir?: string } = {}) {
      // Next.js makes a handler for nearly every request.
      if (prefix) return;
      prefix = `next:${identify(serverDistDir)}:`;
      internals = loadInternals(serverDistDir);
      revalidations.keepIn(`${serverDistDir}/coldpack-revalidations`);
    }

    async get(key: string, context: Context): Promise<Entry | null> {
      const entry = await entries.get(prefix + key, () => readBuilt(key, context));
      if (entry && canServe(entry, context)) return convertHtml(entry, (html) => html.toString());
      // Only a build can render a route's empty shell. A server that tries fails the request.
      const shell = context.isFallback ? await internals.readBuilt<Entry>(key, context) : null;
      return shell?.value?.html === '' ? shell : null;
    }

    async set(key: string, value: Value, context: Context): Promise<void> {
      const entry = { value, lastModified: now(), cacheControl: context.cacheControl };
      await entries.set(prefix + key, convertHtml(entry, Buffer.from));
      // The page from the build must not come back when this one is evicted. Its key serves as its tag.
      if (await readBuilt(key, { kind: value?.kind ?? 'PAGES', ...context })) await entries.revalidate([prefix + key]);
    }

    revalidateTag(tags: string | string[], durations?: Durations): Promise<void> {
      return entries.revalidate([tags].flat(), durations);
    }

    /** Next.js calls this, but nothing here belongs to one request. */
    resetRequestCache(): void {}
  };
}

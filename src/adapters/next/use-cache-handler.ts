import type { AnyCache } from '../any-cache.js';
import { now } from '../clock.js';
import { digest } from '../digest.js';
import { type Durations, Entries } from './entries.js';

/** `timestamp` is in milliseconds, and the other numbers in seconds. */
type Entry<Value> = {
  value: Value;
  tags: string[];
  timestamp: number;
  stale: number;
  revalidate: number;
  expire: number;
};
type Streamed = Entry<ReadableStream<Uint8Array>>;

/** Not every miss is followed by a write, so only so many are remembered. */
const MAX_MISSES = 1000;

/** What Next.js asks of each of its `cacheHandlers`. */
export interface UseCacheHandler {
  get(key: string, softTags: string[]): Promise<Streamed | undefined>;
  set(key: string, pending: Promise<Streamed>): Promise<void>;
  refreshTags(): Promise<void>;
  getExpiration(tags: string[]): Promise<number>;
  updateTags(tags: string[], durations?: Durations): Promise<void>;
  /** Next.js 15 calls this in place of `updateTags`. */
  expireTags(...tags: string[]): Promise<void>;
}

/**
 * An object for `cacheHandlers` in next.config. It keeps the results of `'use cache'` in `cache`.
 *
 * @example
 * export default useCacheHandler(new TieredCache({ maxBytes: '50MiB' }));
 */
export function useCacheHandler(cache: AnyCache): UseCacheHandler {
  const entries = new Entries<Entry<Uint8Array>>(cache, 'use');
  const writes = new Map<string, Promise<void>>();
  /** The tags of the path that a result is being made for. Next.js gives them only to `get`. */
  const misses = new Map<string, string[]>();

  async function write(key: string, pending: Promise<Streamed>): Promise<void> {
    const softTags = misses.get(digest(key)) ?? [];
    misses.delete(digest(key));
    const entry = await pending;
    const value = new Uint8Array(await new Response(entry.value).arrayBuffer());
    if (entry.expire > 0) await entries.set(key, entry.timestamp, { ...entry, value }, [...entry.tags, ...softTags]);
  }

  return {
    async get(key, softTags) {
      await writes.get(key);
      const found = await entries.get(key, ({ tags }) => [...tags, ...softTags]);
      // As Next.js's own handler does. It would serve an entry that is older than this once more.
      const isMiss = !found || now() > found.entry.timestamp + found.entry.revalidate * 1000;
      if (isMiss || found.staleTags.length > 0) misses.set(digest(key), softTags);
      if (misses.size > MAX_MISSES) misses.delete(misses.keys().next().value as string);
      if (isMiss) return undefined;
      const { entry, staleTags } = found;
      const value = new ReadableStream<Uint8Array>({
        start(stream) {
          stream.enqueue(entry.value);
          stream.close();
        },
      });
      return { ...entry, value, revalidate: staleTags.length > 0 ? -1 : entry.revalidate };
    },
    async set(key, pending) {
      // A render that fails is not kept, and Next.js reports it.
      const written = write(key, pending).catch(() => {});
      writes.set(key, written);
      await written;
      if (writes.get(key) === written) writes.delete(key);
    },
    // `get` catches up by itself, and Infinity tells Next.js that it also checks the tags of the path.
    refreshTags: async () => {},
    getExpiration: async () => Infinity,
    updateTags: (tags, durations) => entries.revalidate(tags, durations),
    expireTags: (...tags) => entries.revalidate(tags),
  };
}

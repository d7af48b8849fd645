import type { AnyCache } from '../any-cache.js';
import { now } from '../clock.js';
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

  async function write(key: string, pending: Promise<Streamed>): Promise<void> {
    const entry = await pending;
    const value = new Uint8Array(await new Response(entry.value).arrayBuffer());
    if (entry.expire > 0) await entries.set(key, entry.timestamp, { ...entry, value });
  }

  return {
    async get(key, softTags) {
      await writes.get(key);
      const found = await entries.get(key, ({ tags }) => [...tags, ...softTags]);
      if (!found) return undefined;
      const { entry, staleTags } = found;
      // As Next.js's own handler does. It would serve an entry that is older than this once more.
      if (now() > entry.timestamp + entry.revalidate * 1000) return undefined;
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

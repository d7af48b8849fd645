// The entry for a method and URL is either the response or, if responses vary, the names of the headers that they vary
// on. Each variant is then an entry of its own, so writers of different variants never overwrite each other. All have
// their URL as a tag, by which a delete finds them in every process.
import { Writable } from 'node:stream';
import type { interceptors } from 'undici';
import { type AnyCache, checkCache } from './any-cache.js';

type Store = NonNullable<NonNullable<Parameters<typeof interceptors.cache>[0]>['store']>;
type Request = Parameters<Store['get']>[0];
type Head = Parameters<Store['createWriteStream']>[1];
type Response = NonNullable<Awaited<ReturnType<Store['get']>>>;
type Entry = Response | { varyOn: string[]; deleteAt: number };

/** The most of the budget that one body may take. */
const BODY_SHARE = 1 / 16;
/** Longer URLs that start alike share a tag, and so are deleted together. */
const MAX_TAG_LENGTH = 4096;

function tagOf({ origin, path }: Request): string {
  return `undici:${origin} ${path}`.slice(0, MAX_TAG_LENGTH);
}

function keyOf({ method, origin, path, headers }: Request, varyOn: string[] = []): string {
  return `undici:${JSON.stringify([method, origin, path, ...varyOn.map((name) => [name, headers?.[name]])])}`;
}

/**
 * A `TieredCache` as the store of undici's cache interceptor. A body of more than a sixteenth of the cache's budget is
 * passed on and not stored. The cache's `ttl` and `tags` do not apply. An invalidation reaches all variants of a URL,
 * except one that another process is still receiving.
 *
 * @example
 * const dispatcher = new Agent().compose(interceptors.cache({ store: cacheStore(cache) }));
 */
export function cacheStore(cache: AnyCache): Store {
  checkCache(cache);
  /** The tag of each body that is arriving. A delete takes it off, since it may be older than what caused the delete. */
  const arriving = new Map<Writable, string>();

  function put(request: Request, key: string, entry: Entry): Promise<boolean> {
    return cache.setAsync(key, entry, { ttl: () => entry.deleteAt - Date.now(), tags: [tagOf(request)] });
  }

  /** With no body, it only removes the response that this one replaces. */
  async function save(request: Request, head: Head, body: Buffer | undefined): Promise<unknown> {
    const varyOn = Object.keys(head.vary ?? {}).sort();
    const [first, key] = [keyOf(request), keyOf(request, varyOn)];
    // The names must last as long as the last of their variants.
    const deleteAt = Math.max(head.deleteAt, (key !== first && cache.peek(first)?.deleteAt) || 0);
    return Promise.all([
      key !== first && put(request, first, { varyOn, deleteAt }),
      // In an array, since after a 304 undici takes each of a body's `values()` for a chunk.
      body ? put(request, key, { cacheControlDirectives: {}, ...head, body: [body] }) : cache.delete(key),
    ]);
  }

  return {
    async get(request): Promise<Response | undefined> {
      const first: Entry | undefined = await cache.fetch(keyOf(request));
      const response: Response | undefined =
        first && 'varyOn' in first ? await cache.fetch(keyOf(request, first.varyOn)) : first;
      return response && response.deleteAt > Date.now() ? response : undefined;
    },

    createWriteStream(request, value): Writable {
      // The caller of the request gets the same object of headers, and may change it.
      const head = { ...value, headers: { ...value.headers } };
      let room = cache.stats().limits.maxBytes * BODY_SHARE;
      const chunks: Buffer[] = [];
      const stream: Writable = new Writable({
        // Never full: at each drain undici resumes the response, even if its reader has paused it.
        highWaterMark: Number.MAX_SAFE_INTEGER,
        write(chunk: Buffer, _encoding, done): void {
          room -= chunk.length;
          if (room >= 0) chunks.push(chunk);
          else chunks.length = 0;
          done();
        },
        // undici destroys the stream of a body that fails or is aborted, so only a whole one gets here.
        final(done): void {
          if (arriving.has(stream))
            save(request, head, room >= 0 ? Buffer.concat(chunks) : undefined).catch(() =>
              cache.deleteTag(tagOf(request)),
            );
          done();
        },
      });
      arriving.set(stream, tagOf(request));
      return stream.once('close', () => arriving.delete(stream));
    },

    delete(request): void {
      const tag = tagOf(request);
      for (const [stream, its] of arriving) if (its === tag) arriving.delete(stream);
      cache.deleteTag(tag);
    },
  };
}

// The entry for a method and URL is either the response or, if responses vary, the names of the headers that they vary
// on. Each variant is then an entry of its own, so writers of different variants never overwrite each other. All have
// their URL as a tag, by which a delete finds them in every process. URLs and request headers can hold secrets, so keys
// and tags have only their digests, and values have neither.
import { Writable } from 'node:stream';
import type { interceptors } from 'undici';
import { IS_SHARED } from '../internal.js';
import { type AnyCache, checkCache } from './any-cache.js';
import { now } from './clock.js';
import { digest } from './digest.js';

type Store = NonNullable<NonNullable<Parameters<typeof interceptors.cache>[0]>['store']>;
type Request = Parameters<Store['get']>[0];
type Head = Parameters<Store['createWriteStream']>[1];
type Response = NonNullable<Awaited<ReturnType<Store['get']>>>;
type Stored = Omit<Response, 'body' | 'vary'> & { body: Buffer; storedAt: number };
/** A variant from before `since` may have been replaced by a response that varied on other headers, or on none. */
type Names = { varyOn: string[]; since: number; deleteAt: number };
type Entry = Stored | Names;

/** The most of the budget that one body may take. */
const BODY_SHARE = 1 / 16;

function tagOf({ origin, path }: Request): string {
  return `undici:${digest(`${origin} ${path}`)}`;
}

function varyOf({ headers }: Request, varyOn: string[]): [string, string | string[] | null][] {
  return varyOn.map((name) => [name, headers?.[name] ?? null]);
}

function keyOf(request: Request, varyOn: string[] = []): string {
  return `undici:${digest(JSON.stringify([request.method, request.origin, request.path, varyOf(request, varyOn)]))}`;
}

/** A copy, since the caller of the request may change its headers and its body. */
function responseOf(request: Request, stored: Stored | undefined, names?: Names): Response | undefined {
  if (!stored || stored.deleteAt <= Date.now() || stored.storedAt < (names?.since ?? 0)) return undefined;
  const { body, storedAt: _, ...head } = stored;
  const vary = names && Object.fromEntries(varyOf(request, names.varyOn));
  // In an array, since after a 304 undici takes each of a body's `values()` for a chunk.
  return { ...head, headers: structuredClone(head.headers), vary, body: [Buffer.from(body)] };
}

const isNames = (entry: Entry | undefined): entry is Names => entry !== undefined && 'varyOn' in entry;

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
  const askedAt = new WeakMap<Request, number>();
  const isShared = cache[IS_SHARED];

  function put(request: Request, key: string, entry: Entry): Promise<boolean> {
    return cache.setAsync(key, entry, { ttl: () => entry.deleteAt - Date.now(), tags: [tagOf(request)] });
  }

  /** With no body, it only removes the response that this one replaces. */
  async function save(request: Request, { vary, ...head }: Head, body: Buffer | undefined): Promise<unknown> {
    const varyOn = Object.keys(vary ?? {}).sort();
    const key = keyOf(request, varyOn);
    return Promise.all([
      varyOn.length > 0 && put(request, keyOf(request), namesFor(request, varyOn, head.deleteAt)),
      body ? put(request, key, { cacheControlDirectives: {}, ...head, body, storedAt: now() }) : cache.delete(key),
    ]);
  }

  /** The names must last as long as the last of their variants. Those that have arrived since the request began count. */
  function namesFor(request: Request, varyOn: string[], deleteAt: number): Names {
    const known: Entry | undefined = cache.peek(keyOf(request));
    if (isNames(known) && `${known.varyOn}` === `${varyOn}`)
      return { ...known, deleteAt: Math.max(deleteAt, known.deleteAt) };
    const replacedAt = known && (isNames(known) ? known.since : known.storedAt);
    return { varyOn, since: Math.max(askedAt.get(request) ?? now(), replacedAt ?? 0), deleteAt };
  }

  async function fetchShared(request: Request): Promise<Response | undefined> {
    const first: Entry | undefined = await cache.fetch(keyOf(request));
    if (!isNames(first)) return responseOf(request, first);
    return responseOf(request, await cache.fetch(keyOf(request, first.varyOn)), first);
  }

  return {
    // At once where that can be done: undici sends a request only when it has the answer, and its agent may close first.
    get(request): Response | undefined | Promise<Response | undefined> {
      askedAt.set(request, now());
      if (isShared) return fetchShared(request);
      const first: Entry | undefined = cache.get(keyOf(request));
      if (!isNames(first)) return responseOf(request, first);
      return responseOf(request, cache.get(keyOf(request, first.varyOn)), first);
    },

    createWriteStream(request, value): Writable {
      // The caller of the request gets the same headers and chunks, and may change them.
      const head = { ...value, headers: structuredClone(value.headers) };
      let room = cache.stats().limits.maxBytes * BODY_SHARE;
      const chunks: Buffer[] = [];
      const stream: Writable = new Writable({
        // Never full: at each drain undici resumes the response, even if its reader has paused it.
        highWaterMark: Number.MAX_SAFE_INTEGER,
        write(chunk: Buffer, _encoding, done): void {
          room -= chunk.length;
          if (room >= 0) chunks.push(Buffer.from(chunk));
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

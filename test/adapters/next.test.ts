// The handlers without Next.js. test/integration/next.test.ts runs them in a real server.
import { AsyncLocalStorage } from 'node:async_hooks';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname } from 'node:path';
import { TieredCache } from 'coldpack';
import * as adapter from 'coldpack/next';
import { beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { fakeTier } from '../support/shared.js';
import { eventually } from './shared-setup.js';
import { onEachTier } from './tiers.js';

const { cacheHandler, useCacheHandler } = adapter;
const LIST = 'next:revalidations';
const PAGE = { kind: 'APP_PAGE' };

const newCache = (options) => new TieredCache({ maxBytes: '8MiB', ...options });
const page = (html, tags = 'a,b') => ({
  kind: 'APP_PAGE',
  html,
  rscData: Buffer.from(html),
  segmentData: new Map([['/_tree', Buffer.from('tree')]]),
  headers: { 'x-next-cache-tags': tags },
});
const htmlOf = async (handler, key, context = PAGE) => (await handler.get(key, context))?.value.html;

// Taken once, so that a spy that is still in place never wraps itself.
const clock = performance.now.bind(performance);
let time;
let warn;
beforeEach(() => {
  // Each reading is later than the last, and a test may jump ahead.
  time = 0;
  vi.spyOn(performance, 'now').mockImplementation(() => {
    time += 0.01;
    return clock() + time;
  });
  warn = vi.spyOn(console, 'warn').mockImplementation(() => {});
  return () => vi.restoreAllMocks();
});

/** The folder of a build with these pages, and the three private modules that the adapter loads from Next.js. */
function build({ id = 'one', config = '{}', built = {}, hasNext = true } = {}) {
  const home = mkdtempSync(`${tmpdir()}/coldpack-next-`);
  onTestFinished(() => rmSync(home, { recursive: true }));
  const lib = 'node_modules/next/dist/server/lib';
  const modules = {
    [`${lib}/node-fs-methods.js`]: '',
    [`${lib}/incremental-cache/tags-manifest.external.js`]: 'exports.tagsManifest = globalThis.tagsManifest',
    [`${lib}/incremental-cache/file-system-cache.js`]: `const built = ${JSON.stringify(built)};
      exports.default = class { async get(key) { return built[key] ? { value: built[key], lastModified: 1 } : null } }`,
  };
  const files = { '.next/BUILD_ID': id, '.next/required-server-files.json': config, '.next/server/page.js': '' };
  for (const [name, text] of Object.entries({ ...files, ...(hasNext && modules) })) {
    mkdirSync(dirname(`${home}/${name}`), { recursive: true });
    writeFileSync(`${home}/${name}`, text);
  }
  globalThis.tagsManifest = new Map();
  return { serverDistDir: `${home}/.next/server` };
}
const handlerOn = (cache, options = build()) => new (cacheHandler(cache))(options);
const BUILT = { built: { '/': { kind: 'APP_PAGE', html: 'built', headers: { 'x-next-cache-tags': 'a' } } } };

const result = (text, more) =>
  Promise.resolve({
    value: new Response(text).body,
    tags: ['a'],
    timestamp: performance.timeOrigin + performance.now(),
    stale: 1,
    revalidate: 60,
    expire: 600,
    ...more,
  });
const textOf = (entry) => entry && new Response(entry.value).text();

test('there are two exports, and each wants a cache', () => {
  expect(Object.keys(adapter)).toEqual(['cacheHandler', 'useCacheHandler']);
  for (const make of Object.values(adapter))
    expect(() => make({})).toThrow('cache must be a TieredCache, not an object');
});

describe('cacheHandler', () => {
  test.each([0, 1])('gives back each kind of value with its lifetime (hotRatio %d)', async (hotRatio) => {
    const handler = handlerOn(newCache({ hotRatio }));
    const cacheControl = { revalidate: 5, expire: undefined };
    const values = [
      page('<p>é ✓</p>'.repeat(9000)),
      { kind: 'PAGES', html: '', pageData: { pageProps: { n: 1 } } },
      { kind: 'APP_ROUTE', body: Buffer.from('body'), status: 200, headers: {} },
      { kind: 'FETCH', data: { body: 'Ym9keQ==' }, revalidate: 5 },
      { kind: 'IMAGE', buffer: Buffer.of(1, 2), etag: 'e' },
      null,
    ];
    for (const value of values) {
      await handler.set('/', value, { cacheControl });
      expect(await handler.get('/', {})).toEqual({ value, cacheControl, lastModified: expect.any(Number) });
    }
    expect([await handler.get('/other', PAGE), warn.mock.calls]).toEqual([null, []]);
  });

  test('a revalidation reaches what is older and has the tag, and a fetch by the tags of its caller', async () => {
    const handler = handlerOn(newCache());
    await handler.set('/', page('old'), {});
    await handler.set('/other', page('other', 'c'), {});
    await handler.set('fetch', { kind: 'FETCH' }, {});
    await handler.revalidateTag('b');
    expect([await htmlOf(handler, '/'), await htmlOf(handler, '/other')]).toEqual([undefined, 'other']);
    expect(await handler.get('fetch', { kind: 'FETCH', tags: ['b'] })).toBe(null);
    expect(await handler.get('fetch', { kind: 'FETCH', softTags: ['b'] })).toBe(null);
    expect(await handler.get('fetch', { kind: 'FETCH', tags: ['c'] })).not.toBe(null);
    await handler.set('/', page('new'), {});
    expect(await htmlOf(handler, '/')).toBe('new');
  });

  test('with a profile a page is stale until that runs out, and an expired one does not come back', async () => {
    const handler = handlerOn(newCache());
    await handler.set('/gone', page('gone'), {});
    await handler.revalidateTag(['a'], { expire: 0 });
    await handler.set('/', page('old'), {});
    await handler.revalidateTag(['a'], { expire: 3600 });
    const { lastModified } = await handler.get('/', PAGE);
    expect(globalThis.tagsManifest.get('a').stale).toBeGreaterThan(lastModified);
    expect(await htmlOf(handler, '/gone')).toBe(undefined);
    await handler.set('/later', page('later'), {});
    time += 3_600_000;
    expect([await htmlOf(handler, '/'), await htmlOf(handler, '/later')]).toEqual([undefined, 'later']);
  });

  test('builds share no pages, even with one BUILD_ID', async () => {
    const cache = newCache();
    await handlerOn(cache).set('/', page('one'), {});
    const builds = [{}, { id: 'two' }, { config: '{"deploymentId":"two"}' }];
    const pages = builds.map((options) => htmlOf(handlerOn(cache, build(options)), '/'));
    expect(await Promise.all(pages)).toEqual(['one', undefined, undefined]);
  });

  test('a page from the build is served until it is replaced, and not after eviction or a restart', async () => {
    const [cache, folder] = [newCache(), build(BUILT)];
    expect(await htmlOf(handlerOn(newCache(), folder), '/')).toBe('built');
    const handler = handlerOn(cache, folder);
    expect(await htmlOf(handler, '/')).toBe('built');
    await handler.set('/', page('new'), {});
    expect(await htmlOf(handler, '/')).toBe('new');
    cache.clear({ local: true });
    expect([await htmlOf(handler, '/'), await htmlOf(handlerOn(newCache(), folder), '/')]).toEqual([
      undefined,
      undefined,
    ]);
  });

  test('a restart with no shared tier keeps the revalidations, and the rest of the build', async () => {
    const folder = build({ built: { ...BUILT.built, '/other': { kind: 'PAGES', html: 'other' } } });
    await handlerOn(newCache(), folder).revalidateTag('a');
    const handler = handlerOn(newCache(), folder);
    expect([await htmlOf(handler, '/'), await htmlOf(handler, '/other')]).toEqual([undefined, 'other']);
  });

  test('an empty shell, which only a build can make, is always served', async () => {
    const shell = { kind: 'APP_PAGE', html: '', headers: { 'x-next-cache-tags': 'a' } };
    const handler = handlerOn(newCache(), build({ built: { ...BUILT.built, '/[id]': shell } }));
    await handler.revalidateTag('a');
    const context = { ...PAGE, isFallback: true };
    expect([await htmlOf(handler, '/[id]', context), await htmlOf(handler, '/', context)]).toEqual(['', undefined]);
  });

  test('past 10,000 tags, what is as old as the first to be forgotten expires', async () => {
    const cache = newCache();
    const handler = handlerOn(cache);
    await handler.set('/old', page('old'), {});
    await handler.revalidateTag('a');
    await handler.set('/new', page('new'), {});
    await handler.revalidateTag(Array.from({ length: 10_000 }, (_, i) => `tag ${i}`));
    expect([await htmlOf(handler, '/old'), await htmlOf(handler, '/new')]).toEqual([undefined, 'new']);
    expect(cache.get(LIST).marks.size).toBe(10_000);
  });

  test('entries that outlive the list of revalidations are not trusted', async () => {
    const shared = new Map();
    const restarted = () => handlerOn(newCache({ shared: fakeTier(shared) }));
    const first = restarted();
    await first.set('/', page('old'), {});
    await first.revalidateTag('c');
    expect(await htmlOf(restarted(), '/')).toBe('old');
    shared.delete(LIST);
    expect(await htmlOf(restarted(), '/')).toBe(undefined);
  });

  test('a value that cannot be cached is a warning, and the older one goes', async () => {
    const handler = handlerOn(newCache());
    await handler.set('/', page('old'), {});
    await handler.set('/', { kind: 'PAGES', pageData: { draw() {} } }, {});
    expect(await handler.get('/', PAGE)).toBe(null);
    expect(warn.mock.calls).toEqual([[expect.stringMatching(/could not cache .*pageData.draw is a function/)]]);
  });

  test("without Next.js's private modules it warns once and caches, and a stale page is a miss", async () => {
    const [Handler, folder] = [cacheHandler(newCache()), build({ hasNext: false })];
    await new Handler(folder).set('/', page('old'), {});
    expect(await htmlOf(new Handler(folder), '/')).toBe('old');
    await new Handler(folder).revalidateTag('a', { expire: 60 });
    expect(await htmlOf(new Handler(folder), '/')).toBe(undefined);
    expect(warn.mock.calls).toEqual([[expect.stringContaining('does not know this version of Next.js')]]);
  });

  test("the cache reads its clock outside the request's context", async () => {
    const [request, seen] = [new AsyncLocalStorage(), new Set()];
    const handler = handlerOn(newCache({ ttl: 1000, now: () => seen.add(request.getStore()).size }));
    await request.run('inside', () => handler.set('/', page('text'), {}).then(() => handler.get('/', PAGE)));
    expect([...seen]).toEqual([undefined]);
  });
});

describe('useCacheHandler', () => {
  test('a read waits for a write under way, and each gets a stream of its own', async () => {
    const handler = useCacheHandler(newCache());
    const { readable, writable } = new TransformStream();
    handler.set('k', result('', { value: readable }));
    const reads = [handler.get('k', []), handler.get('k', [])];
    await new Response('late').body.pipeTo(writable);
    expect(await Promise.all(reads.map((read) => read.then(textOf)))).toEqual(['late', 'late']);
  });

  test('a failed render, a broken stream and a result with no lifetime are not kept', async () => {
    const handler = useCacheHandler(newCache());
    const broken = new ReadableStream({ pull: (stream) => stream.error(new Error('cut')) });
    const makers = [
      () => Promise.reject(new Error('no')),
      () => result('', { value: broken }),
      () => result('x', { expire: 0 }),
    ];
    for (const make of makers) {
      await handler.set('k', make());
      expect(await handler.get('k', [])).toBe(undefined);
    }
  });

  test("its own tags and its path's make a result stale or expired, through either handler", async () => {
    const cache = newCache();
    const handler = useCacheHandler(cache);
    await handler.set('k', result('text'));
    await handler.updateTags(['path']);
    expect([await handler.get('k', ['path']), (await handler.get('k', [])).revalidate]).toEqual([undefined, 60]);
    await handler.updateTags(['a'], {});
    expect((await handler.get('k', [])).revalidate).toBe(-1);
    await handlerOn(cache).revalidateTag('a');
    expect(await handler.get('k', [])).toBe(undefined);
  });
});

onEachTier(({ create }) => {
  test('revalidations that servers make at the same moment all reach a third', async () => {
    const handlers = [create(), create()].map((cache) => handlerOn(cache));
    const third = handlerOn(create());
    for (const tag of ['0', '1']) await third.set(`/${tag}`, page('old', tag), {});
    expect(await htmlOf(third, '/0')).toBe('old');
    await Promise.all(handlers.map((handler, i) => handler.revalidateTag(`${i}`)));
    await eventually(async () => [await htmlOf(third, '/0'), await htmlOf(third, '/1')]).toEqual([
      undefined,
      undefined,
    ]);
  });

  test('a server writes its revalidations again when the tier has lost them', async () => {
    const [cache, other] = [create(), create()];
    const handler = handlerOn(cache, build(BUILT));
    await handler.revalidateTag('a');
    other.delete(LIST);
    await other.flush();
    await eventually(() => handler.get('/', PAGE).then(() => other.fetch(LIST))).toBeDefined();
    expect(await htmlOf(handlerOn(create(), build(BUILT)), '/')).toBe(undefined);
  });
});

// The handlers without Next.js. test/integration/next.test.ts runs them in a real server.
import { AsyncLocalStorage } from 'node:async_hooks';
import { randomBytes } from 'node:crypto';
import { cpSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname } from 'node:path';
import { TieredCache } from 'coldpack';
import * as adapter from 'coldpack/next';
import { beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { fakeTier } from '../support/shared.js';
import { eventually } from './shared-setup.js';
import { onEachTier } from './tiers.js';

const { cacheHandler, useCacheHandler } = adapter;
const isList = (key) => key.startsWith('next:revalidations');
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

/** The folder of a build with these pages, and the private modules that the adapter loads from Next.js. */
function build({ id = 'one', config = '{}', built = {}, manifest = {}, version = '16.3.0', hasNext = true } = {}) {
  const home = mkdtempSync(`${tmpdir()}/coldpack-next-`);
  onTestFinished(() => rmSync(home, { recursive: true }));
  const lib = 'node_modules/next/dist/server/lib';
  const modules = {
    'node_modules/next/package.json': JSON.stringify({ version }),
    [`${lib}/node-fs-methods.js`]: '',
    [`${lib}/incremental-cache/tags-manifest.external.js`]: 'exports.tagsManifest = globalThis.tagsManifest',
    // Each file is as new as in a copy that was made just now.
    [`${lib}/incremental-cache/file-system-cache.js`]: `const built = ${JSON.stringify(built)};
      exports.default = class {
        async get(key) { return built[key] ? { value: built[key], lastModified: Date.now() + 1e7 } : null }
      }`,
  };
  const files = {
    '.next/BUILD_ID': id,
    '.next/required-server-files.json': config,
    '.next/prerender-manifest.json': JSON.stringify(manifest),
    '.next/server/page.js': '',
    ...Object.fromEntries(Object.values(built).map((page, i) => [`.next/server/app/${i}.meta`, JSON.stringify(page)])),
  };
  for (const [name, text] of Object.entries({ ...files, ...(hasNext && modules) })) {
    mkdirSync(dirname(`${home}/${name}`), { recursive: true });
    writeFileSync(`${home}/${name}`, text);
  }
  globalThis.tagsManifest = new Map();
  return { serverDistDir: `${home}/.next/server` };
}

/** The same, from a `next build` that had the handler. */
function stampedBuild(options) {
  const folder = build(options);
  vi.stubEnv('NEXT_PHASE', 'phase-production-build');
  handlerOn(newCache(), folder);
  vi.unstubAllEnvs();
  return folder;
}

function copyOf({ serverDistDir }) {
  const copy = build();
  cpSync(`${serverDistDir}/../..`, `${copy.serverDistDir}/../..`, { recursive: true });
  return copy;
}

/** More than the lists have room for. */
const flood = (handler, name = 'tag') =>
  handler.revalidateTag(Array.from({ length: 25_000 }, (_, i) => `${name} ${i}`));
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

  describe("a page that Next.js would begin with its route's shell, which has the build's data", () => {
    const PPR = { ...PAGE, isRoutePPREnabled: true };
    const EXPIRED = { lastModified: -1 };

    test('is left to the shell only until it has been rendered, also after a restart', async () => {
      const [cache, folder] = [newCache(), build()];
      const handler = handlerOn(cache, folder);
      expect(await handler.get('/shop/7', PPR)).toBe(null);
      await handler.set('/shop/7', page('new'), PPR);
      cache.clear();
      for (const each of [handler, handlerOn(newCache(), copyOf(folder))]) {
        expect(await each.get('/shop/7', PPR)).toMatchObject(EXPIRED);
        expect(await each.get('/shop/8', PPR)).toBe(null);
      }
    });

    test('is remembered where no file can be written', async () => {
      const [cache, folder] = [newCache(), build()];
      writeFileSync(`${folder.serverDistDir}/coldpack`, '');
      const handler = handlerOn(cache, folder);
      await handler.set('/shop/7', page('new'), PPR);
      cache.clear();
      expect(await handler.get('/shop/7', PPR)).toMatchObject(EXPIRED);
    });

    test("is remembered by a server that has only served another's", async () => {
      const cache = newCache();
      await handlerOn(cache).set('/shop/7', page('new'), PPR);
      const other = handlerOn(cache);
      expect(await htmlOf(other, '/shop/7', PPR)).toBe('new');
      cache.clear();
      expect(await other.get('/shop/7', PPR)).toMatchObject(EXPIRED);
    });

    test("is not left to the shell by a server that first meets another's after a revalidation", async () => {
      const cache = newCache();
      const [first, other] = [handlerOn(cache), handlerOn(cache)];
      await first.set('/shop/7', page('new'), PPR);
      await first.revalidateTag('a');
      expect(await other.get('/shop/7', PPR)).toMatchObject(EXPIRED);
    });
  });

  test('builds with the same files share nothing, and copies of one build share all', async () => {
    const [cache, folder] = [newCache(), stampedBuild()];
    await handlerOn(cache, folder).set('/', page('one'), {});
    await useCacheHandler(cache).set('k', result('one'));
    expect(await htmlOf(handlerOn(cache, stampedBuild()), '/')).toBe(undefined);
    expect(await useCacheHandler(cache).get('k', [])).toBe(undefined);
    expect(await htmlOf(handlerOn(cache, copyOf(folder)), '/')).toBe('one');
    expect(await textOf(await useCacheHandler(cache).get('k', []))).toBe('one');
  });

  test('builds that were made without the handler are told apart by their files', async () => {
    const cache = newCache();
    await handlerOn(cache, build(BUILT)).set('/other', page('one'), {});
    const rebuilt = build({ built: { '/': { ...BUILT.built['/'], html: 'built again' } } });
    expect(await htmlOf(handlerOn(cache, rebuilt), '/other')).toBe(undefined);
  });

  test.each([build, stampedBuild])('a copy of the folder serves no page that was revalidated (%#)', async (make) => {
    const folder = make(BUILT);
    await handlerOn(newCache(), folder).revalidateTag('a');
    expect(await htmlOf(handlerOn(newCache(), copyOf(folder)), '/')).toBe(undefined);
  });

  test('a revalidation reaches a build whose clock was ahead, and not a build that came later', async () => {
    const cache = newCache();
    time += 60_000;
    const ahead = stampedBuild(BUILT);
    time -= 60_000;
    const handler = handlerOn(cache, ahead);
    await handler.revalidateTag('a');
    expect(await htmlOf(handler, '/')).toBe(undefined);
    time += 120_000;
    expect(await htmlOf(handlerOn(cache, stampedBuild(BUILT)), '/')).toBe('built');
  });

  test('a page whose tag is revalidated while it is rendered is not served again', async () => {
    const [Handler, folder] = [cacheHandler(newCache()), build()];
    const rendering = new Handler(folder);
    await rendering.get('/', PAGE);
    await new Handler(folder).revalidateTag('a');
    await rendering.set('/', page('old'), {});
    expect(await htmlOf(new Handler(folder), '/')).toBe(undefined);
  });

  test('any number of other tags neither expires a page from the build nor revives a page', async () => {
    const built = { ...BUILT.built, '/revalidated': page('built', 'b'), '/replaced': page('built', 'c') };
    const [cache, folder] = [newCache(), stampedBuild({ built })];
    const handler = handlerOn(cache, folder);
    await handler.set('/replaced', page('new', 'c'), {});
    cache.clear();
    await handler.set('/rendered', page('old', 'd'), {});
    await handler.revalidateTag(['b', 'd']);
    await flood(handler);
    for (const each of [handler, handlerOn(newCache(), folder)]) {
      expect(await htmlOf(each, '/')).toBe('built');
      for (const key of ['/revalidated', '/replaced', '/rendered'])
        expect(await htmlOf(each, key), key).toBe(undefined);
    }
    await handler.set('/rendered', page('new', 'd'), {});
    expect(await htmlOf(handler, '/rendered')).toBe('new');
  });

  test('a revalidation writes one list, which does not grow with the number before it', async () => {
    const shared = fakeTier();
    const handler = handlerOn(newCache({ shared }));
    const write = vi.spyOn(shared.link, 'write');
    for (const name of ['first', 'second', 'third']) {
      await flood(handler, name);
      write.mockClear();
      await handler.revalidateTag('one more');
      expect(write).toHaveBeenCalledOnce();
      expect(write.mock.calls[0][1].blob.length).toBeLessThan(10_000);
    }
  });

  test("a tag that another build's server has dropped still expires a page from the build", async () => {
    const [shared, waiting] = [new Map(), stampedBuild(BUILT)];
    const running = handlerOn(newCache({ shared: fakeTier(shared) }), stampedBuild());
    await running.revalidateTag('a');
    await flood(running);
    expect(await htmlOf(handlerOn(newCache({ shared: fakeTier(shared) }), waiting), '/')).toBe(undefined);
  });

  describe('a page that Next.js would not render on a miss', () => {
    const manifest = {
      routes: { '/docs/é': { srcRoute: '/docs/[name]', dataRoute: '/docs/é.rsc' } },
      dynamicRoutes: { '/docs/[name]': { fallback: false } },
      notFoundRoutes: ['/draft'],
      preview: { previewModeId: 'secret' },
    };
    const KEY = '/route-cache/APP_PAGE/0f/$/docs/é';
    const PAGES = { kind: 'PAGES' };

    async function evicted(version) {
      const cache = newCache();
      const [Handler, folder] = [cacheHandler(cache), build({ built: { [KEY]: page('built') }, manifest, version })];
      await new Handler(folder).set(KEY, page('new'), PAGE);
      cache.clear();
      return (_requestHeaders) => new Handler({ ...folder, _requestHeaders });
    }

    function serveOnDemand(revalidate) {
      vi.stubGlobal(Symbol.for('@next/router-server-methods'), {
        '': { nextConfig: { basePath: '/base' }, revalidate },
      });
      onTestFinished(() => vi.unstubAllGlobals());
    }

    test('is given as expired, and that entry is not stored if the render fails', async () => {
      const handler = (await evicted('16.10.0'))();
      const { value, lastModified } = await handler.get(KEY, PAGE);
      expect(lastModified).toBe(-1);
      await handler.set(KEY, value, PAGE);
      expect(await handler.get(KEY, PAGE)).toMatchObject({ lastModified: -1 });
    });

    test('is rendered on demand by a version that would serve an expired entry', async () => {
      const handlerFor = await evicted('15.5.0');
      serveOnDemand(async ({ urlPath, revalidateHeaders }) => {
        expect(await handlerFor(revalidateHeaders).get(KEY, PAGE)).toMatchObject({ lastModified: -1 });
        await handlerFor(revalidateHeaders).set(KEY, page(urlPath), PAGE);
      });
      expect(await htmlOf(handlerFor(), KEY)).toBe('/base/docs/%C3%A9');
    });

    test('fails its request there if the render fails', async () => {
      const handlerFor = await evicted('16.0.0');
      serveOnDemand(() => Promise.reject(new Error('Invalid response 500')));
      await expect(handlerFor().get(KEY, PAGE)).rejects.toThrow('could not have /docs/é rendered again');
    });

    test("is left to the build's 404 only until it has been published", async () => {
      const cache = newCache();
      const handler = handlerOn(cache, build({ manifest }));
      await handler.set('/draft', null, PAGES);
      cache.clear();
      expect(await handler.get('/draft', PAGES)).toBe(null);
      await handler.set('/draft', { kind: 'PAGES', html: 'published' }, PAGES);
      cache.clear();
      expect(await handler.get('/draft', PAGES)).toMatchObject({ lastModified: -1 });
    });
  });

  test('entries that outlive the list of revalidations are not trusted', async () => {
    const shared = new Map();
    const restarted = () => handlerOn(newCache({ shared: fakeTier(shared) }));
    const first = restarted();
    await first.set('/', page('old'), {});
    await first.revalidateTag('c');
    expect(await htmlOf(restarted(), '/')).toBe('old');
    for (const key of shared.keys()) if (isList(key)) shared.delete(key);
    expect(await htmlOf(restarted(), '/')).toBe(undefined);
  });

  test('props are cached as the JSON that Next.js makes of them', async () => {
    class Price {
      toJSON = () => '1.50';
    }
    const handler = handlerOn(newCache());
    await handler.set('/', { kind: 'PAGES', html: 'text', pageData: { price: new Price(), draw() {} } }, {});
    expect((await handler.get('/', PAGE)).value.pageData).toEqual({ price: '1.50' });
  });

  test('a value that cannot be cached is a warning, and the older one goes', async () => {
    const handler = handlerOn(newCache());
    await handler.set('/', page('old'), {});
    await handler.set('/', { kind: 'PAGES', headers: { draw() {} } }, {});
    expect(await handler.get('/', PAGE)).toBe(null);
    expect(warn.mock.calls).toEqual([[expect.stringMatching(/could not cache .*headers.draw is a function/)]]);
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

  test('no key holds an argument or a path, in the cache or in its shared tier', async () => {
    const shared = fakeTier();
    const cache = newCache({ shared });
    await handlerOn(cache).set('/reset/s3cret', page('text'), {});
    await useCacheHandler(cache).set('["build","id",["s3cret"]]', result('text'));
    const keys = [...cache.keys(), ...shared.entries.keys()].filter((key) => !isList(key));
    expect(keys).toHaveLength(4);
    expect(keys.join()).not.toContain('s3cret');
  });

  test('a burst of results leaves only a few waiting outside the budget, and keeps all that fit', async () => {
    const cache = newCache({ hotRatio: 0 });
    const [handler, setAsync] = [useCacheHandler(cache), cache.setAsync.bind(cache)];
    let [waiting, most] = [0, 0];
    vi.spyOn(cache, 'setAsync').mockImplementation((...args) => {
      most = Math.max(most, ++waiting);
      return setAsync(...args).finally(() => waiting--);
    });
    const text = randomBytes(1000).toString('hex').repeat(150);
    await Promise.all(Array.from({ length: 100 }, (_, i) => handler.set(`${i}`, result(text))));
    expect(most).toBeLessThanOrEqual(4);
    expect(cache.size).toBe(100);
  });

  test('a result that is due to be revalidated is a miss, as it is for Next.js', async () => {
    const handler = useCacheHandler(newCache());
    await handler.set('k', result('text'));
    time += 61_000;
    expect(await handler.get('k', [])).toBe(undefined);
  });

  test('Next.js 15 expires tags by another method', async () => {
    const handler = useCacheHandler(newCache());
    await handler.set('k', result('text'));
    await handler.expireTags('other', 'a');
    expect(await handler.get('k', [])).toBe(undefined);
  });

  test("its own tags and its path's make a result stale or expired, through either handler", async () => {
    const cache = newCache();
    const [pages, handler] = [handlerOn(cache), useCacheHandler(cache)];
    await handler.set('k', result('text'));
    await handler.updateTags(['path']);
    expect([await handler.get('k', ['path']), (await handler.get('k', [])).revalidate]).toEqual([undefined, 60]);
    await handler.updateTags(['a'], {});
    expect((await handler.get('k', [])).revalidate).toBe(-1);
    await pages.revalidateTag('a');
    expect(await handler.get('k', [])).toBe(undefined);
  });
});

describe("a server that has not yet heard of another's revalidation", () => {
  /** `hear` does what the tier's notice would. */
  async function behind(durations) {
    const shared = new Map();
    const [first, late] = [newCache({ shared: fakeTier(shared) }), newCache({ shared: fakeTier(shared) })];
    const [a, b] = [handlerOn(first), handlerOn(late)];
    await b.set('data', { kind: 'FETCH' }, {});
    await b.get('data', { kind: 'FETCH', tags: ['a'] });
    await a.revalidateTag('a', durations);
    return { a, b, first, late, hear: () => late.clear({ local: true }) };
  }

  async function render(handler, html) {
    await handler.get('/', PAGE);
    const data = await handler.get('data', { kind: 'FETCH', tags: ['a'] });
    return () => handler.set('/', page(data ? 'from old data' : html), {});
  }

  test('makes a page from old data that no server which has heard will serve', async () => {
    const { a, b, hear } = await behind();
    await (await render(b))();
    expect(await htmlOf(b, '/')).toBe('from old data');
    expect(await htmlOf(a, '/')).toBe(undefined);
    hear();
    expect(await htmlOf(b, '/')).toBe(undefined);
    await (await render(b, 'new'))();
    expect(await htmlOf(b, '/')).toBe('new');
  });

  test('does not vouch for a page by hearing while it renders', async () => {
    const { b, hear } = await behind();
    const finish = await render(b);
    hear();
    expect(await b.get('data', { kind: 'FETCH', tags: ['a'] })).toBe(null);
    await finish();
    expect(await htmlOf(b, '/')).toBe(undefined);
  });

  test('makes a page that is stale, if the revalidation has a profile', async () => {
    const { b, hear } = await behind({ expire: 3600 });
    await b.get('/', PAGE);
    await b.set('/', page('from old data'), {});
    hear();
    const { lastModified } = await b.get('/', PAGE);
    expect(globalThis.tagsManifest.get('a')?.stale).toBeGreaterThan(lastModified);
  });

  test.each([
    ['its own', ['a'], []],
    ["its path's", [], ['a']],
  ])('makes a cached result that expires by %s tag', async (_, tags, softTags) => {
    const { first, late } = await behind();
    const [a, b] = [useCacheHandler(first), useCacheHandler(late)];
    await b.get('k', softTags);
    await b.set('k', result('from old data', { tags }));
    expect(await a.get('k', softTags)).toBe(undefined);
    await a.set('k', result('new', { tags }));
    expect(await textOf(await a.get('k', softTags))).toBe('new');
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
    other.clear();
    await other.flush();
    const newcomer = handlerOn(create(), build(BUILT));
    await eventually(() => htmlOf(newcomer, '/')).toBe(undefined);
  });
});

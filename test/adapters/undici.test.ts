import { once } from 'node:events';
import { createServer } from 'node:http';
import { TieredCache } from 'coldpack';
import { cacheStore } from 'coldpack/undici';
import { afterEach, beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { fakeTier } from '../support/shared.js';
import { eventually } from './shared-setup.js';
import { onEachTier } from './tiers.js';

const [major, minor] = process.versions.node.split('.').map(Number);
const hasUndici8 = major > 22 || (major === 22 && minor >= 19);
const FRESH = { 'cache-control': 'max-age=60' };
const language = (name) => ({ headers: { 'Accept-Language': name } });

/** An origin on loopback. `answer` gets the request, the response, and the number of this visit. */
async function startOrigin(answer) {
  const origin = { visits: 0 };
  const server = createServer((request, response) => {
    response.sendDate = false;
    answer(request, response, ++origin.visits);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return Object.assign(origin, { url: `http://127.0.0.1:${server.address().port}` });
}

const counting = (headers) => (_, response, visit) => response.writeHead(200, headers).end(`${visit}`);
const byLanguage = (request, response, visit) =>
  response.writeHead(200, { ...FRESH, vary: 'Accept-Language' }).end(`${request.headers['accept-language']} ${visit}`);

/** Moves `Date` alone, for both undici and the cache. */
const pass = (seconds) => vi.setSystemTime(Date.now() + 1000 * seconds);

test('cacheStore refuses what is no cache', () => {
  expect(() => cacheStore({ maxBytes: 1 })).toThrow('cache must be a TieredCache, not an object');
});

describe.each(['undici', 'undici8'])('%s', (name) => {
  let undici;
  beforeEach(async ({ skip }) => {
    skip(name === 'undici8' && !hasUndici8, 'needs Node 22.19');
    undici = await import(name);
  });
  afterEach(() => vi.useRealTimers());

  function clientOf(origin, cache = new TieredCache({ maxBytes: '16MiB', hotRatio: 0 })) {
    const agent = new undici.Agent();
    onTestFinished(() => agent.destroy());
    const dispatcher = agent.compose(undici.interceptors.cache({ store: cacheStore(cache), methods: ['GET', 'HEAD'] }));
    const request = (path, options) => dispatcher.request({ origin: origin.url, path, method: 'GET', ...options });
    return { cache, agent, request, text: async (...args) => (await request(...args)).body.text() };
  }

  test.each([0, 10, 300_000])('a response of %d bytes is served again as it came', async (length) => {
    const body = Buffer.from(Array.from({ length }, (_, i) => i % 251));
    const origin = await startOrigin((_, out) => out.writeHead(404, { ...FRESH, link: ['a', 'b'] }).end(body));
    const { request } = clientOf(origin);
    for (let i = 0; i < 3; i++) {
      const response = await request('/');
      expect(response).toMatchObject({ statusCode: 404, headers: { link: ['a', 'b'] } });
      response.headers.link = 'changed by the caller';
      expect(body.equals(await response.body.bytes())).toBe(true);
    }
    expect(origin.visits).toBe(1);
  });

  test('methods, queries and very long URLs have entries of their own', async () => {
    const { text } = clientOf(await startOrigin(counting(FRESH)));
    const long = `/${'x'.repeat(5000)}`;
    const calls = [['/', { method: 'HEAD' }], ['/'], ['/?a'], [`${long}1`], [`${long}2`]];
    const answers = [];
    for (const call of [...calls, ...calls]) answers.push(await text(...call));
    expect(answers.join()).toBe(',2,3,4,5,,2,3,4,5');
  });

  test('variants that arrive at once are all kept, and a POST deletes them all and nothing else', async () => {
    const origin = await startOrigin(byLanguage);
    const { text, cache } = clientOf(origin);
    const all = () => Promise.all([language('en'), language('fr'), language(''), {}].map((each) => text('/', each)));
    const first = await all();
    expect(first.map((answer) => answer.split(' ')[0])).toEqual(['en', 'fr', '', 'undefined']);
    expect([await all(), origin.visits]).toEqual([first, 4]);
    cache.set('own', 1);
    await text('/other');
    await text('/', { method: 'POST' });
    await Promise.all([all(), text('/other')]);
    expect([origin.visits, cache.get('own')]).toEqual([10, 1]);
  });

  test('a variant outlives a later one with a shorter life', async () => {
    const origin = await startOrigin((_, out, visit) =>
      out
        .writeHead(200, { 'cache-control': `max-age=${visit === 1 ? 600 : 10}`, vary: 'accept-language' })
        .end(`${visit}`),
    );
    const { text } = clientOf(origin);
    for (const each of ['en', 'fr']) await text('/', language(each));
    pass(100);
    expect([await text('/', language('en')), await text('/', language('fr'))]).toEqual(['1', '3']);
  });

  test('a response that starts to vary replaces the one that did not', async () => {
    const origin = await startOrigin((...args) => (args[2] === 1 ? counting(FRESH) : byLanguage)(...args));
    const { text } = clientOf(origin);
    await text('/');
    await text('/', { headers: { 'accept-language': 'en', 'cache-control': 'no-cache' } });
    expect([await text('/', language('en')), await text('/', language('fr'))]).toEqual(['en 2', 'fr 3']);
  });

  test.each([{}, { vary: 'Accept' }])(
    'a variant does not come back when its replacement is evicted (%j)',
    async (vary) => {
      const origin = await startOrigin((...args) =>
        (args[2] === 2 ? counting({ ...FRESH, ...vary }) : byLanguage)(...args),
      );
      const { text, cache } = clientOf(origin);
      await text('/', language('en'));
      const [variant] = [...cache].find(([, entry]) => entry.body);
      expect(await text('/', { headers: { 'accept-language': 'en', 'cache-control': 'no-cache' } })).toBe('2');
      cache.deleteWhere((key) => key !== variant);
      await text('/', language('fr'));
      expect(await text('/', language('en'))).toBe('en 4');
    },
  );

  test('a caller that changes its chunks or its headers does not change what is cached', async () => {
    const origin = await startOrigin((_, out) => out.writeHead(200, { ...FRESH, link: ['a', 'b'] }).end('body'));
    const { request } = clientOf(origin, new TieredCache({ maxBytes: '1MiB', hotRatio: 1 }));
    for (let i = 0; i < 3; i++) {
      const { headers, body } = await request('/');
      expect(headers.link.splice(0)).toEqual(['a', 'b']);
      for await (const chunk of body) {
        expect(`${chunk}`).toBe('body');
        chunk.fill(0);
      }
    }
    expect(origin.visits).toBe(1);
  });

  test('a request is answered though its agent is closed straight after it', async () => {
    const { text, agent } = clientOf(await startOrigin(counting(FRESH)));
    const [answer] = await Promise.all([text('/'), agent.close()]);
    expect(answer).toBe('1');
  });

  test('no key, tag or value holds the URL or a header of the request', async () => {
    const origin = await startOrigin(
      counting({ 'cache-control': 'public, max-age=60', vary: 'Cookie, Authorization' }),
    );
    const shared = fakeTier();
    const { text, cache } = clientOf(origin, new TieredCache({ maxBytes: '1MiB', shared }));
    const ask = (cookie) => text('/s3cret?key=s3cret', { headers: { cookie, authorization: 'Bearer s3cret' } });
    expect([await ask('a=s3cret'), await ask('b=s3cret'), await ask('a=s3cret')]).toEqual(['1', '2', '1']);
    expect(shared.entries.size).toBe(3);
    expect(JSON.stringify([...cache, ...shared.entries])).not.toContain('s3cret');
  });

  async function startValidating(cacheControl) {
    const asked = [];
    const origin = await startOrigin(({ headers }, out, visit) => {
      asked.push(headers['if-none-match']);
      out.writeHead(asked.at(-1) ? 304 : 200, { etag: '"a"', ...(cacheControl(visit) ?? {}) }).end(`body ${visit}`);
    });
    return Object.assign(origin, { asked });
  }

  test.each([
    ['system', undefined],
    ['stopped', () => 0],
  ])('a stale response is revalidated until deleteAt, and is then gone (%s clock)', async (_, now) => {
    const origin = await startValidating((visit) => (visit === 1 ? FRESH : {}));
    const { text, cache } = clientOf(origin, new TieredCache({ maxBytes: '1MiB', now }));
    await text('/');
    pass(90);
    expect(await text('/')).toBe('body 1');
    pass(90);
    expect(cache.purgeExpired()).toBe(now ? 0 : 1);
    expect(await cacheStore(cache).get({ origin: origin.url, path: '/', method: 'GET' })).toBeUndefined();
    expect([await text('/'), origin.asked]).toEqual(['body 3', [undefined, '"a"', undefined]]);
  });

  test('a 304 in the background makes the stored body fresh again', async () => {
    const origin = await startValidating(() => ({ 'cache-control': 'max-age=60, stale-while-revalidate=600' }));
    const { text, cache } = clientOf(origin);
    await text('/');
    pass(90);
    expect(await text('/')).toBe('body 1');
    await eventually(() => [...cache.values()][0].staleAt).toBeGreaterThan(Date.now());
    expect([await text('/'), origin.asked]).toEqual(['body 1', [undefined, '"a"']]);
  });

  /** Sends half of the first response, and leaves the rest to the test. */
  async function startHalfway() {
    let first;
    const origin = await startOrigin((_, out, visit) => {
      out.writeHead(200, FRESH);
      if (visit > 1) return out.end(`${visit}`);
      first = out;
      out.write('half');
    });
    const client = clientOf(origin);
    const abort = new AbortController();
    const { body } = await client.request('/', { signal: abort.signal });
    return { ...client, first, abort, reading: body.text() };
  }

  test.each([
    ['is cut off', ({ first }) => first.destroy()],
    ['is aborted', ({ abort }) => abort.abort()],
  ])('a body that %s is not stored', async (_, end) => {
    const halfway = await startHalfway();
    end(halfway);
    await expect(halfway.reading).rejects.toThrow();
    expect([halfway.cache.size, await halfway.text('/')]).toEqual([0, '2']);
  });

  test('a body that is arriving holds up no other request, and is not stored after a POST', async () => {
    const { text, first, reading } = await startHalfway();
    expect(await text('/')).toBe('2');
    await text('/', { method: 'POST' });
    first.end(' and half');
    expect([await reading, await text('/')]).toEqual(['half and half', '4']);
  });

  test('a body of more than a sixteenth of the budget is passed on, and takes the older one away', async () => {
    const lengths = [2 ** 20, 2 ** 20 + 1, 5 * 2 ** 20];
    const origin = await startOrigin((_, out, visit) => out.writeHead(200, FRESH).end('x'.repeat(lengths[visit - 1])));
    const { text, cache } = clientOf(origin);
    const got = [];
    for (const headers of [{}, {}, { 'cache-control': 'no-cache' }, {}])
      got.push((await text('/', { headers })).length);
    expect([got, cache.size]).toEqual([[lengths[0], ...lengths], 0]);
  });

  test.each([true, false])(
    'a response that cannot be stored still answers its request (strict: %s)',
    async (strict) => {
      const breaks = () => {
        throw new Error('out of order');
      };
      const compressor = { name: 'broken', compress: breaks, decompress: breaks };
      const onError = vi.fn();
      const body = 'text '.repeat(1e5);
      const origin = await startOrigin((_, out) => out.writeHead(200, FRESH).end(body));
      const { text, cache } = clientOf(
        origin,
        new TieredCache({ maxBytes: '16MiB', hotRatio: 0, compressor, strict, onError }),
      );
      expect(await text('/')).toBe(body);
      await cache.flush();
      expect([cache.size, onError.mock.calls.length]).toEqual([0, strict ? 0 : 1]);
    },
  );

  onEachTier(({ create, count }) => {
    test('clients share their variants, and one that never held them deletes them all', async () => {
      const origin = await startOrigin(byLanguage);
      const [a, b, c, d] = [create(), create(), create(), create()].map((cache) => clientOf(origin, cache));
      const written = await Promise.all([a.text('/', language('en')), b.text('/', language('fr'))]);
      await Promise.all([a.cache.flush(), b.cache.flush()]);
      expect([await c.text('/', language('en')), await c.text('/', language('fr'))]).toEqual(written);
      await d.text('/', { method: 'POST' });
      await d.cache.flush();
      expect([origin.visits, await count()]).toEqual([3, 0]);
      await eventually(() => [a, b, c].flatMap(({ cache }) => [...cache.keys()])).toEqual([]);
    });
  });
});

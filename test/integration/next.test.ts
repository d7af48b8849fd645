// The app in examples/next, with the packed package. It installs Next.js, so it runs only where .ci/run asks.
import { existsSync, mkdtempSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, inject, onTestFinished, test } from 'vitest';
import { RedisServer } from '../../bench/lib/redis-server.js';
import { findProgram, hasSqlite } from '../support/needs.js';
import { run } from '../support/programs.js';
import { Comparison } from './next-comparison.js';
import { Example, edit, post } from './next-example.js';

const { home, tarball, app: consumer } = inject('packed') ?? {};
const IMAGE = '/_next/image?url=%2Ftiles.png&w=64&q=75';
const STAMP = /made by \w+ [\w-]{36}/g;

const examples = {};
const eventually = (read) => expect.poll(read, { timeout: 30_000, interval: 25 });

/** `stamp` tells one rendering from another. /live has three: of a fetch, and of each kind of 'use cache'. */
async function visit(server, path, headers) {
  const response = await fetch(server.url + path, { headers });
  const body = await response.text();
  expect(response.status, server.log).toBe(200);
  const stamps = [...new Set(body.match(STAMP))];
  return { state: response.headers.get('x-nextjs-cache'), stamp: stamps.join(), stamps };
}

const revalidate = (server, query) => post(server, '/api/revalidate', query);

/** Next.js answers before it has stored or revalidated. So this gives the first visit that passes a check. */
async function firstVisit(server, path, passes) {
  let seen;
  await eventually(async () => {
    seen = await visit(server, path);
    return passes(seen);
  }).toBe(true);
  return seen;
}
const cached = (server, path) => firstVisit(server, path, ({ state }) => state === 'HIT');
const uncached = (server, path) => firstVisit(server, path, ({ state }) => state !== 'HIT');
const renewed = (server, path, old) =>
  firstVisit(server, path, ({ stamps }) => stamps.every((stamp) => !old.stamps.includes(stamp)));

async function start(env, folder = examples[16].deploy(), atEnd = onTestFinished) {
  const server = examples[16].serve(folder, env);
  atEnd(() => server.stop());
  return server.start();
}

async function restart(server) {
  await server.stop();
  await server.start();
}

/** Each makes an empty tier, and gives the environment that names it. */
const TIERS = {
  disk: () => ({ CACHE_FOLDER: mkdtempSync(`${home}/disk-`) }),
  async redis(atEnd) {
    const redis = await new RedisServer().start();
    atEnd(() => redis.stop());
    return { REDIS_URL: `redis://127.0.0.1:${redis.port}` };
  },
};

describe.runIf(tarball)('the Next.js example', { timeout: 300_000 }, () => {
  beforeAll(async () => {
    for (const major of [15, 16]) examples[major] = new Example(major, `${home}/next-${major}`);
    await Promise.all(Object.values(examples).map((each) => each.install(consumer, tarball).then(() => each.build())));
  }, 900_000);
  afterAll(() => {
    for (const each of Object.values(examples)) each.origin.close();
  });

  test('a project that does not ask for Next.js does not get it', () => {
    expect(existsSync(`${consumer}/node_modules/next`)).toBe(false);
  });

  test('one server serves the build, and caches pages, fetches, images and "use cache" in memory', async () => {
    const folder = examples[16].deploy();
    const files = () => run(folder, 'find', '.next', '-type', 'f').trim().split('\n');
    const before = files();
    const server = await start({}, folder);
    for (const path of ['/posts/5', '/feed', '/classic/1']) {
      expect(await visit(server, path)).toMatchObject({ state: 'HIT', stamp: expect.stringContaining('by build') });
    }
    for (const path of ['/posts/100', '/classic/100']) {
      const { stamp } = await visit(server, path);
      expect(await cached(server, path)).toMatchObject({ stamp, stamps: [expect.stringContaining('by server')] });
    }
    expect((await visit(server, '/posts/100', { rsc: '1' })).stamp).toBe((await visit(server, '/posts/100')).stamp);
    const live = await visit(server, '/live');
    expect(live.stamps).toHaveLength(3);
    expect(await visit(server, '/live')).toEqual(live);
    expect((await visit(server, IMAGE)).state).toBe('MISS');
    await cached(server, IMAGE);
    expect(files().sort()).toEqual([...before, '.next/server/coldpack/served'].sort());
    expect(server.log).not.toMatch(/coldpack could|coldpack does|Error/);
  });

  test.for([15, 16])('inside Next.js %d, which wraps Date, a cache stores dates', async (major) => {
    const server = await examples[major].serve(examples[major].deploy()).start();
    onTestFinished(() => server.stop());
    const dates = await (await fetch(`${server.url}/api/dates`)).json();
    expect(dates).toEqual({ bundled: '1970-01-01T00:00:00.007Z', external: '1970-01-01T00:00:00.007Z' });
  });

  test('a revalidated page from the build comes back neither after eviction nor after a restart', async () => {
    const folder = examples[16].deploy();
    edit(`${folder}/cache/cache.cjs`, 'new TieredCache({', 'new TieredCache({ maxEntries: 4,');
    const server = await start({}, folder);
    const built = await visit(server, '/posts/5');
    await revalidate(server, { path: '/posts/5' });
    await renewed(server, '/posts/5', built);
    await cached(server, '/posts/5');
    // Until it has been evicted, since a rendering in the background may store it again.
    const stamps = [];
    await eventually(async () => {
      for (const id of [2, 3, 4, 6, 7]) await visit(server, `/posts/${id}`);
      const { state, stamp } = await visit(server, '/posts/5');
      stamps.push(stamp);
      return state;
    }).not.toBe('HIT');
    expect(stamps).toEqual(stamps.map(() => expect.stringContaining('by server')));
    await restart(server);
    for (const path of ['/posts/5', '/posts/100']) expect((await visit(server, path)).stamp).toContain('by server');
    expect((await visit(server, '/posts/2')).stamp).toContain('by build');
  });

  test("a page that is no longer cached gets neither the data nor the status of its route's shell", async () => {
    const server = await start();
    const statusOf = async (path) => {
      const response = await fetch(server.url + path);
      await response.text();
      return response.status;
    };
    const madeBy = (maker) => Array(2).fill(expect.stringContaining(`by ${maker}`));
    expect((await visit(server, '/shop/100')).stamps).toEqual(madeBy('build'));
    expect((await cached(server, '/shop/100')).stamps).toEqual(madeBy('server'));
    await eventually(() => statusOf('/shop/none')).toBe(404);
    await restart(server);
    expect((await visit(server, '/shop/100')).stamps).toEqual(madeBy('server'));
    expect(await statusOf('/shop/none')).toBe(404);
    expect((await visit(server, '/shop/101')).stamps).toEqual(madeBy('build'));
  });

  describe.for(Object.keys(TIERS))('two servers on %s', (name) => {
    const stops = [];
    const atEnd = (stop) => stops.unshift(stop);
    afterAll(async () => {
      for (const stop of stops) await stop();
    });

    /** These tests have one pair of servers, which the last of them stops. */
    let pair;
    async function twoServers(skip) {
      skip(name === 'redis' && !findProgram('redis-server'), 'needs redis-server');
      skip(name === 'disk' && !hasSqlite, 'needs Node 22, or "npm rebuild better-sqlite3"');
      if (pair) return pair;
      const env = await TIERS[name](atEnd);
      pair = [...(await Promise.all([0, 1].map(() => start(env, undefined, atEnd)))), env];
      return pair;
    }

    test('share pages, fetches, images and "use cache"', async ({ skip }) => {
      const [a, b] = await twoServers(skip);
      const paths = ['/live', '/posts/100', '/classic/100', IMAGE];
      const made = [await visit(a, '/live')];
      for (const path of paths.slice(1)) made.push(await cached(a, path));
      // Writes are shared in the background. Once a later revalidation has come through, so have they.
      const built = await visit(b, '/feed');
      await revalidate(a, { tag: 'feed' });
      await renewed(b, '/feed', built);
      for (const [i, path] of paths.entries()) expect(await visit(b, path)).toEqual(made[i]);
    });

    test('share revalidations, at once and in the background', async ({ skip }) => {
      const [a, b] = await twoServers(skip);
      const cases = [
        ['/posts/5', { path: '/posts/5' }],
        ['/posts/2', { tag: 'post-2' }],
        ['/posts/3', { tag: 'post-3', profile: 'max' }],
        ['/posts/101', { path: '/posts/101' }],
        ['/posts/102', { tag: 'post-102' }],
        ['/posts/103', { tag: 'post-103', profile: 'max' }],
        ['/feed', { tag: 'feed', profile: 'max' }],
        ['/feed', { path: '/feed' }],
      ];
      for (const [path, query] of cases) {
        const old = await cached(b, path);
        await revalidate(a, query);
        const next = await uncached(b, path);
        if (query.profile) expect(next, path).toEqual({ ...old, state: 'STALE' });
        else expect(next.stamp, path).not.toBe(old.stamp);
        await renewed(b, path, old);
        await eventually(async () => (await cached(a, path)).stamp === (await cached(b, path)).stamp).toBe(true);
        expect((await visit(a, path)).stamp).not.toBe(old.stamp);
      }
      for (const query of [{ tag: 'news' }, { path: '/live' }, { tag: 'news', profile: 'max' }]) {
        const old = await visit(b, '/live');
        await revalidate(a, query);
        expect((await renewed(b, '/live', old)).stamps).toHaveLength(3);
      }
      expect((await visit(b, '/posts/4')).stamp).toContain('by build');
      expect(a.log + b.log).not.toMatch(/coldpack could|coldpack does|Error/);
    });

    test('keep pages and revalidations through a restart, and tell a new server', async ({ skip }) => {
      const [a, b, env] = await twoServers(skip);
      const page = await cached(a, '/posts/100');
      const built = await cached(b, '/feed');
      await revalidate(a, { tag: 'post-7' });
      await revalidate(a, { tag: 'post-8', profile: 'max' });
      await revalidate(a, { tag: 'feed' });
      await renewed(b, '/feed', built);
      await b.stop();
      await restart(a);
      expect(await visit(a, '/posts/100')).toEqual(page);
      expect((await visit(a, '/posts/6')).stamp).toContain('by build');
      await a.stop();
      const c = await start(env);
      expect((await visit(c, '/posts/7')).stamp).toContain('by server');
      expect(await visit(c, '/posts/8')).toMatchObject({ state: 'STALE', stamp: expect.stringContaining('by build') });
    });
  });

  // Last, since it builds the examples again.
  test.concurrent.for([15, 16])(
    'Next.js %d gives what it does with its own cache, and never an older page',
    { timeout: 900_000 },
    async (major, { onTestFinished }) => {
      const comparison = new Comparison(examples[major], hasSqlite && TIERS.disk());
      onTestFinished(() => comparison.stop());
      await comparison.run();
      await comparison.rebuild();
      await comparison.run();
    },
  );
});

// Times, counts and sizes as people type them.
import { LRU, memoize, TieredCache } from 'coldpack';
import { threadHub, threadTier } from 'coldpack/threads';
import { expect, onTestFinished, test, vi } from 'vitest';
import { collect, record } from '../support/data.js';

const create = (options) => new TieredCache({ maxBytes: '1MiB', now: () => 0, ...options });

test.each([
  ['250ms', 250],
  ['30s', 30_000],
  ['1.1 S', 1100],
  ['5M', 300_000],
  ['1.5h', 5_400_000],
  ['\ufeff2\u00a0Days\r\n', 172_800_000],
  ['1 week', 604_800_000],
  ['Infinity', undefined],
])('the time %j is read wherever a ttl is taken', async (ttl, ms) => {
  const [plain, own, byValue] = [create(), create({ ttl }), create({ ttl: () => ttl })];
  for (const cache of [own, byValue]) cache.set('set', 1);
  plain.set('set', 1, Object.freeze({ ttl }));
  await plain.setAsync('setAsync', 1, { ttl });
  await plain.fetch('fetch', () => 1, { ttl });
  const expiries = [plain, own, byValue].flatMap((cache) => [...cache.keys()].map((key) => cache.info(key).expiresAt));
  expect(expiries).toEqual(Array(5).fill(ms));
});

test('so are the other times', async () => {
  let time = 0;
  const hub = threadHub({ maxBytes: '1MiB' });
  onTestFinished(() => hub.close());
  const shared = threadTier(hub.handle, { loadWait: '2s' });
  const cache = create({
    maxIdle: '1s',
    staleIfError: '1m',
    staleWhileRevalidate: '0',
    loadTimeout: '5ms',
    now: () => time,
    shared,
  });
  cache.set('k', 'stale');
  await shared.close();
  time = 30_000;
  expect(await cache.fetch('k', () => new Promise(() => {}))).toBe('stale');
  await expect(cache.fetch('other', () => new Promise(() => {}), { loadTimeout: '2 ms' })).rejects.toThrow(
    'loadTimeout, 2 ms',
  );
});

test('a count may be text', () => {
  const [cache, lru] = [create({ maxEntries: ' 2 ', workers: '0', hotRatio: '0.5' }), new LRU({ maxEntries: '2' })];
  const double = memoize((n) => 2 * n, { maxEntries: '2' });
  for (const key of [1, 2, 3, 1]) for (const each of [cache, lru]) each.set(key, double(key));
  expect(cache.size).toBe(2);
  expect(lru.size).toBe(2);
  expect(double.stats().misses).toBe(4);
  cache.resize({ maxEntries: '1' });
  expect(cache.stats().limits).toMatchObject({ maxEntries: 1, hotRatio: 0.5 });
});

test.each([
  [{ ttl: '60' }, 'ttl "60" is ambiguous: write "60s" or "60ms"'],
  [{ ttl: '1,5h' }, 'ttl "1,5h" is ambiguous: write "1.5h"'],
  [{ ttl: '1 month' }, 'ttl "1 month" has an unknown unit'],
  [{ ttl: '-5s' }, 'ttl must be a number of milliseconds, 0 or more, or text such as "30s", not "-5s"'],
  [{ maxEntries: '' }, 'maxEntries must be a whole number'],
  [{ maxEntries: '10k' }, 'maxEntries must be a whole number'],
  [{ maxEntries: '1,000' }, 'maxEntries "1,000" is ambiguous: write "1.000" or "1000"'],
  [{ maxBytes: '1,048,576' }, 'maxBytes "1,048,576" is ambiguous: write "1048576"'],
  [{ maxBytes: 0.25 }, 'Write "25%"'],
  [{ maxRss: 90 }, 'write "90%" or "90MiB"'],
  [{ maxRss: 0.9 }, 'write "90%"'],
  [{ maxRss: '512' }, 'write "512MiB"'],
  [{ version: 2 }, 'version must be a string'],
])('%j is refused with the cure', (options, message) => {
  expect(() => create(options)).toThrow(message);
});

test('a maxBytes that was meant as MiB is reported once, with or without onError', () => {
  const [onError, warn] = [vi.fn(), vi.spyOn(console, 'warn').mockImplementation(() => {})];
  onTestFinished(() => warn.mockRestore());
  for (const cache of [create({ maxBytes: 256, onError }), create({ maxBytes: '256' })])
    for (let key = 0; key < 3; key++) cache.set(key, record(key));
  expect(onError.mock.calls.map(([{ message }]) => message)).toEqual([expect.stringContaining('write "256MiB"')]);
  expect(warn.mock.calls).toEqual([[expect.stringContaining('write "256MiB"')]]);
});

test("a dump's entries are of one version, and have no more life than the reader's ttl unless their call gave them one", async () => {
  const source = create({ version: 'a' });
  source.set('plain', 1, { tags: ['t'] });
  source.set('own', 1, { ttl: '1h' });
  const dump = await collect(source.dump());
  expect(await create().load(dump)).toBe(0);
  expect(await create({ version: 'b' }).load(dump)).toBe(0);
  for (const ttl of ['1m', (value) => 60_000 * value]) {
    const [first, second] = [create({ version: 'a' }), create({ version: 'a', ttl })];
    await first.load(dump);
    await second.load(first.dump());
    expect(second.info('plain')).toMatchObject({ expiresAt: 60_000, tags: ['t'] });
    expect(second.info('own').expiresAt).toBe(3_600_000);
  }
});

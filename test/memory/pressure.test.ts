// maxRss among garbage, bursts, other processes and walks over all keys.
import { TieredCache } from 'coldpack';
import { beforeEach, expect, test, vi } from 'vitest';
import { platform } from '#platform';
import { Ceiling } from '../../tiers/memory/ceiling.js';
import { deferred, KiB, MiB, noise, photo, retained, tick as turn } from '../support/data.js';
import { fakeTier } from '../support/shared.js';
import { CEILING, Process, tick } from './process.js';

let world;
beforeEach(() => {
  world = new Process();
  return () => world.end();
});

const room = () => CEILING - world.host;

test('a young generation that V8 would let grow to the ceiling is held back, and the cache stays level', () => {
  const maxRss = 2 * CEILING;
  const cache = world.create({ maxRss });
  const makeGarbage = () => {
    world.young = (world.young + 100 * KiB) % world.youngLimit;
  };
  const held = [1, 2, 3].map(() => world.fill(cache, 800, noise(100 * KiB), makeGarbage));
  expect(world.peak).toBeLessThanOrEqual(maxRss);
  expect(Math.min(...held)).toBeGreaterThan(0.4 * (maxRss - world.host));
  expect(held[2] / held[0]).toBeGreaterThan(0.9);
});

test('the pages of a heap that has shrunk go back to the cache', () => {
  const cache = world.create({ hotRatio: 0 });
  const fill = () => world.fill(cache, 600, noise(200 * KiB));
  const full = fill();
  world.objects = 30 * MiB;
  expect(fill()).toBeLessThan(0.4 * full);
  world.objects = 0;
  expect(fill()).toBeGreaterThan(0.6 * full);
});

test('garbage that calls leave behind, and that no value accounts for, does not drain the cache', async () => {
  const cache = world.create({ shared: fakeTier() });
  const full = world.fill(cache, 600);
  for (let key = 0; key < 12_000; key++) {
    await cache.fetch(`tiny ${key}`, () => key);
    world.old += 8 * KiB;
  }
  expect(world.peak).toBeLessThanOrEqual(CEILING);
  expect(cache.stats().bytes.total).toBeGreaterThan(0.55 * full);
});

test('in a burst, loaded values that cannot wait are answered and not kept, and calm traffic fills the cache again', async () => {
  const cache = world.create();
  const { data } = photo(1024, 1024);
  const origin = deferred();
  let waiting = 0;
  const burst = Array.from({ length: 200 }, async (_, key) => {
    const value = await cache.fetch(key, () => origin.promise);
    waiting--;
    return value;
  });
  waiting = burst.length;
  origin.resolve(data);
  await turn();
  expect(waiting * data.length).toBeLessThanOrEqual(room() / 4);
  expect(new Set(await Promise.all(burst))).toEqual(new Set([data]));
  await cache.flush();
  expect(cache.stats().refusals).toBeGreaterThan(150);
  expect(world.fill(cache, 1500)).toBeGreaterThan(0.4 * room());
  expect(world.peak).toBeLessThanOrEqual(CEILING);
});

test('a burst of setAsync loses nothing, and little of it waits uncharged', async () => {
  const cache = world.create();
  const writes = Array.from({ length: 40 }, (_, key) => cache.setAsync(key, new Uint8Array(4 * MiB).fill(key)));
  const { hot, cold } = cache.stats().entries;
  expect(cache.size - hot - cold).toBeLessThanOrEqual(2);
  expect(await Promise.all(writes)).toEqual(Array(40).fill(true));
  expect(cache.size).toBe(40);
});

test('processes that each have a percentage stay within it together, and level out', () => {
  const [limit, host] = [200 * MiB, 20 * MiB];
  let held = [0, 0, 0, 0];
  const used = () => held.reduce((sum, own) => sum + own + host, 0);
  platform.container.mockReturnValue({ limit, used });
  const ceilings = held.map(() => new Ceiling(0.9 * limit, true));
  for (let step = 0; step < 3000; step++) {
    for (const [i, ceiling] of ceilings.entries()) {
      world.reading = host + held[i];
      ceiling.read(held[i], 100 * KiB, 0);
    }
    held = held.map((own, i) => Math.min(own + 100 * KiB, ceilings[i].budget));
    expect(used()).toBeLessThanOrEqual(0.9 * limit);
  }
  expect(Math.min(...held)).toBeGreaterThan(20 * MiB);
});

test("a ceiling above the container's limit gives way to that", () => {
  platform.container.mockReturnValue({ limit: CEILING, used: () => world.rss });
  const cache = world.create({ maxRss: '2GiB' });
  world.fill(cache, 1000);
  expect(cache.stats().limits.maxRss).toBe(CEILING);
  expect(world.peak).toBeLessThanOrEqual(CEILING);
});

test('in a process that is being swapped out, the budget stays under the ceiling', () => {
  const cache = world.create();
  world.reading = MiB;
  expect(world.fill(cache, 600, noise(200 * KiB))).toBeLessThan(CEILING);
  expect(cache.stats().limits.maxBytes).toBeLessThan(CEILING);
});

test.each([
  ['deleteWhere', (cache, look) => cache.deleteWhere(() => look() && false)],
  ['keys', (cache, look) => cache.keys().next() && look()],
  ['dump', (cache, look) => cache.dump()[Symbol.asyncIterator]().next().then(look)],
])('%s copies no keys, and evicts nothing', async (_name, walk) => {
  world.host = 52 * MiB;
  const cache = world.create({ hotRatio: 0 });
  for (let key = 0; cache.stats().evictions === 0; key++) cache.set(`a key of some length, ${key}`, 1);
  tick();
  await retained();
  const [{ size }, before] = [cache, process.memoryUsage().heapUsed];
  let grown;
  await walk(cache, () => {
    if (grown !== undefined) return;
    gc();
    grown = process.memoryUsage().heapUsed - before;
  });
  cache.purgeExpired();
  expect(size).toBeGreaterThan(50_000);
  expect(grown).toBeLessThan(8 * size);
  expect(cache.size).toBe(size);
});

test.each(['set', 'setAsync'])(
  "%s of a large key again counts the old value's room, and evicts nothing",
  async (call) => {
    const cache = new TieredCache({ maxBytes: '10MB' });
    for (let key = 0; key < 10; key++) await cache[call](key, noise(400_000, key));
    for (const seed of [1, 2, 3]) await cache[call]('large', noise(4_800_000, seed));
    expect(cache.size).toBe(11);
    expect(cache.stats().evictions).toBe(0);
  },
);

test("hot objects leave half of V8's old generation free", () => {
  const cache = new TieredCache({ maxBytes: '1GiB', hotRatio: 1 });
  vi.mocked(platform.heap).mockImplementation(() => {
    return { used: 4 * MiB + cache.stats().bytes.hot, young: 0, size: 0, external: 0, limit: 32 * MiB };
  });
  for (let key = 0; key < 400; key++) cache.set(key, `${key} `.padEnd(100 * KiB, 'text '));
  expect(cache.size).toBe(400);
  expect(cache.stats().bytes.hot).toBeLessThan(13 * MiB);
});

// maxRss, in a simulated process: its resident memory is a sum, and its timer is called by hand.
import { TieredCache } from 'coldpack';
import { beforeEach, describe, expect, test, vi } from 'vitest';
import { platform } from '#platform';
import { Ceiling } from '../../tiers/memory/ceiling.js';
import { collect, KiB, MiB, noise, photo, record, same } from '../support/data.js';
import { CEILING, Process, rss, tick } from './process.js';

const { data: pixels } = photo(256, 200);

let world;
beforeEach(() => {
  world = new Process();
  return () => world.end();
});

test.each([
  ['pixels', pixels, 1500],
  ['noise', noise(200 * KiB), 600],
])('a synchronous loop of %s stays under the ceiling, and fills four fifths of the room', (_kind, value, count) => {
  const cache = world.create();
  expect(world.fill(cache, count, value)).toBeGreaterThan(0.8 * (CEILING - world.host));
  expect(world.peak).toBeLessThanOrEqual(CEILING);
  expect(cache.stats().evictions).toBeGreaterThan(0);
  expect(world.errors).toEqual([]);
  expect(same(cache.get(world.time), value)).toBe(true);
});

test('so do fetches of keys that never return, and a dump that is too large', async () => {
  const cache = world.create();
  for (let key = 0; key < 1200; key++) await cache.fetch(key, () => pixels);
  await cache.flush();
  expect(cache.stats().bytes.total).toBeGreaterThan(0.8 * (CEILING - world.host));
  const dump = await collect(cache.dump());
  cache.clear();
  world.host += 10 * MiB;
  expect(await cache.load(dump)).toBeGreaterThan(100);
  expect(world.rss).toBeLessThanOrEqual(CEILING);
  expect(world.peak).toBeLessThanOrEqual(CEILING);
});

test('the budget goes down as the host grows, and up again', () => {
  const cache = world.create();
  const full = world.fill(cache, 1000);
  const squeezed = world.fill(cache, 100, pixels, () => {
    world.host += 300 * KiB;
  });
  expect(world.peak).toBeLessThanOrEqual(CEILING);
  expect(squeezed).toBeLessThan(full - 25 * MiB);
  expect(squeezed).toBeGreaterThan(0.5 * (CEILING - world.host));
  world.host = 16 * MiB;
  expect(world.fill(cache, 1500) / full).toBeCloseTo(1, 1);
});

test('room that the host takes comes from blobs, since malloc would keep what a demotion frees', () => {
  const cache = world.create({ hotRatio: 0.5 });
  world.fill(cache, 1000);
  const before = cache.stats();
  world.host += 4 * MiB;
  tick();
  expect(cache.stats().bytes.cold).toBeLessThan(before.bytes.cold - 3 * MiB);
  expect(cache.stats().demotions).toBe(before.demotions);
});

test.each([
  ['while memory is spare', 3 * MiB],
  ['within the margin', MiB],
])('%s, evictions that malloc does not give back do not drain the budget', (_when, free) => {
  const ceiling = new Ceiling(CEILING, false);
  world.reading = CEILING - free;
  let held = 30 * MiB;
  ceiling.read(held, 0, 0);
  const first = ceiling.budget;
  for (let reading = 0; reading < 100; reading++) {
    held = Math.min(held, ceiling.budget);
    ceiling.read(held, 64 * KiB, 0);
  }
  expect(ceiling.budget).toBeGreaterThan(0.95 * first);
});

test('a host that grows while the oldest entries are hot has its room before the margin is used up', () => {
  const cache = world.create();
  for (let key = 0; key < 100; key++) cache.set(key, pixels);
  for (let read = 0; read < 800; read++) cache.get(read % 100);
  world.fill(cache, 230);
  expect(cache.stats().bytes.hot).toBeGreaterThan(15 * MiB);
  for (let step = 0; step < 500; step++) {
    world.host += 40 * KiB;
    tick();
  }
  expect(world.peak).toBeLessThan(CEILING - MiB / 2);
  expect(cache.size).toBeGreaterThan(100);
});

test('hot values keep to half of the room as that shrinks', () => {
  const cache = world.create();
  world.host += 20 * MiB;
  tick();
  for (let key = 0; key < 70; key++) cache.set(key, pixels);
  for (let read = 0; read < 560; read++) cache.get(read % 70);
  const { bytes, limits } = cache.stats();
  expect(bytes.hot / limits.maxBytes).toBeCloseTo(0.5, 1);
});

test('a full cache makes room at once for another value as large as one that has just passed', () => {
  const ceiling = new Ceiling(CEILING, false);
  const held = 30 * MiB;
  world.reading = CEILING - 4 * MiB;
  ceiling.read(held, 0, 0);
  ceiling.noteValue(8 * MiB);
  ceiling.read(held, 8 * MiB, 0);
  expect(ceiling.budget).toBeLessThan(held - 6 * MiB);
});

test('a cache that rests gives way too, and tells onRemove', () => {
  const reasons = new Set();
  const cache = world.create({ onRemove: (_key, reason) => reasons.add(reason) });
  world.fill(cache, 400);
  expect(reasons.size).toBe(0);
  world.host += 30 * MiB;
  // The second makes up for the hot values that left at the first, whose memory malloc keeps.
  tick();
  tick();
  expect(world.rss).toBeLessThanOrEqual(CEILING);
  expect([...reasons]).toEqual(['evicted']);
  expect(cache.size).toBeGreaterThan(100);
});

test('when the host alone passes the ceiling, it answers uncached, says so once, and then fills again', async () => {
  const cache = world.create();
  for (const times of [1, 2]) {
    world.fill(cache, 100);
    world.host = CEILING + MiB;
    for (let i = 0; i < 5; i++) {
      tick();
      expect(await cache.fetch('k', () => record(i))).toEqual(record(i));
      expect(cache.set('k', pixels)).toBe(false);
      expect(cache.size).toBe(0);
      world.host += i % 2 ? 6 * MiB : -6 * MiB;
      world.host = Math.max(world.host, CEILING - 2 * MiB);
    }
    expect(world.errors).toEqual(
      Array(times).fill(expect.stringMatching(/over its maxRss of 67108864 even without the cache/)),
    );
    world.host = 16 * MiB;
    tick();
    expect(cache.set('k', 1)).toBe(true);
    expect(cache.get('k')).toBe(1);
    cache.delete('k');
  }
});

test('a cache that comes later gets its half, even in a loop that lets no timer run', () => {
  const [first, second] = [world.create(), world.create()];
  world.fill(first, 1000);
  const held = world.fill(second, 3000);
  expect(held / first.stats().bytes.total).toBeCloseTo(1, 0.5);
  expect(world.peak).toBeLessThanOrEqual(CEILING);
});

test('caches in worker threads, which all read at the same moment, come to rest at the same size', () => {
  const ceilings = Array.from({ length: 6 }, () => new Ceiling(CEILING, false));
  let held = ceilings.map((_, i) => (i === 0 ? 40 * MiB : 0));
  const history = [];
  for (let step = 0; step < 40_000; step++) {
    const total = held.reduce((a, b) => a + b, world.host);
    const passed = CEILING / 1024;
    world.reading = total;
    for (const [i, ceiling] of ceilings.entries()) ceiling.read(held[i], passed, 0);
    held = held.map((own, i) => Math.min(own + passed, ceilings[i].budget));
    expect(total).toBeLessThanOrEqual(CEILING);
    if (step >= 39_000) history.push(...held);
  }
  expect(Math.min(...history)).toBeGreaterThan(7 * MiB);
  expect(Math.max(...history)).toBeLessThan(8 * MiB);
});

test('room is kept for another large value, but one that could never fit does not empty the cache', () => {
  const budgetAfter = (bytes) => {
    const ceiling = new Ceiling(CEILING, false);
    ceiling.noteValue(bytes);
    ceiling.read(0, 0, 0);
    return ceiling.budget / MiB;
  };
  expect(budgetAfter(0) - budgetAfter(10 * MiB)).toBeCloseTo(9.5);
  expect(budgetAfter(900 * MiB)).toBeCloseTo(budgetAfter(0) / 2);
});

test('new keys leave the hot tier small, and it grows once they stop coming', () => {
  const cache = world.create();
  world.fill(cache, 60);
  expect(cache.stats().bytes.hot).toBeLessThan(10 * MiB);
  for (let round = 0; round < 4; round++) for (const key of [...cache.keys()].reverse()) cache.get(key);
  expect(cache.stats().entries).toEqual({ hot: 60, cold: 0 });
});

test.each([4.6, 4.7, 4.8, 4.9])('with tiny values in %d MiB, no write makes the table grow and evict many', (room) => {
  world.host = CEILING - room * MiB;
  const cache = world.create({ hotRatio: 0 });
  let mostLost = 0;
  for (let key = 0; key < 40_000; key++) {
    const { size } = cache;
    cache.set(key, 1);
    mostLost = Math.max(mostLost, size - cache.size);
  }
  expect(cache.stats().evictions).toBeGreaterThan(1000);
  expect(cache.size).toBeGreaterThan(10_000);
  expect(mostLost).toBeLessThan(cache.size / 50);
});

test.each([
  ['the Map of long keys', (cache, i) => cache.set(`${i}`.padEnd(201), 1), 80],
  ['the table of tags', (cache, i) => cache.set(i, 1, { tags: [...'abcdef'] }), 6 * 24],
])('room is kept for a copy of %s', (_table, write, bytesEach) => {
  const cache = world.create({ hotRatio: 0 });
  const before = cache.stats().limits.maxBytes;
  for (let i = 0; i < 10_000; i++) write(cache, i);
  tick();
  expect(before - cache.stats().limits.maxBytes).toBeGreaterThan(0.95 * 10_000 * bytesEach);
});

test('a hot hit reads nothing', () => {
  const cache = world.create();
  cache.set('k', pixels);
  rss.mockClear();
  for (let i = 0; i < 1000; i++) cache.get('k');
  expect(rss).not.toHaveBeenCalled();
});

describe('the option', () => {
  test('takes maxBytes as an upper bound, which resize moves', () => {
    const cache = world.create({ maxRss: '64 MiB', maxBytes: '4MiB' });
    expect(cache.stats().limits).toMatchObject({ maxBytes: 4 * MiB, maxRss: CEILING });
    cache.resize({ maxBytes: '1GiB' });
    const allowed = cache.stats().limits.maxBytes;
    expect(allowed).toBeLessThan(CEILING - world.host);
    cache.resize({ maxEntries: 10 });
    world.host = 0;
    world.fill(cache, 2500, new Uint8Array(200 * KiB));
    expect(cache.stats().limits.maxBytes).toBeGreaterThan(allowed + 10 * MiB);
  });

  test('takes nothing from a maxBytes that is far below it', () => {
    const cache = world.create({ maxBytes: '1MiB', hotRatio: 0 });
    const plain = new TieredCache({ maxBytes: '1MiB', hotRatio: 0 });
    for (let key = 0; key < 20_000; key++) for (const each of [cache, plain]) each.set(key, 1);
    expect(cache.size).toBe(plain.size);
    expect(plain.stats().evictions).toBeGreaterThan(0);
  });

  test("takes a share of the container's memory", () => {
    vi.spyOn(platform, 'memoryLimit').mockReturnValueOnce(1000 * MiB);
    expect(world.create({ maxRss: '90%' }).stats().limits.maxRss).toBe(900 * MiB);
  });

  test.each([0, '101%', '1,5GB', 'lots', null])('refuses %j by name', (maxRss) => {
    expect(() => new TieredCache({ maxRss })).toThrow(/^maxRss/);
  });

  test('says to use maxBytes where resident memory cannot be read, and bears a reading that fails later', () => {
    const cache = world.create();
    rss.mockReturnValue(undefined);
    expect(() => new TieredCache({ maxRss: '1GiB' })).toThrow(/cannot be read here: use maxBytes/);
    tick();
    expect(cache.set('k', 1)).toBe(true);
    expect(world.errors).toEqual([]);
  });
});

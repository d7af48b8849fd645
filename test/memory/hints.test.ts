// What the cache asks of the allocator and the garbage collector. What they make of it is for the benchmark to say.
import { TieredCache } from 'coldpack';
import { afterEach, expect, test, vi } from 'vitest';
import { platform } from '#platform';
import { skewedRequests } from '../../bench/lib/random.js';
import { Collector } from '../../tiers/memory/collector.js';
import { pageSource } from '../../tiers/memory/page-source.js';
import { KiB, MiB, noise, photo, same, tick } from '../support/data.js';
import { audit } from '../support/inside.js';

afterEach(() => vi.restoreAllMocks());

/** However large the heap of this test is. */
const SMALL_HEAP = { used: 0, young: 0, size: 0, external: 0, limit: 4096 * MiB };
const text = (i) => Buffer.alloc(200 * KiB, `text ${i} `).toString();

function failFrom(bytes, owner, name) {
  const allocate = owner[name];
  return vi.spyOn(owner, name).mockImplementation((length) => {
    if (length >= bytes) throw new RangeError('Array buffer allocation failed');
    return allocate(length);
  });
}

test.each([
  ['none while V8 frees them', 0, 0],
  ['some when they add up', 1, 5],
])('dropped buffers prompt full collections: %s', (_case, kept, count) => {
  const prompt = vi.spyOn(Collector.prototype, 'prompt');
  const cache = new TieredCache({ maxBytes: '16MiB', hotRatio: 1 });
  vi.spyOn(platform, 'heap').mockImplementation(() => {
    const { bytes, evictions } = cache.stats();
    return { ...SMALL_HEAP, external: bytes.total + kept * evictions * MiB };
  });
  for (let i = 0; i < 135; i++) cache.set(i, new Uint8Array(MiB));
  expect(cache.stats().evictions).toBeGreaterThan(100);
  expect(prompt).toHaveBeenCalledTimes(count);
});

test.each([
  ['at once beside a small heap', 2 * MiB, true],
  ['in steps beside a large one', 30 * MiB, false],
])('old buffers are collected %s', (_how, used, isAtOnce) => {
  const [prompt, collect] = [vi.spyOn(Collector.prototype, 'prompt'), vi.spyOn(platform, 'collect')];
  const cache = new TieredCache({ maxBytes: '16MiB', hotRatio: 1 });
  vi.spyOn(platform, 'heap').mockImplementation(() => {
    const { bytes, evictions } = cache.stats();
    return { ...SMALL_HEAP, used, external: bytes.total + evictions * MiB };
  });
  for (let i = 0; i < 60; i++) cache.set(i, new Uint8Array(MiB));
  expect(prompt).toHaveBeenCalled();
  expect(collect).toHaveBeenCalledTimes(isAtOnce ? prompt.mock.calls.length : 0);
});

test('a collection at once frees what has grown old', async () => {
  const kept = [new Uint8Array(MiB)];
  const weak = new WeakRef(kept[0]);
  for (let i = 0; i < 3; i++) platform.scavenge();
  await tick();
  kept.pop();
  expect(platform.collect()).toBe(true);
  expect(weak.deref()).toBeUndefined();
});

test('objects prompt one too, and where there is no memory for the prompt nothing throws or is lost', () => {
  let used = 0;
  vi.spyOn(platform, 'heap').mockImplementation(() => ({ ...SMALL_HEAP, used }));
  const allocate = failFrom(64 * MiB, Buffer, 'allocUnsafeSlow');
  const cache = new TieredCache({ maxBytes: '16MiB', hotRatio: 1 });
  for (let i = 0; i < 600; i++, used += 200 * KiB) expect(cache.set(i, text(i))).toBe(true);
  expect(allocate.mock.results.filter(({ type }) => type === 'throw').length).toBeGreaterThan(3);
  audit(cache);
  expect(cache.get(599)).toBe(text(599));
  cache.clear();
  expect(cache.size).toBe(0);
  expect(cache.stats().bytes.total).toBe(0);
});

test('buffers that leave young are scavenged a few at a time, and those that have been hot for long are not', async () => {
  const scavenge = vi.spyOn(platform, 'scavenge').mockImplementation(() => {});
  vi.spyOn(platform, 'heap').mockReturnValue(SMALL_HEAP);
  const scavengesWith = async (hotRatio) => {
    scavenge.mockClear();
    const cache = new TieredCache({ maxBytes: '16MiB', hotRatio });
    for (let i = 0; i < 90; i++) await cache.fetch(i, () => new Uint8Array(MiB));
    return scavenge.mock.calls.length;
  };
  expect(await scavengesWith(0)).toBe(29);
  expect(await scavengesWith(1)).toBe(0);
});

test.each([
  ['buffers pass and few objects grow old', 2, 0],
  ['objects grow old as fast as buffers pass', 0, MiB],
])('while %s, the old generation may grow by %i times its size', (_when, share, grown) => {
  const allowGrowth = vi.spyOn(platform, 'allowGrowth').mockImplementation(() => {});
  vi.spyOn(Collector.prototype, 'prompt').mockImplementation(() => {});
  let used = 32.5 * MiB;
  vi.spyOn(platform, 'heap').mockImplementation(() => ({ ...SMALL_HEAP, used }));
  const cache = new TieredCache({ maxBytes: '16MiB' });
  for (let i = 0; i < 20; i++, used += grown) cache.set(i, new Uint8Array(MiB));
  expect(allowGrowth).toHaveBeenLastCalledWith(share);
});

test.each([
  ['buffers', () => ({ data: new Uint8Array(MiB) }), true],
  ['strings', text, false],
])('V8 is told to start all objects young only for buffers: with %s', (_kind, make, isTold) => {
  const startYoung = vi.spyOn(platform, 'startYoung').mockImplementation(() => {});
  const cache = new TieredCache({ maxBytes: '16MiB' });
  for (let i = 0; i < 20; i++) cache.set(i, make(i));
  expect(startYoung.mock.calls.length > 0).toBe(isTold);
});

test('plain calls take the buffers that no caller sees from the pool', async () => {
  const cache = new TieredCache({ maxBytes: '32MiB', hotRatio: 0 });
  for (let i = 0; i < 40; i++) await cache.setAsync(i, { text: text(i).slice(i * KiB) });
  for (let i = 0; i < 40; i++) expect(cache.get(i)).toEqual({ text: text(i).slice(i * KiB) });
  expect(cache.stats().pool).toEqual({ reused: 79, allocated: 1 });
  audit(cache);
});

test('steady leases reuse four buffers in five', async () => {
  const cache = new TieredCache({ maxBytes: '16MiB' });
  const { data } = photo(256, 256);
  const load = () => {
    const bytes = cache.pool.acquire(data.length);
    bytes.set(data);
    return bytes;
  };
  for (const key of skewedRequests(600, 3000, 1)) (await cache.fetchLease(key, load, { transfer: true })).release();
  const { reused, allocated } = cache.stats().pool;
  expect(reused / (reused + allocated)).toBeGreaterThan(0.8);
});

test.each([
  ['clear', (cache) => cache.clear(), 0],
  ['resize', (cache) => cache.resize({ maxBytes: '16MiB' }), 21 * MiB],
])('%s frees buffers and pages at once, with no collection', (_call, shed, mostLeft) => {
  const allocate = vi.spyOn(pageSource, 'allocate');
  const cache = new TieredCache({ maxBytes: '64MiB' });
  const { data } = photo(500, 500);
  const buffers = [];
  const recycle = vi.spyOn(globalThis, 'structuredClone');
  for (let i = 0; i < 120; i++) {
    const bytes = data.slice();
    buffers.push(bytes.buffer);
    cache.set(i, bytes, { transfer: true });
  }
  const held = () => {
    const pages = allocate.mock.results.map(({ value }) => value.buffer).filter((page) => page.byteLength >= 32 * KiB);
    const moved = recycle.mock.results.map(({ value }) => value);
    return [...buffers, ...moved, ...pages].reduce((sum, { byteLength }) => sum + byteLength, 0);
  };
  expect(held()).toBeGreaterThan(50 * MiB);
  shed(cache);
  expect(held()).toBeLessThanOrEqual(mostLeft);
});

test('a large value goes into the pages and out again with no second copy of it', async () => {
  const value = noise(16 * MiB);
  const spies = [vi.spyOn(platform, 'temporary'), vi.spyOn(platform, 'ownBytes')];
  const large = () => spies.flatMap((spy) => spy.mock.calls.flat()).filter((length) => length > 4 * MiB);
  const cache = new TieredCache({ maxBytes: '128MiB', hotRatio: 0 });
  await cache.setAsync('k', value);
  expect(large()).toEqual([]);
  expect(same(await cache.fetch('k'), value)).toBe(true);
  expect(large()).toEqual([value.length]);
});

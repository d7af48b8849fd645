// What the cache asks of the allocator and the garbage collector. What they make of it is for the benchmark to say.
import { TieredCache } from 'coldpack';
import { afterEach, expect, test, vi } from 'vitest';
import { platform } from '#platform';
import { Garbage } from '../../tiers/memory/garbage.js';
import { PageSource } from '../../tiers/memory/page-source.js';
import { KiB, MiB, noise, photo, same } from '../support/data.js';
import { audit } from '../support/inside.js';

afterEach(() => vi.restoreAllMocks());

/** However large the heap of this test is. */
const SMALL_HEAP = { used: 0, limit: 4096 * MiB };
const text = (i) => Buffer.alloc(200 * KiB, `text ${i} `).toString();

function failFrom(bytes, owner, name) {
  const allocate = owner[name];
  return vi.spyOn(owner, name).mockImplementation((length) => {
    if (length >= bytes) throw new RangeError('Array buffer allocation failed');
    return allocate(length);
  });
}

test.each([{}, { hotRatio: 1 }, { hotRatio: 0 }])('with %j, a flow of buffers prompts no collection', (options) => {
  const prompt = vi.spyOn(Garbage.prototype, 'prompt');
  vi.spyOn(platform, 'heap').mockReturnValue(SMALL_HEAP);
  const cache = new TieredCache({ maxBytes: '32MiB', ...options });
  const { data } = photo(500, 500);
  for (let i = 0; i < 300; i++) cache.set(i, data.slice()) && cache.get(i - 40);
  expect([cache.stats().evictions > 100, prompt.mock.calls]).toEqual([true, []]);
});

test('objects do prompt one, and where there is no memory for the prompt nothing throws or is lost', () => {
  vi.spyOn(platform, 'heap').mockReturnValue(SMALL_HEAP);
  const allocate = failFrom(64 * MiB, Buffer, 'allocUnsafeSlow');
  const cache = new TieredCache({ maxBytes: '16MiB', hotRatio: 1 });
  for (let i = 0; i < 600; i++) expect(cache.set(i, text(i))).toBe(true);
  expect(allocate.mock.results.filter(({ type }) => type === 'throw').length).toBeGreaterThan(3);
  audit(cache);
  expect(cache.get(599)).toBe(text(599));
  cache.clear();
  expect([cache.size, cache.stats().bytes.total]).toEqual([0, 0]);
});

test("where there is no memory to look for malloc's holes, pages are mapped", () => {
  const probe = failFrom(32 * KiB, platform, 'ownBytes');
  const cache = new TieredCache({ maxBytes: '64MiB', hotRatio: 0 });
  const value = noise(MiB);
  for (let i = 0; i < 40; i++) cache.set(i, value);
  expect([cache.size, probe.mock.results.some(({ type }) => type === 'throw')]).toEqual([40, true]);
});

test.each([
  ['clear', (cache) => cache.clear(), 0],
  ['resize', (cache) => cache.resize({ maxBytes: '16MiB' }), 21 * MiB],
])('%s frees buffers and pages at once, with no collection', (_call, shed, mostLeft) => {
  // With no holes, whatever malloc holds now, so that every page is mapped.
  vi.spyOn(platform, 'ownBytes').mockImplementation((length) => new Uint8Array(length));
  const allocate = vi.spyOn(PageSource.prototype, 'allocate');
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
  expect([same(await cache.fetch('k'), value), large()]).toEqual([true, [value.length]]);
});

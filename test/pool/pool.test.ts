import { BufferPool, TieredCache } from 'coldpack';
import sharp from 'sharp';
import { describe, expect, test } from 'vitest';
import { MiB, noise, retained, same } from '../support/data.js';
import { audit } from '../support/inside.js';

const SIZE = 100000;

describe.each([true, false])('with detach: %s', (detach) => {
  const create = (options) => new TieredCache({ maxBytes: '2MiB', hotRatio: 0.2, detach, ...options });

  /** Passes many values of one size through the hot tier, so that any recycled buffer is overwritten. */
  function churn(cache) {
    for (let i = 0; i < 12; i++) cache.set(`other${i}`, noise(SIZE, 100 + i), { transfer: true });
    for (let i = 0; i < 12; i++) cache.lease(`other${i}`).release();
    expect(cache.stats().pool.reused).toBeGreaterThan(0);
    audit(cache);
  }

  test.each([
    ['get', (cache) => cache.get('k')],
    ['peek', (cache) => cache.peek('k')],
    ['fetch', (cache) => cache.fetch('k')],
    ['iteration', (cache) => [...cache.values()][0]],
  ])('what %s hands out never changes', async (_name, read) => {
    for (const cold of [false, true]) {
      const cache = create();
      cache.set('k', noise(SIZE), { transfer: true });
      if (cold) cache.demote();
      const lease = cache.lease('k');
      const held = await read(cache);
      lease.release();
      cache.pool.release(held);
      churn(cache);
      expect(same(held, noise(SIZE))).toBe(true);
    }
  });

  test.each([
    ['evicted', (cache) => cache.resize({ maxEntries: 12 })],
    ['deleted', (cache) => cache.delete('k')],
    ['set again', (cache) => cache.set('k', 1)],
    ['cleared', (cache) => cache.clear()],
  ])('a leased value stays whole and charged after its key is %s', (_name, remove) => {
    const cache = create();
    cache.set('k', noise(SIZE), { transfer: true });
    const [first, second] = [cache.lease('k'), cache.lease('k')];
    remove(cache);
    first.release();
    first[Symbol.dispose]();
    cache.pool.release(second.value);
    churn(cache);
    expect(same(second.value, noise(SIZE))).toBe(true);
    expect(cache.stats().bytes.leased).toBeGreaterThan(SIZE);
    second.release();
    expect(cache.stats().bytes.leased).toBe(0);
    expect(second.value.length).toBe(detach ? 0 : SIZE);
  });

  test('a second release never makes two owners', () => {
    const pool = new BufferPool({ detach });
    const first = pool.acquire(SIZE);
    pool.release(first);
    pool.release(first);
    const second = pool.acquire(SIZE).fill(2);
    pool.release(first);
    pool.acquire(SIZE).fill(3);
    expect(same(second, new Uint8Array(SIZE).fill(2))).toBe(true);
    expect(pool.stats()).toEqual({ reused: 1, allocated: 2, bytes: 0 });
  });

  test('no earlier bytes show in a reused buffer, even past the view', () => {
    const cache = create();
    cache.pool.release(cache.pool.acquire(SIZE).fill(0xaa));
    const acquired = cache.pool.acquire(SIZE - 5000);
    expect(same(new Uint8Array(acquired.buffer), new Uint8Array(SIZE))).toBe(true);

    new Uint8Array(acquired.buffer).fill(0xaa);
    cache.pool.release(acquired);
    cache.set('k', new Uint8Array(SIZE - 9000).fill(1));
    cache.demote();
    const { value } = cache.lease('k');
    expect(value.buffer.byteLength).toEqual(SIZE);
    expect(new Uint8Array(value.buffer).includes(0xaa)).toBe(false);
  });

  test.each([
    [true, true],
    [true, false],
    [false, true],
  ])('one buffer under two keys, even in two caches, stays whole for both (transfer %s, %s)', (first, second) => {
    const [cache, other] = [create(), create()];
    const bytes = noise(SIZE);
    cache.set('a', bytes, { transfer: first });
    cache.set('b', { bytes }, { transfer: second });
    other.set('c', bytes, { transfer: second });
    cache.delete('a');
    churn(cache);
    expect(same(cache.get('b').bytes, noise(SIZE))).toBe(true);
    expect(same(other.get('c'), noise(SIZE))).toBe(true);
  });

  test('what set took without transfer, and a part of a larger buffer, are never recycled', () => {
    const cache = create();
    const [kept, parent] = [noise(SIZE), noise(SIZE)];
    cache.set('kept', kept);
    cache.set('part', parent.subarray(0, SIZE - 1), { transfer: true });
    cache.pool.release(parent.subarray(1));
    churn(cache);
    expect(same(kept, noise(SIZE))).toBe(true);
    expect(same(parent, noise(SIZE))).toBe(true);
  });
});

test("sharp's output, which cannot be detached, goes to the garbage collector", async () => {
  const pixels = await sharp(noise(40000), { raw: { width: 100, height: 100, channels: 4 } })
    .raw()
    .toBuffer();
  const cache = new TieredCache({ maxBytes: '2MiB' });
  cache.set('k', pixels, { transfer: true });
  cache.demote();
  expect(cache.stats().bytes.pool).toBe(0);
  expect(same(cache.get('k'), noise(40000))).toBe(true);
});

test('a release does not fill the pool while other leases are over the budget', () => {
  const cache = new TieredCache({ maxBytes: '4MiB', hotRatio: 0 });
  cache.set('small', noise(SIZE));
  cache.set('vast', new Uint8Array(2 * MiB));
  const [small, vast] = [cache.lease('small'), cache.lease('vast')];
  cache.resize({ maxBytes: '1MiB' });
  small.release();
  expect(cache.stats().bytes.pool).toBe(0);
  expect(vast.value.length).toEqual(2 * MiB);
});

test('a lease of a value larger than the whole budget evicts nothing', async () => {
  const cache = new TieredCache({ maxBytes: '1MiB' });
  cache.set('small', 1);
  cache.set('vast', new Uint8Array(2 * MiB));
  const leases = [cache.lease('vast'), await cache.fetchLease('refused', () => noise(2 * MiB))];
  expect(leases.map(({ value }) => value.length)).toEqual([2 * MiB, 2 * MiB]);
  expect([...cache.keys()]).toEqual(['vast', 'small']);
  audit(cache);
});

test('the pool keeps to its bound, and drops sizes that nobody asks for', () => {
  const pool = new BufferPool({ maxBytes: '1MiB' });
  for (let i = 0; i < 30; i++) pool.release(new Uint8Array(SIZE));
  expect(pool.stats().bytes).toBe(Math.floor(MiB / SIZE) * SIZE);
  for (let i = 0; i < 30; i++) pool.acquire(100);
  expect(pool.stats().bytes).toBe(0);
  expect(() => pool.acquire(-1)).toThrow(/byteLength/);
  expect(() => pool.release('x')).toThrow(/Uint8Array/);
});

test('a lease that is dropped unreleased stops being charged, and its value stays whole', async () => {
  const cache = new TieredCache({ maxBytes: '2MiB', hotRatio: 0 });
  cache.set('k', noise(SIZE));
  const value = (() => cache.lease('k').value)();
  await expect.poll(() => retained().then(() => cache.stats().bytes.leased), { timeout: 20000 }).toBe(0);
  expect(same(value, noise(SIZE))).toBe(true);
});

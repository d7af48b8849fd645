// Memory that small things could keep alive unseen.
import { TieredCache } from 'coldpack';
import { expect, onTestFinished, test, vi } from 'vitest';
import { pageSource } from '../../tiers/memory/page-source.js';
import { scheduledCompressor } from '../support/compressors.js';
import { deferred, KiB, MiB, noise, retained } from '../support/data.js';
import { audit, storeOf } from '../support/inside.js';
import { fakeTier } from '../support/shared.js';

test('small Buffers are charged their slab once, and their demotion tries to detach nothing', () => {
  const spies = [vi.spyOn(MessagePort.prototype, 'postMessage'), vi.spyOn(globalThis, 'structuredClone')];
  onTestFinished(() => vi.restoreAllMocks());
  const cache = new TieredCache({ maxBytes: '64MiB', hotRatio: 1 });
  for (let i = 0; i < 500; i++) cache.set(i, Buffer.from('bytes'), { transfer: i % 2 === 0 });
  expect(cache.stats().bytes.hot).toBeLessThan(500 * KiB);
  audit(cache);
  cache.demote();
  expect(spies.flatMap((spy) => spy.mock.results).filter(({ type }) => type === 'throw')).toEqual([]);
  expect(cache.get(0)).toEqual(Buffer.from('bytes'));
});

test('the pool drops large buffers that small requests keep passing over', () => {
  const { pool } = new TieredCache({ maxBytes: '256MiB' });
  for (const bytes of [1, 2, 3].map(() => pool.acquire(4 * MiB))) pool.release(bytes);
  expect(pool.stats().bytes).toBe(12 * MiB);
  for (let i = 0; i < 2000; i++) pool.release(pool.acquire(64 * KiB));
  expect(pool.stats().bytes).toBe(64 * KiB);
});

test.each([
  ['a RegExp', (slice) => new RegExp(slice), 'ab'],
  ['a RegExp with a slash', (slice) => new RegExp(slice), 'a/'],
  ['an Error', (slice) => new Error(slice), 'ab'],
  ["a binary's property", (name) => Object.assign(new Uint8Array(1), { name }), 'ab'],
])('%s does not keep the string that it was cut from', async (_what, make, filler) => {
  const cache = new TieredCache({ maxBytes: '8MiB' });
  const before = await retained();
  (() => {
    for (let i = 0; i < 8; i++) cache.set(i, make(Buffer.alloc(1e7, `${i}${filler}`).toString().slice(0, 40)));
  })();
  expect((await retained()) - before).toBeLessThan(25 * MiB);
  expect(cache.stats().entries.hot).toBe(8);
});

test('a demotion frees its blob if the entry has meanwhile got the one that was made for the shared tier', async () => {
  const [allocate, free] = ['allocate', 'free'].map((name) => vi.spyOn(pageSource, name));
  onTestFinished(() => vi.restoreAllMocks());
  const [gate, shared] = [deferred(), fakeTier()];
  const schedule = vi.fn(() => gate.promise);
  const compressor = scheduledCompressor(schedule);
  const cache = new TieredCache({ maxBytes: '4MiB', hotRatio: 0.1, shared, compressor });
  const value = noise(300 * KiB).fill(0, 100 * KiB);
  await cache.fetch('first', () => value);
  await vi.waitFor(() => expect(schedule).toHaveBeenCalled(), 20000);
  await cache.fetch('second', () => value);
  expect(storeOf(cache).hot.queuedBytes).toBeGreaterThan(0);
  gate.resolve();
  await cache.flush();
  expect(cache.info('first').tier).toBe('cold');
  cache.clear();
  expect(free.mock.calls.length).toBe(allocate.mock.calls.length);
});

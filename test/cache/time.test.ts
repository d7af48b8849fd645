import { TieredCache } from 'coldpack';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { collect, deferred, photo, same } from '../support/data.js';

beforeEach(() => vi.useFakeTimers({ now: 0, toFake: ['Date', 'setTimeout', 'setInterval'] }));
afterEach(() => vi.useRealTimers());

const fail = () => Promise.reject(new Error('down'));

test('an entry has one expiry, whichever tier it passes through, by a clock faked after import', () => {
  const cache = new TieredCache({ maxBytes: '1MiB', ttl: 100 });
  cache.set('k', 'v');
  cache.demote();
  vi.setSystemTime(90);
  expect(cache.get('k')).toBe('v');
  expect(cache.info('k').expiresAt).toBe(100);
  vi.setSystemTime(101);
  expect(cache.has('k')).toBe(false);
  expect(cache.peek('k')).toBeUndefined();
  expect(cache.info('k')).toBeUndefined();
  expect([...cache]).toEqual([]);
  expect(cache.get('k')).toBeUndefined();
  expect(cache.size).toBe(0);
});

test('a 30-day ttl neither overflows nor sets a timer', () => {
  const month = 30 * 24 * 3600 * 1000;
  const cache = new TieredCache({ maxBytes: '1MiB' });
  cache.set('k', 'v', { ttl: month });
  expect(vi.getTimerCount()).toBe(0);
  vi.advanceTimersByTime(month - 1);
  expect(cache.get('k')).toBe('v');
  vi.advanceTimersByTime(2);
  expect(cache.get('k')).toBeUndefined();
});

test("an entry's ttl overrides the cache's, and purgeExpired removes only what has expired", async () => {
  const cache = new TieredCache({ maxBytes: '1MiB', ttl: 10 });
  cache.set('short', 1);
  cache.set('never', 1, { ttl: Infinity });
  await cache.fetch('long', () => 1, { ttl: 50 });
  vi.setSystemTime(20);
  expect(cache.purgeExpired()).toBe(1);
  expect([...cache.keys()]).toEqual(['long', 'never']);
  expect(() => cache.set('never', 2, { ttl: Number.NaN })).toThrow(/ttl/);
  await expect(cache.fetch('x', () => 1, { ttl: -1 })).rejects.toThrow(/ttl/);
  expect(cache.get('never')).toBe(1);
});

test('staleWhileRevalidate answers with the old value while one load runs', async () => {
  const cache = new TieredCache({ maxBytes: '8MiB', ttl: 10, staleWhileRevalidate: 50 });
  cache.set('k', photo(200, 200).data);
  cache.demote();
  vi.setSystemTime(20);
  expect(cache.get('k')).toBeUndefined();
  expect(await cache.fetch('k')).toBeUndefined();
  expect(cache.purgeExpired()).toBe(0);
  const fresh = deferred();
  const load = vi.fn(() => fresh.promise);
  for (const stale of await Promise.all([cache.fetch('k', load), cache.fetch('k', load)])) {
    expect(same(stale, photo(200, 200).data)).toBe(true);
  }
  fresh.resolve('new');
  await cache.flush();
  expect(cache.get('k')).toBe('new');
  expect(load).toHaveBeenCalledTimes(1);
  vi.setSystemTime(100);
  expect(await cache.fetch('k', () => 'newer')).toBe('newer');
});

test('a background load that hangs is aborted once those who joined it have given up', async () => {
  const cache = new TieredCache({ maxBytes: '1MiB', ttl: 10, staleWhileRevalidate: 50 });
  const hang = vi.fn(() => deferred().promise);
  cache.set('k', 'old');
  vi.setSystemTime(20);
  await cache.fetch('k', hang);
  vi.setSystemTime(100);
  await expect(cache.fetch('k', hang, { signal: AbortSignal.timeout(5) })).rejects.toThrow(/timeout/);
  expect(hang.mock.calls[0][1].signal.aborted).toBe(true);
  expect(await cache.fetch('k', () => 'new')).toBe('new');
});

test.each(['staleIfError', 'staleWhileRevalidate'])(
  '%s covers a failing loader within its window only',
  async (option) => {
    const onError = vi.fn();
    const cache = new TieredCache({ maxBytes: '1MiB', ttl: 10, [option]: 50, onError });
    cache.set('k', 'old');
    vi.setSystemTime(59);
    expect(await cache.fetch('k', fail)).toBe('old');
    await vi.waitFor(() => expect(onError.mock.calls).toEqual([[new Error('down'), 'k']]));
    vi.setSystemTime(61);
    await expect(cache.fetch('k', fail)).rejects.toThrow('down');
  },
);

test.each([
  ['maxEntries', { maxBytes: '64MiB', maxEntries: 4000 }],
  ['maxBytes', { maxBytes: '400KiB', hotRatio: 0 }],
])('at %s, nearly all entries that leave are expired ones', (_limit, limits) => {
  const left = { evicted: 0, expired: 0 };
  const cache = new TieredCache({ ...limits, onRemove: (_key, reason) => left[reason]++ });
  let key = 0;
  for (; left.evicted === 0; key++) cache.set(key, key, { ttl: key % 2 ? 10 : 1000 });
  const count = cache.size >> 2;
  left.evicted = 0;
  vi.setSystemTime(20);
  for (let i = 0; i < count; i++) cache.set(key + i, key);
  expect(left.expired).toBeGreaterThan(count / 10);
  expect(left.evicted).toBeLessThan(left.expired / 20);
  expect(vi.getTimerCount()).toBe(0);
});

test('an entry that may still be served stale does not leave before older ones', () => {
  const cache = new TieredCache({ maxBytes: '1MiB', maxEntries: 2, staleIfError: 50 });
  cache.set('oldest', 1);
  cache.set('stale', 1, { ttl: 10 });
  vi.setSystemTime(20);
  cache.set('new', 1);
  expect([...cache.keys()]).toEqual(['new']);
});

test('performance.now works as the clock, and any other unbound method says how to pass it', () => {
  const cache = new TieredCache({ maxBytes: '1MiB', ttl: 1e6, now: performance.now });
  cache.set('k', 1);
  expect(Math.abs(cache.info('k').expiresAt - performance.now() - 1e6)).toBeLessThan(1e5);
  const other = new TieredCache({ maxBytes: '1MiB', ttl: 1, now: new Date().getTime });
  expect(() => other.set('k', 1)).toThrow('pass () => clock.now()');
});

test.each([
  ['a clock that has started again', 5e8, 40, 300, 700],
  ['one that has started again and run as long', 50, 60, 900, 100],
  ['one that has run on', 5e8, 5e8 + 300, 300, 700],
  ['one that has started again, after the expiry', 5e8, 40, 2000, undefined],
])('a life of a second in a dump is not lengthened by %s', async (_how, then, now, elapsed, left) => {
  const cache = new TieredCache({ maxBytes: '1MiB', now: () => then });
  cache.set('k', 1, { ttl: 1000 });
  cache.set('never', 1);
  const bytes = await collect(cache.dump());
  vi.setSystemTime(elapsed);
  const restarted = new TieredCache({ maxBytes: '1MiB', now: () => now });
  await restarted.load(bytes);
  expect(restarted.info('k')?.expiresAt).toEqual(left && now + left);
  expect(restarted.has('never')).toBe(true);
});

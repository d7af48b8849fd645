import { TieredCache } from 'coldpack';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { deferred, photo, same } from '../support/data.js';

beforeEach(() => vi.useFakeTimers({ now: 0, toFake: ['Date', 'setTimeout', 'setInterval'] }));
afterEach(() => vi.useRealTimers());

const fail = () => Promise.reject(new Error('down'));

test('an entry has one expiry, whichever tier it passes through, by a clock faked after import', () => {
  const cache = new TieredCache({ maxBytes: '1MiB', ttl: 100 });
  cache.set('k', 'v');
  cache.demote();
  vi.setSystemTime(90);
  expect([cache.get('k'), cache.info('k').expiresAt]).toEqual(['v', 100]);
  vi.setSystemTime(101);
  expect([cache.has('k'), cache.peek('k'), cache.info('k'), [...cache], cache.get('k')]).toEqual([
    false,
    undefined,
    undefined,
    [],
    undefined,
  ]);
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
  expect([cache.purgeExpired(), [...cache.keys()]]).toEqual([1, ['long', 'never']]);
  expect(() => cache.set('never', 2, { ttl: Number.NaN })).toThrow(/ttl/);
  await expect(cache.fetch('x', () => 1, { ttl: -1 })).rejects.toThrow(/ttl/);
  expect(cache.get('never')).toBe(1);
});

test('staleWhileRevalidate answers with the old value while one load runs', async () => {
  const cache = new TieredCache({ maxBytes: '8MiB', ttl: 10, staleWhileRevalidate: 50 });
  cache.set('k', photo(200, 200).data);
  cache.demote();
  vi.setSystemTime(20);
  expect([cache.get('k'), await cache.fetch('k'), cache.purgeExpired()]).toEqual([undefined, undefined, 0]);
  const fresh = deferred();
  const load = vi.fn(() => fresh.promise);
  for (const stale of await Promise.all([cache.fetch('k', load), cache.fetch('k', load)])) {
    expect(same(stale, photo(200, 200).data)).toBe(true);
  }
  fresh.resolve('new');
  await cache.flush();
  expect([cache.get('k'), load.mock.calls.length]).toEqual(['new', 1]);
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
  expect([hang.mock.calls[0][1].signal.aborted, await cache.fetch('k', () => 'new')]).toEqual([true, 'new']);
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

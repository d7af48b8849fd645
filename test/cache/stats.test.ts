import { TieredCache } from 'coldpack';
import { threadHub, threadTier } from 'coldpack/threads';
import { afterEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { deferred, MiB, noise, photo, tick } from '../support/data.js';
import { audit } from '../support/inside.js';

const BOX = { left: 0, top: 0, width: 8, height: 8 };
const fail = () => Promise.reject(new Error('down'));

afterEach(() => vi.restoreAllMocks());

/** Stops the clock, and gives loaders that move it on. */
function standInClock() {
  let now = 0;
  vi.spyOn(performance, 'now').mockImplementation(() => now);
  return (ms, value = 'value') =>
    async () => {
      await tick();
      now += ms;
      return value;
    };
}

function sharingPair() {
  const hub = threadHub({ maxBytes: '8MiB' });
  onTestFinished(() => hub.close());
  return [0, 1].map(() => new TieredCache({ maxBytes: '1MiB', shared: threadTier(hub.handle) }));
}

describe('hitRatio', () => {
  test('counts those who join a load, unless it fails', async () => {
    const cache = new TieredCache({ maxBytes: '1MiB' });
    await Promise.all([1, 2, 3, 4].map(() => cache.fetch('k', async () => 1)));
    expect(cache.stats().hitRatio).toBe(3 / 4);
    await Promise.allSettled([1, 2].map(() => cache.fetch('bad', fail)));
    expect(cache.stats().hitRatio).toBe(3 / 6);
  });

  test("counts a shared tier's hits, which a smaller cache would have too", async () => {
    const [a, b] = sharingPair();
    for (let i = 0; i < 90; i++) a.set(i, noise(10_000, i + 1));
    await a.flush();
    for (let i = 0; i < 270; i++) await b.fetch(i % 90, fail);
    expect(b.stats()).toMatchObject({ hitRatio: 1, forecast: Array(4).fill({ hitRatio: 1 }) });
  });

  test('takes a crop and its fetch for one read', async () => {
    const cache = new TieredCache({ maxBytes: '1MiB' });
    for (let i = 0; i < 4; i++) cache.crop('k', BOX) ?? (await cache.fetch('k', () => photo(16, 16)));
    expect(cache.stats()).toMatchObject({ hitRatio: 3 / 4, misses: 1 });
    cache.crop('other', BOX);
    await cache.fetch('absent');
    expect(cache.stats()).toMatchObject({ hitRatio: 3 / 6, misses: 3 });
  });

  test('does not count a stale value whose read started a load', async () => {
    let now = 0;
    const cache = new TieredCache({
      maxBytes: '1MiB',
      ttl: 10,
      staleWhileRevalidate: 10,
      staleIfError: 99,
      now: () => now,
    });
    cache.set('k', 'old');
    now = 15;
    const refresh = deferred();
    for (let i = 0; i < 4; i++) await cache.fetch('k', () => refresh.promise);
    expect(cache.stats().hitRatio).toBe(3 / 4);
    refresh.resolve('new');
    await tick();
    now = 50;
    expect(await cache.fetch('k', fail)).toBe('new');
    expect(cache.stats().hitRatio).toBe(3 / 5);
  });
});

describe('saved.ms', () => {
  test("adds up each hit's own load, in either tier and by any call", async () => {
    const taking = standInClock();
    const cache = new TieredCache({ maxBytes: '8MiB' });
    await cache.fetch('slow', taking(1000, photo(200, 200)));
    await cache.fetch('quick', taking(1));
    cache.set('set', 1);
    expect(cache.stats().saved.ms).toBe(0);
    for (const key of ['quick', 'quick', 'set']) cache.get(key);
    cache.peek('slow');
    expect(cache.stats().saved.ms).toBe(2);
    for (const read of ['get', 'fetch', 'crop']) {
      cache.demote();
      await cache[read]('slow', read === 'crop' ? BOX : undefined);
    }
    expect(cache.stats().saved.ms).toBe(3002);
    cache.set('slow', 'by hand');
    cache.get('slow');
    expect(cache.stats().saved.ms).toBe(3002);
    audit(cache);
  });

  test('stays with its entry when the table shrinks', async () => {
    const taking = standInClock();
    const cache = new TieredCache({ maxBytes: '8MiB' });
    for (let i = 1; i <= 200; i++) await cache.fetch(i, taking(i));
    cache.deleteWhere((key) => key < 200);
    cache.get(200);
    expect(cache.stats().saved.ms).toBe(200);
  });

  test('has a joined load, and no stale value that is loaded anyway', async () => {
    const taking = standInClock();
    const cache = new TieredCache({ maxBytes: '1MiB', ttl: 0, staleWhileRevalidate: '1h' });
    await Promise.all([1, 2, 3].map(() => cache.fetch('k', taking(50))));
    expect(cache.stats().saved.ms).toBe(100);
    await cache.fetch('k', taking(50));
    expect(cache.stats().saved.ms).toBe(100);
  });

  test("prices a shared tier's hit at this cache's mean load", async () => {
    const taking = standInClock();
    const [a, b] = sharingPair();
    a.set('k', 1);
    await a.flush();
    for (const ms of [10, 30]) await b.fetch(ms, taking(ms));
    await b.fetch('k', fail);
    expect(b.stats().saved.ms).toBe(20);
  });
});

test('saved.bytes is what the cold entries would take decoded, less all blobs', () => {
  const cache = new TieredCache({ maxBytes: '8MiB' });
  cache.set('zeros', new Uint8Array(MiB));
  cache.set('noise', noise(100_000));
  expect(cache.stats().saved.bytes).toBe(0);
  cache.demote();
  expect(cache.stats().saved.bytes / MiB).toBeCloseTo(1, 1);
  cache.delete('zeros');
  expect(cache.stats().saved.bytes).toBe(0);
});

import { beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { noise } from '../support/data.js';
import { cacheOn, connect, countOf, hasRedis, startServer } from './redis-setup.js';
import { eventually, store } from './shared-setup.js';

describe.skipIf(!hasRedis)('a loaded value that Redis does not take', () => {
  let server;
  let admin;
  const create = (options) => cacheOn(connect(server), options);

  beforeEach(async () => {
    server = await startServer();
    admin = connect(server);
  });

  /** A loader during which the server fills up. */
  const filling = (policy, value) => async () => {
    await admin.config('SET', 'maxmemory-policy', policy, 'maxmemory', '1');
    return value;
  };

  test('is loaded once and reported, on a server with room for the claim but not for the value', async () => {
    const cache = create();
    await store(cache, 'other', 1);
    const used = Number(/used_memory:(\d+)/.exec(await admin.info('memory'))[1]);
    await admin.config('SET', 'maxmemory-policy', 'volatile-lru', 'maxmemory', used + 150000);
    for (let i = 0; i < 20; i++) {
      await cache.fetch('k', () => noise(300000));
      await cache.flush();
    }
    expect(cache.stats().loads).toBe(1);
    expect(cache.errors).toEqual([expect.stringMatching(/evicted.*maxmemory/)]);
  });

  test.each([
    ['allkeys-lfu', /evicted/],
    ['volatile-ttl', /evicted/],
    ['noeviction', /OOM/],
    ['maxBlobBytes', /maxBlobBytes/],
  ])('stays in each cache that loaded it, under %s', async (limit, error) => {
    const caches = [create({ maxBlobBytes: 1000 }), create({ maxBlobBytes: 1000 })];
    await store(caches[0], 'last', 0);
    for (const cache of caches) {
      await cache.fetch('k', limit === 'maxBlobBytes' ? () => noise(2000) : filling(limit, 1));
      await cache.flush();
      await admin.config('SET', 'maxmemory', '0');
    }
    caches[1].delete('last');
    await eventually(() => caches[0].has('last')).toBe(false);
    for (const cache of caches) {
      expect(cache.has('k')).toBe(true);
      expect(cache.errors).toEqual([expect.stringMatching(error)]);
    }
  });

  test('is still announced if it was forced, so that others drop the older one', async () => {
    const [cache, other] = [create(), create()];
    await store(other, 'k', 'old');
    await cache.fetch('k', filling('allkeys-lru', 'new'), { forceRefresh: true });
    await cache.flush();
    expect(cache.get('k')).toBe('new');
    expect(cache.errors).toEqual([expect.stringMatching(/evicted/)]);
    await eventually(() => other.has('k')).toBe(false);
  });

  test('stays, and is reported, if its load outlasted the claim', async () => {
    const cache = create();
    const now = performance.now.bind(performance);
    onTestFinished(() => vi.restoreAllMocks());
    await cache.fetch('k', async () => {
      await admin.pexpire('coldpack:s:k', 0);
      vi.spyOn(performance, 'now').mockImplementation(() => now() + 600000);
      return 'slow';
    });
    await cache.flush();
    expect(cache.get('k')).toBe('slow');
    expect(await countOf(admin)).toBe(0);
    expect(cache.errors).toEqual([expect.stringMatching(/ten minutes/)]);
  });
});

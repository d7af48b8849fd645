// What every shared tier promises.
import assert from 'node:assert/strict';
import { setTimeout } from 'node:timers/promises';
import { memoize, TieredCache } from 'coldpack';
import { describe, expect, test, vi } from 'vitest';
import { deferred, noise, photo, same } from '../support/data.js';
import { eventually, expectSharing, startLoad, store } from './shared-setup.js';
import { onEachTier } from './tiers.js';

/** Longer than a test may take, so a test that waits it out fails. */
const FOR_GOOD = { loadWait: 500_000 };

onEachTier(({ create, count }) => {
  test("two caches share values, and drop their copy on each other's writes", () => expectSharing(create(), create()));

  test('a loaded value is shared with its expiry, and nothing is compressed twice', async () => {
    const [a, b] = [create(), create()];
    await a.fetch('k', () => photo(300, 300), { ttl: 60000 });
    await a.flush();
    (await b.fetchLease('k')).release();
    expect(Math.abs(b.info('k').expiresAt - a.info('k').expiresAt)).toBeLessThan(5000);
    const { encodeMs } = a.stats().codec;
    a.demote();
    b.demote();
    expect(a.stats().codec.encodeMs).toEqual(encodeMs);
    expect(b.stats().codec.encodeMs).toBe(0);
    expect(b.stats().sharedHits).toBe(1);
  });

  test('a large loaded value is shared with no flush and no later load', async () => {
    const [a, b] = [create(), create()];
    await a.fetch('k', () => photo(600, 600));
    await eventually(async () => (await b.fetch('k'))?.width).toBe(600);
  });

  test('a large loaded value is shared though the tier is closed straight after its fetch, unless it has changed', async () => {
    const cache = create();
    await cache.fetch('deleted', () => photo(600, 600));
    cache.delete('deleted');
    await cache.fetch('tagged', () => photo(600, 600), { tags: ['t'] });
    cache.deleteTag('t');
    await cache.fetch('set', () => photo(600, 600));
    cache.set('set', 'later');
    await cache.fetch('k', () => photo(600, 600));
    await cache.tier.close();
    const other = create();
    assert.deepEqual(await other.fetch('k'), photo(600, 600));
    const found = await Promise.all(['set', 'deleted', 'tagged'].map((key) => other.fetch(key)));
    expect(cache.get('set')).toBe('later');
    expect(found).toEqual(['later', undefined, undefined]);
    expect(cache.errors).toEqual([]);
  });

  test('with a hotRatio of 1, a shared value is kept without its blob', async () => {
    await store(create(), 'k', photo(300, 300));
    const cache = create();
    cache.resize({ hotRatio: 1 });
    await cache.fetch('k');
    expect(cache.stats().bytes.cold).toBeLessThan(10000);
    cache.demote();
    assert.deepEqual(cache.get('k'), photo(300, 300));
  });

  test('an entry that has expired is a miss for all', async () => {
    const cache = create();
    cache.set('k', 1, { ttl: 20 });
    await cache.flush();
    await setTimeout(40);
    expect(await create().fetch('k', () => 2)).toBe(2);
  });

  test('writes arrive in order, clear is local, and a read waits for its own writes', async () => {
    const cache = create();
    for (let i = 0; i < 200; i++) cache.set('k', i);
    cache.setAsync('gone', photo(300, 300));
    cache.delete('gone');
    cache.clear({ local: true });
    expect(await cache.fetch('k')).toBe(199);
    expect(await cache.fetch('gone')).toBeUndefined();
    expect(await count()).toBe(1);
    expect(() => cache.set({}, 1)).toThrow(/a key must be a string or a number/);
  });

  test('400 reads of 700 kB at once all hit, and only a few of their blobs are in memory at a time', async () => {
    const [writer, reader, value] = [create(), create(), noise(700_000)];
    for (let key = 0; key < 400; key++) await writer.setAsync(key, value);
    await writer.flush();
    const held = () => {
      for (let i = 0; i < 2; i++) globalThis.gc();
      return process.memoryUsage().arrayBuffers;
    };
    const [before, samples] = [held(), []];
    const read = async (_, key) => {
      const isSame = same(await reader.fetch(key), value);
      if (key % 100 === 10) samples.push(held() - before);
      return isSame;
    };
    expect(new Set(await Promise.all(Array.from({ length: 400 }, read)))).toEqual(new Set([true]));
    expect(Math.max(...samples)).toBeLessThan(64 * 2 ** 20);
    expect([...writer.errors, ...reader.errors]).toEqual([]);
  });

  test('a blob that is larger than all the room for replies is read, among small ones', async () => {
    const [writer, reader, value] = [create(), create(), noise(20_000_000)];
    await writer.setAsync('large', value);
    await store(writer, 'small', 1);
    const [large, small] = await Promise.all([reader.fetch('large'), reader.fetch('small')]);
    expect(same(large, value)).toBe(true);
    expect(small).toBe(1);
    expect(reader.errors).toEqual([]);
  });

  test('memoized results stay local', async () => {
    const cache = create();
    await cache.fetch('connected');
    await memoize(async (n) => n, { cache })(1);
    await cache.flush();
    expect(cache.size).toBe(1);
    expect(await count()).toBe(0);
  });

  test.each(['set', 'delete'])("a slow load does not overwrite another cache's %s", async (change) => {
    const [slow, other] = [create(), create()];
    const load = await startLoad(slow, 'k');
    other[change]('k', 'newer');
    await other.flush();
    load.resolve('stale');
    expect(await load.fetched).toBe('stale');
    await slow.flush();
    expect(slow.get('k')).toBeUndefined();
    expect(await create().fetch('k')).toEqual(change === 'set' ? 'newer' : undefined);
  });

  test.each([
    ['an earlier load', (_cache, other, early) => other.fetch('k', () => early)],
    [
      'an earlier load of a value that stays',
      (cache, other, early) =>
        cache
          .setAsync('k', 'old')
          .then(() => cache.flush())
          .then(() => other.fetch('k', () => early, { forceRefresh: true })),
    ],
    ['an earlier setAsync', (cache) => cache.setAsync('k', photo(600, 600))],
    ['the expiry of the old value', (cache) => cache.set('k', 'old', { ttl: 150 })],
  ])('a forced refresh is not lost to %s', async (name, before) => {
    const [cache, other] = [create(), create()];
    const early = deferred();
    before(cache, other, early.promise);
    if (name.includes('load')) await vi.waitUntil(() => other.stats().loads, 10000);
    const load = async () => {
      early.resolve('old');
      await setTimeout(300);
      return 'new';
    };
    await cache.fetch('k', load, { forceRefresh: true });
    await cache.flush();
    expect(cache.get('k')).toBe('new');
    expect(await create().fetch('k')).toBe('new');
  });

  test('a tier serves one cache, which carries on alone once the tier is closed', async () => {
    const cache = create();
    expect(() => new TieredCache({ maxBytes: '1MiB', shared: cache.tier })).toThrow(/in use by another cache/);
    cache.set('sent', 1);
    await cache.tier.close();
    await store(cache, 'local', 2);
    expect(await cache.fetch('k', () => 3)).toBe(3);
    expect(cache.get('local')).toBe(2);
    expect(await count()).toBe(1);
    expect(cache.errors).toEqual([]);
  });

  describe('loadWait', () => {
    /** Fetches `'k'` in a new cache. Resolves once that has been told to wait, since answers come in order. */
    async function startWaiter(load, options, tierOptions = FOR_GOOD) {
      const cache = create(tierOptions);
      await cache.fetch('before');
      const fetched = cache.fetch('k', load, options).catch((error) => error);
      await cache.fetch('after');
      return { cache, fetched };
    }

    /** No waiter's load ends until all have begun. */
    async function expectSideBySide(endFirstLoad) {
      const all = deferred();
      const second = vi.fn(() => {
        if (second.mock.calls.length === 3) all.resolve('second');
        return all.promise;
      });
      const waiters = await Promise.all([1, 2, 3].map(() => startWaiter(second)));
      expect(second).not.toHaveBeenCalled();
      endFirstLoad();
      expect(await Promise.all(waiters.map(({ fetched }) => fetched))).toEqual(['second', 'second', 'second']);
    }

    test.each([-1, Number.NaN, Infinity, '-5s'])('cannot be %s', (loadWait) => {
      expect(() => create({ loadWait })).toThrow(/^loadWait must be a number of milliseconds, 0 or more/);
    });

    test('caches that miss together load once, and each keeps the value', async () => {
      const caches = Array.from({ length: 5 }, () => create(FOR_GOOD));
      const load = vi.fn((key) => setTimeout(20, `value ${key}`));
      const keys = [1, '1', '\ud800'];
      const values = await Promise.all(caches.map((cache) => Promise.all(keys.map((key) => cache.fetch(key, load)))));
      expect(values).toEqual(caches.map(() => keys.map((key) => `value ${key}`)));
      expect(load).toHaveBeenCalledTimes(3);
      expect(caches.map(({ size }) => size)).toEqual([3, 3, 3, 3, 3]);
      expect(caches.flatMap(({ errors }) => errors)).toEqual([]);
    });

    test.each([
      ['throws', ({ load }) => load.reject(new Error('failed'))],
      ['is aborted, and never returns', ({ controller }) => controller.abort()],
      ['returns what cannot be stored', ({ load }) => load.resolve(() => {})],
      ['loses its tier', ({ cache }) => cache.tier.close()],
      [
        'is overtaken by a clear',
        ({ cache, load }) => {
          cache.clear({ local: true });
          load.resolve('dropped');
        },
      ],
    ])('when a load %s, those who waited load side by side at once', async (_name, end) => {
      const [cache, controller] = [create(FOR_GOOD), new AbortController()];
      const load = await startLoad(cache, 'k', { signal: controller.signal });
      await expectSideBySide(() => end({ cache, load, controller }));
    });

    test('so they do when it keeps nothing', async () => {
      const load = await startLoad(create(FOR_GOOD), 'k', { ttl: () => 0 });
      await expectSideBySide(() => load.resolve('passing'));
    });

    test('when a load times out, a waiter does not wait on', async () => {
      await startLoad(create(FOR_GOOD), 'k', { loadTimeout: 100 });
      expect(await create(FOR_GOOD).fetch('k', () => 'second')).toBe('second');
    });

    test('when a load is overtaken by a delete, one waiter takes it over', async () => {
      const cache = create(FOR_GOOD);
      await startLoad(cache, 'k');
      const second = vi.fn(() => setTimeout(20, 'second'));
      const waiters = await Promise.all([1, 2, 3].map(() => startWaiter(second)));
      cache.delete('k');
      expect(await Promise.all(waiters.map(({ fetched }) => fetched))).toEqual(['second', 'second', 'second']);
      expect(second).toHaveBeenCalledOnce();
    });

    test('a load that never ends delays a fetch by loadWait, and the first value to arrive is kept', async () => {
      const start = performance.now();
      const load = await startLoad(create(FOR_GOOD), 'k');
      const cache = create({ loadWait: 200 });
      expect(await cache.fetch('k', () => 'own')).toBe('own');
      expect(performance.now() - start).toBeGreaterThan(190);
      await cache.flush();
      load.resolve('late');
      await load.fetched;
      expect(await create(FOR_GOOD).fetch('k', () => 'third')).toBe('own');
    });

    test('a set answers those who wait, in its own cache too', async () => {
      await startLoad(create(FOR_GOOD), 'k');
      const waiters = [await startWaiter(() => 'loaded'), await startWaiter(() => 'loaded')];
      waiters[0].cache.set('k', 'set');
      expect(await Promise.all(waiters.map(({ fetched }) => fetched))).toEqual(['set', 'set']);
    });

    test('a forced refresh of an absent key is waited for', async () => {
      const load = await startLoad(create(FOR_GOOD), 'k', { forceRefresh: true });
      const { fetched } = await startWaiter(() => 'own');
      load.resolve('forced');
      expect(await fetched).toBe('forced');
    });

    test("a caller's signal ends its wait, and it takes nothing over", async () => {
      const first = await startLoad(create(FOR_GOOD), 'k');
      const [controller, load] = [new AbortController(), vi.fn()];
      const { fetched } = await startWaiter(load, { signal: controller.signal });
      controller.abort('enough');
      expect(await fetched).toBe('enough');
      first.reject(new Error('failed'));
      expect(await create(FOR_GOOD).fetch('k', () => 'next')).toBe('next');
      expect(load.mock.calls).toEqual([]);
    });

    test('closing a tier ends its waits', async () => {
      await startLoad(create(FOR_GOOD), 'k');
      const { cache, fetched } = await startWaiter(() => 'own');
      await cache.tier.close();
      expect(await fetched).toBe('own');
    });

    test('nobody waits without a loader, with forceRefresh, with a loadWait of 0, or for their own load', async () => {
      const cache = create(FOR_GOOD);
      for (const key of [1, 2, 3, 4]) await startLoad(cache, key);
      cache.clear({ local: true });
      expect(await create(FOR_GOOD).fetch(1)).toBeUndefined();
      expect(await create(FOR_GOOD).fetch(2, () => 2, { forceRefresh: true })).toBe(2);
      expect(await create({ loadWait: 0 }).fetch(3, () => 3)).toBe(3);
      expect(await cache.fetch(4, () => 4)).toBe(4);
    });
  });
});

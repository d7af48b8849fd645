// A ttl function, maxIdle, loadTimeout, strict and deleteWhere.
import { inspect } from 'node:util';
import { TieredCache } from 'coldpack';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { deferred, KiB, MiB, noise, same, tick } from '../support/data.js';
import { audit } from '../support/inside.js';
import { fakeTier } from '../support/shared.js';

beforeEach(() => vi.useFakeTimers({ now: 0, toFake: ['Date', 'setTimeout', 'clearTimeout'] }));
afterEach(() => vi.useRealTimers());

const hanging = () => vi.fn(() => deferred().promise);
const outcome = (promise) => promise.catch((error) => error.name);
const breaks = () => {
  throw new Error('out of order');
};

async function pass(ms) {
  await tick();
  vi.advanceTimersByTime(ms);
  await tick();
}

class Row {
  constructor(data) {
    this.data = data;
  }
}

const WRITES = {
  set: async (cache, key, value, options) => cache.set(key, value, options),
  setAsync: (cache, key, value, options) => cache.setAsync(key, value, options),
  fetch: (cache, key, value, options) => cache.fetch(key, () => value, { ...options, forceRefresh: true }),
};

describe.each([
  ['alone', false],
  ['with a shared tier', true],
])('%s', (_name, isShared) => {
  function create(options) {
    const shared = isShared ? fakeTier() : undefined;
    const onError = vi.fn();
    return { cache: new TieredCache({ maxBytes: '8MiB', shared, onError, ...options }), onError, shared };
  }

  describe.each(Object.entries(WRITES))('%s', (method, write) => {
    test("runs a ttl function once, and the call's own in place of the cache's", async () => {
      const ttl = vi.fn((value) => value.life);
      const { cache } = create({ ttl });
      await write(cache, 'a', { life: 70 });
      await write(cache, 'b', { life: 70 }, { ttl: (_value, key) => key.length });
      await write(cache, 'c', { life: Infinity });
      cache.demote();
      await cache.fetch('a');
      expect(['a', 'b', 'c'].map((key) => cache.info(key).expiresAt)).toEqual([70, 1, undefined]);
      expect(ttl.mock.calls).toEqual([
        [{ life: 70 }, 'a'],
        [{ life: Infinity }, 'c'],
      ]);
    });

    test('keeps nothing if that gives 0, not even the older value', async () => {
      const { cache, onError } = create();
      const value = new Row();
      cache.set('k', 'old');
      expect(await write(cache, 'k', value, { ttl: () => 0 })).toBe(method === 'fetch' && value);
      expect(cache.size).toBe(0);
      expect(await cache.fetch('k')).toBeUndefined();
      expect(cache.stats().refusals).toBe(0);
      expect(onError).not.toHaveBeenCalled();
    });

    test('keeps it as stale if there is a stale window', async () => {
      const { cache } = create({ ttl: () => 0, staleWhileRevalidate: 50 });
      await write(cache, 'k', 'stale');
      expect(cache.get('k')).toBeUndefined();
      expect(await cache.fetch('k', hanging())).toBe('stale');
    });

    test.each([
      [-5, 0, false],
      [-5, 50_000, true],
      [-50_000, 50_000, false],
      [-Infinity, 50_000, false],
      [-Infinity, Infinity, false],
    ])(
      'keeps a value whose ttl is %d, in a stale window of %d, only if that could serve it',
      async (ms, window, isKept) => {
        const { cache, onError } = create({ staleIfError: window });
        cache.set('k', 'old');
        expect(await write(cache, 'k', 'new', { ttl: () => ms })).toBe(method === 'fetch' ? 'new' : isKept);
        expect(cache.size).toEqual(Number(isKept));
        expect(cache.has('k')).toBe(false);
        expect(onError.mock.calls).toEqual([]);
        expect(await cache.fetch('k', breaks).catch(() => 'none')).toBe(isKept ? 'new' : 'none');
      },
    );

    test.each([{}, { ttl: () => -Infinity }])(
      'tells onRemove that the value it replaces had expired (%#)',
      async (options) => {
        let time = 0;
        const onRemove = vi.fn();
        const { cache } = create({ now: () => time, onRemove, staleIfError: 50, hotRatio: 0 });
        for (const key of ['small', 'large']) cache.set(key, 'old', { ttl: 10 });
        time = 20;
        await write(cache, 'small', 'new', options);
        await write(cache, 'large', 'text '.repeat(1e5), options);
        expect(onRemove.mock.calls).toEqual([
          ['small', 'expired'],
          ['large', 'expired'],
        ]);
      },
    );

    test.each([breaks, () => Number.NaN, () => '5', () => {}, async () => 5])(
      'fails by name and changes nothing with a bad ttl function (%#)',
      async (ttl) => {
        const { cache } = create({ strict: false });
        cache.set('k', 'old');
        await expect(write(cache, 'k', 'new', { ttl })).rejects.toThrow('the ttl function');
        expect(cache.get('k')).toBe('old');
        cache.clear({ local: true });
        expect(await cache.fetch('k')).toBe(isShared ? 'old' : undefined);
      },
    );

    test.each([
      ['an unknown class', {}, new Row(), /Row/],
      [
        'a compressor that throws',
        { hotRatio: 0, compressor: { name: 'broken', compress: breaks, decompress: breaks } },
        'text '.repeat(1e5),
        /out of order/,
      ],
    ])('with strict: false refuses a value for %s, and the older one is gone', async (_why, options, value, cause) => {
      const { cache, onError } = create({ strict: false, ...options });
      cache.set('k', 'old');
      expect(await write(cache, 'k', value)).toBe(method === 'fetch' && value);
      expect(cache.size).toBe(0);
      expect(await cache.fetch('k')).toBeUndefined();
      expect(onError.mock.calls).toEqual([[expect.objectContaining({ message: expect.stringMatching(cause) }), 'k']]);
      expect(cache.stats()).toMatchObject({ refusals: 1, loadErrors: 0, bytes: { total: 0 } });
    });
  });

  test.each([
    ['a ttl of 0', { ttl: () => 0 }, (data) => ({ data })],
    ['an unknown class', {}, (data) => new Row(data)],
  ])('a result that is not kept, for %s, is not recycled with the lease that it came from', async (_why, how, wrap) => {
    const { cache } = create({ strict: false });
    cache.set('source', noise(100 * KiB), { transfer: true });
    const lease = cache.lease('source');
    const { data } = await cache.fetch('k', () => wrap(lease.value), how);
    lease.release();
    cache.clear();
    expect(same(data, noise(100 * KiB))).toBe(true);
  });

  test('all who wait get a result that is not kept', async () => {
    const { cache } = create({ strict: false });
    const load = vi.fn(async () => new Row());
    const [value, lease] = await Promise.all([cache.fetch('k', load), cache.fetchLease('k', load)]);
    expect(lease.value).toBe(value);
    lease.release();
    expect(load).toHaveBeenCalledTimes(1);
    expect(cache.stats().bytes.total).toBe(0);
  });

  describe.each([0, 1])('maxIdle, with hotRatio %d', (hotRatio) => {
    test.each(['get', 'lease', 'fetch', 'fetchLease'])('starts again at each %s, until the ttl', async (use) => {
      const { cache } = create({ hotRatio, maxIdle: 10, ttl: 25 });
      cache.set('k', 'v');
      const expiries = [];
      for (const time of [9, 18, 24]) {
        vi.setSystemTime(time);
        await cache[use]('k');
        expiries.push(cache.info('k').expiresAt);
      }
      vi.setSystemTime(25);
      expect(expiries).toEqual([19, 25, 25]);
      expect(cache.get('k')).toBeUndefined();
    });

    test('is not put off by a look', () => {
      const onRemove = vi.fn();
      const { cache } = create({ hotRatio, maxIdle: 10, onRemove });
      cache.set('k', 'v');
      vi.setSystemTime(9);
      expect(cache.has('k')).toBe(true);
      expect(cache.peek('k')).toBe('v');
      expect([...cache.values()]).toEqual(['v']);
      vi.setSystemTime(10);
      expect(cache.get('k')).toBeUndefined();
      expect(onRemove.mock.calls).toEqual([['k', 'expired']]);
    });
  });

  test('a stale read does not revive an entry that has idled out', async () => {
    const { cache, shared } = create({ maxIdle: 10, staleWhileRevalidate: 50 });
    cache.set('k', 'old');
    shared?.entries.clear();
    vi.setSystemTime(20);
    expect(await cache.fetch('k', hanging())).toBe('old');
    expect(cache.has('k')).toBe(false);
  });

  test('loadTimeout ends a load that always has a waiter, and the next fetch starts anew', async () => {
    const { cache } = create({ loadTimeout: 100 });
    const late = deferred();
    const load = vi.fn(() => late.promise);
    const calls = [];
    for (let i = 0; i < 3; i++) {
      calls.push(outcome(cache.fetch('k', load)));
      await pass(40);
    }
    expect(await Promise.all(calls)).toEqual(Array(3).fill('TimeoutError'));
    expect(load.mock.calls[0][1].signal.reason.name).toBe('TimeoutError');
    expect(cache.stats().loadErrors).toBe(1);
    expect(await cache.fetch('k', () => 'new')).toBe('new');
    late.resolve('late');
    await tick();
    expect(cache.get('k')).toBe('new');
    expect(vi.getTimerCount()).toBe(0);
  });

  test.each(['staleIfError', 'staleWhileRevalidate'])('%s covers a load that times out', async (option) => {
    const { cache, onError, shared } = create({ ttl: 10, loadTimeout: 5, [option]: 50 });
    cache.set('k', 'old');
    shared?.entries.clear();
    vi.setSystemTime(20);
    const answer = cache.fetch('k', hanging());
    await pass(5);
    expect(await answer).toBe('old');
    expect(onError.mock.calls.map(([{ name }]) => name)).toEqual(['TimeoutError']);
  });

  test("a call's loadTimeout replaces the cache's, and for one that joins, ends only its own wait", async () => {
    const { cache } = create({ loadTimeout: 10 });
    const slow = deferred();
    const first = cache.fetch('k', () => slow.promise, { loadTimeout: Infinity });
    const second = outcome(cache.fetch('k', breaks, { loadTimeout: 20 }));
    await pass(30);
    slow.resolve('v');
    expect(await first).toBe('v');
    expect(await second).toBe('TimeoutError');
  });

  test('no timer outlives a load that is given up', async () => {
    const { cache } = create({ loadTimeout: 2 ** 40 });
    const controller = new AbortController();
    const call = outcome(cache.fetch('k', hanging(), { signal: controller.signal }));
    await pass(1000);
    controller.abort();
    expect(await call).toBe('AbortError');
    expect(vi.getTimerCount()).toBe(0);
  });

  test('a refresh that outlasts the stale window is aborted, and a new load takes its place', async () => {
    const { cache, shared } = create({ ttl: 10, staleWhileRevalidate: 50 });
    const hang = hanging();
    cache.set('k', 'old');
    shared?.entries.clear();
    vi.setSystemTime(20);
    await cache.fetch('k', hang);
    await tick();
    vi.setSystemTime(60);
    expect(await cache.fetch('k', async () => 'new')).toBe('new');
    expect(hang.mock.calls[0][1].signal.aborted).toBe(true);
  });

  test('a loader that fetches its own key gets a miss, or with a loader, an error', async () => {
    const { cache } = create();
    expect(await cache.fetch('p', async (key) => (await cache.fetch(key)) ?? 1)).toBe(1);
    await expect(cache.fetch('q', (key) => cache.fetch(key, () => 2))).rejects.toThrow('its own key');
  });

  test('after an await, loadTimeout ends such a wait', async () => {
    const { cache } = create({ loadTimeout: 10 });
    const call = outcome(cache.fetch('p', (key) => Promise.resolve().then(() => cache.fetch(key, () => 2))));
    await pass(10);
    expect(await call).toBe('TimeoutError');
  });

  test('has, keys, size, info and iteration agree on a waiting write', async () => {
    const { cache } = create({ hotRatio: 0 });
    cache.set('a', 'old');
    cache.set('b', 1);
    const writing = cache.setAsync('a', new Uint8Array(2 * MiB));
    const expectAgreement = () => {
      expect(cache.has('a')).toBe(true);
      expect([...cache.keys()]).toEqual(['a', 'b']);
      expect(cache.size).toBe(2);
      expect([...cache.values()][0].length).toBe(2 * MiB);
    };
    expectAgreement();
    expect(cache.info('a').bytes).toBe(0);
    await writing;
    expectAgreement();
  });

  test('deleteWhere reaches entries, loads and waiting writes, and inflates nothing', async () => {
    const { cache } = create({ hotRatio: 0 });
    for (const key of ['x:cold', 'x:refreshed', 'y']) cache.set(key, key);
    const slow = deferred();
    const loads = ['x:loading', 'x:refreshed'].map((key) =>
      cache.fetch(key, () => slow.promise, { forceRefresh: true }),
    );
    const writing = cache.setAsync('x:waiting', new Uint8Array(2 * MiB));
    expect(cache.deleteWhere((key) => key.startsWith('x:'))).toBe(4);
    slow.resolve('late');
    expect(await Promise.all(loads)).toEqual(['late', 'late']);
    expect(await writing).toBe(false);
    expect([...cache.keys()]).toEqual(['y']);
    expect(cache.stats().codec.decodeMs).toBe(0);
    for (const key of ['cold', 'refreshed', 'loading', 'waiting'])
      expect(await cache.fetch(`x:${key}`)).toBeUndefined();
  });

  test('deleteWhere deletes nothing if its function throws, is async, or is none', () => {
    const { cache } = create();
    for (const key of [1, 2, 3]) cache.set(key, key);
    expect(() => cache.deleteWhere((key) => key > 1 || breaks())).toThrow('out of order');
    expect(() => cache.deleteWhere(async () => false)).toThrow(/deleteWhere returned a promise/);
    expect(() => cache.deleteWhere('x:')).toThrow('the argument of deleteWhere must be a function');
    expect(cache.size).toBe(3);
    audit(cache);
  });
});

test("the shared tier gets a ttl function's result and not maxIdle, and a reader's that throws leaves it", async () => {
  const shared = fakeTier();
  new TieredCache({ maxBytes: '1MiB', shared, ttl: (value) => value, maxIdle: 5 }).set('k', 70);
  const other = new TieredCache({ maxBytes: '1MiB', shared: fakeTier(shared.entries), ttl: breaks });
  expect(await other.fetch('k')).toBe(70);
  expect(other.info('k').expiresAt).toBe(70);
});

test('a value that is not kept does not wait for a full shared tier', async () => {
  const shared = fakeTier();
  const cache = new TieredCache({ maxBytes: '1MiB', shared, ttl: () => 0 });
  Object.assign(shared.link, { isFull: true, flush: hanging() });
  const writing = cache.setAsync('k', 1);
  expect(cache.size).toBe(0);
  expect(await writing).toBe(false);
});

test("a dump has an entry's ttl and not its idle time, also after renumbering", async () => {
  const cache = new TieredCache({ maxBytes: '1MiB', maxIdle: 10, ttl: (value) => 100 + value });
  for (let i = 0; i < 200; i++) cache.set(i, i);
  cache.deleteWhere((key) => key < 198);
  const other = new TieredCache({ maxBytes: '1MiB' });
  await other.load(cache.dump());
  expect([198, 199].map((key) => other.info(key).expiresAt)).toEqual([298, 299]);
});

test.each([
  ['ttl', 'soon'],
  ['maxIdle', -1],
  ['maxIdle', () => 5],
  ['loadTimeout', 0],
  ['loadTimeout', Number.NaN],
  ['strict', 'no'],
])('%s: %s is refused by name', (name, value) => {
  expect(() => new TieredCache({ maxBytes: '1MiB', [name]: value })).toThrow(`${name} must be`);
});

test("a fetch's loadTimeout is checked, and set has none", async () => {
  const cache = new TieredCache({ maxBytes: '1MiB' });
  await expect(cache.fetch('k', breaks, { loadTimeout: -1 })).rejects.toThrow('loadTimeout must be');
  expect(() => cache.set('k', 1, { loadTimeout: 5 })).toThrow('no option "loadTimeout"');
});

test('console.log shows one line', () => {
  const cache = new TieredCache({ maxBytes: '1.5GiB' });
  expect(inspect(cache)).toBe('TieredCache { 0 hot, 0 cold, 0 B of 1.5 GiB, hit ratio 0% }');
  for (const key of ['a', 'b', 'c']) cache.set(key, new Uint8Array(MiB));
  cache.demote('c');
  for (const key of ['a', 'b', 'a', 'z']) cache.get(key);
  expect(inspect(cache)).toBe('TieredCache { 2 hot, 1 cold, 2 MiB of 1.5 GiB, hit ratio 75% }');
});

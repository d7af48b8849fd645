import { getEventListeners } from 'node:events';
import { readFile } from 'node:fs/promises';
import { LRU, TieredCache } from 'coldpack';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { kernel } from '../../tiers/codec/kernels/best.js';
import { THREADED_BYTES } from '../../tiers/codec/strips/strips.js';
import { platform } from '../../tiers/platform/node.js';
import { scheduledCompressor } from '../support/compressors.js';
import { deferred, MiB, noise, photo, same, tick } from '../support/data.js';
import { audit, storeOf } from '../support/inside.js';
import { startThreads } from '../support/worker-pool.js';

const create = (options) => new TieredCache({ maxBytes: '4MiB', hotRatio: 0.2, ...options });
const pixels = (seed) => photo(400, 400, seed).data;

test('ten keys loading into room for two all resolve', async () => {
  const cache = create({ maxEntries: 2 });
  const keys = [...'0123456789'];
  expect(await Promise.all(keys.map((key) => cache.fetch(key, (k) => tick().then(() => k))))).toEqual(keys);
  expect(cache.stats()).toMatchObject({ loads: 10, evictions: 8 });
});

test('one load serves all who wait, each with a lease of their own', async () => {
  const cache = create({ hotRatio: 0 });
  const load = vi.fn(async () => pixels(1));
  const [a, b] = await Promise.all([1, 2].map(() => cache.fetchLease('k', load, { transfer: true })));
  a.release();
  expect(same(b.value, pixels(1))).toBe(true);
  expect(load).toHaveBeenCalledTimes(1);
  b.release();
  expect(b.value.length).toBe(0);
  expect(await cache.fetchLease('absent')).toBeUndefined();
});

test('forceRefresh loads anew, while others still get the cached value', async () => {
  const cache = create();
  cache.set('k', 'old');
  const fresh = deferred();
  const forced = cache.fetch('k', () => fresh.promise, { forceRefresh: true });
  expect(await cache.fetch('k', () => 'unused')).toBe('old');
  fresh.resolve(undefined);
  expect(await forced).toBeUndefined();
  expect(cache.has('k')).toBe(true);
  expect(cache.get('k')).toBeUndefined();
});

describe.each([
  ['delete', (cache) => cache.delete('k'), undefined],
  ['set', (cache) => cache.set('k', 'later'), 'later'],
  ['setAsync', (cache) => cache.setAsync('k', 'later'), 'later'],
  ['clear', (cache) => cache.clear(), undefined],
])('a later %s wins', (_name, change, expected) => {
  async function expectWins(cache, work) {
    await Promise.resolve();
    change(cache);
    const result = await work;
    await cache.flush();
    expect(cache.get('k')).toBe(expected);
    audit(cache);
    return result;
  }

  test('over a load, whose waiter is still answered', async () => {
    const cache = create();
    expect(
      await expectWins(
        cache,
        cache.fetch('k', () => tick().then(() => 'loaded')),
      ),
    ).toBe('loaded');
  });

  test('over the compression of a write', async () => {
    const cache = create({ hotRatio: 0 });
    expect(await expectWins(cache, cache.setAsync('k', pixels(1), { transfer: true }))).toBe(false);
  });

  test('over a background demotion', async () => {
    const cache = create();
    cache.set('k', pixels(1), { transfer: true });
    await expectWins(cache, cache.setAsync('other', pixels(2)));
  });

  test('over an inflation, whose waiter is still answered', async () => {
    const cache = create();
    cache.set('k', pixels(1));
    cache.demote();
    expect(same(await expectWins(cache, cache.fetch('k')), pixels(1))).toBe(true);
  });
});

test('a waiter that aborts leaves alone, and the load is aborted only when all have left', async () => {
  const cache = create();
  for (const leavers of [1, 3]) {
    const result = deferred();
    const load = vi.fn(() => result.promise);
    const controllers = [1, 2, 3].map(() => new AbortController());
    const waiters = Promise.allSettled(controllers.map(({ signal }) => cache.fetch(leavers, load, { signal })));
    for (const controller of controllers.slice(0, leavers)) controller.abort('gone');
    expect(load.mock.calls[0][1].signal.aborted).toBe(leavers === 3);
    result.resolve('v');
    expect((await waiters).map((waiter) => waiter.value ?? waiter.reason)).toEqual(
      leavers === 1 ? ['gone', 'v', 'v'] : ['gone', 'gone', 'gone'],
    );
    await tick();
    expect(cache.has(leavers)).toBe(leavers === 1);
  }
  await expect(cache.fetch(1, () => 1, { signal: AbortSignal.abort('early') })).rejects.toBe('early');
});

test.each([
  ['throws', () => JSON.parse('{'), /JSON/],
  ['rejects', () => tick().then(() => JSON.parse('{')), /JSON/],
  ['returns what cannot be stored', () => ({ f() {} }), /value\.f is a function/],
])('a loader that %s rejects every waiter and leaves the cache as it was', async (_name, load, message) => {
  const cache = create();
  cache.set('old', 1);
  const calls = [cache.fetch('k', load), cache.fetchLease('k', load), cache.fetch('old', load, { forceRefresh: true })];
  await Promise.all(calls.map((call) => expect(call).rejects.toThrow(message)));
  expect([...cache]).toEqual([['old', 1]]);
  expect(await cache.fetch('k', () => 2)).toBe(2);
});

test("another caller's failing load is a miss to one with no loader", async () => {
  const cache = create();
  const results = await Promise.allSettled([
    cache.fetch('k', () => tick().then(() => JSON.parse('{'))),
    cache.fetch('k'),
  ]);
  expect(results).toMatchObject([{ status: 'rejected' }, { status: 'fulfilled', value: undefined }]);
});

test('any number of calls put one listener on their signal, and leave none', async () => {
  const cache = create();
  const { signal } = new AbortController();
  const calls = Array.from({ length: 50 }, (_, key) => cache.fetch(key, tick, { signal }));
  expect(getEventListeners(signal, 'abort')).toHaveLength(1);
  await Promise.all(calls);
  expect(getEventListeners(signal, 'abort')).toHaveLength(0);
});

test('asynchronous calls leave the kernel to its threads, and a get among them is right', async () => {
  await startThreads(1);
  const run = vi.spyOn(kernel(), 'run');
  const cache = create({ maxBytes: '8MiB' });
  const writes = [0, 1, 2, 3, 4, 5].map((i) => cache.setAsync(i, pixels(i), { transfer: true }));
  expect(same(cache.get(5), pixels(5))).toBe(true);
  expect(await Promise.all(writes)).not.toContain(false);
  await cache.flush();
  expect(cache.stats().entries).toEqual({ hot: 2, cold: 4 });
  expect(same(await cache.fetch(0), pixels(0))).toBe(true);
  await cache.flush();
  expect(run.mock.calls.filter(([, input]) => input.length >= THREADED_BYTES)).toEqual([]);

  const reading = cache.fetchLease(1);
  expect(same(cache.get(1), pixels(1))).toBe(true);
  expect(same((await reading).value, pixels(1))).toBe(true);
  audit(cache);
  vi.restoreAllMocks();
});

test.each([false, true])(
  'a frame is demoted in the background in steps, and leaves no spare pages (deleted: %s)',
  async (deleted) => {
    const cache = create({ maxBytes: '64MiB' });
    const frame = noise(7 * MiB);
    await cache.setAsync('a', frame);
    await cache.setAsync('b', frame);
    if (deleted) {
      await tick();
      expect(cache.info('a').tier).toBe('hot');
      cache.delete('a');
    }
    await cache.flush();
    audit(cache);
    expect(Math.round(cache.stats().bytes.cold / MiB)).toBe(deleted ? 0 : 7);
    expect(deleted ? !cache.has('a') : same(await cache.fetch('a'), frame)).toBe(true);
  },
);

test('30,000 setAsync calls at once keep to the budget and the threads, and fs is still served', async () => {
  let running = 0;
  let most = 0;
  let done = 0;
  const compressor = scheduledCompressor(async () => {
    most = Math.max(most, ++running);
    await tick();
    running--;
  });
  const cache = create({ compressor });
  const large = new Uint8Array(70000).fill(7);
  const writes = Array.from({ length: 30000 }, (_, i) =>
    cache.setAsync(i, i % 10 ? `small ${i}` : large).then((kept) => {
      if (++done % 100 === 0) expect(cache.stats().bytes.total).toBeLessThanOrEqual(4 * MiB);
      return kept;
    }),
  );
  expect(cache.stats().bytes.hot).toBeLessThan(1.2 * MiB);
  await readFile(import.meta.filename);
  expect(done).toBeLessThan(30000);
  expect(await Promise.all(writes)).not.toContain(false);
  await cache.flush();
  expect(most).toBeGreaterThan(1);
  expect(most).toBeLessThanOrEqual(platform.threads);
  audit(cache);
});

test('forceRefresh gives a value that was loaded after it was called', async () => {
  const cache = new TieredCache({ maxBytes: '1MiB' });
  const [first, second] = [deferred(), deferred()];
  const earlier = [
    cache.fetch('k', () => first.promise),
    cache.fetch('k', () => second.promise, { forceRefresh: true }),
  ];
  expect(await cache.fetch('k', () => 'new', { forceRefresh: true })).toBe('new');
  first.resolve('old');
  second.resolve('old');
  expect(await Promise.all(earlier)).toEqual(['old', 'old']);
  expect(cache.get('k')).toBe('new');
});

test.each(['the first', 'the latest'])(
  'once the call that started a load has left, a new call starts another, and %s may answer',
  async (which) => {
    const cache = new TieredCache({ maxBytes: '1MiB' });
    const loads = [];
    const load = (_key, { signal }) => loads[loads.push({ ...deferred(), signal }) - 1].promise;
    const call = () => {
      const controller = new AbortController();
      return {
        leave: () => controller.abort(),
        fetched: cache.fetch('k', load, { signal: controller.signal }).catch(() => 'left'),
      };
    };
    const [starter, patient] = [call(), call()];
    starter.leave();
    call().leave();
    const last = [call(), call()];
    expect(loads).toHaveLength(3);
    expect(
      loads.flatMap(({ signal }, i) => (signal.aborted ? [i] : [])),
      'the aborted loads',
    ).toEqual([1]);
    loads[1].reject(new Error('aborted'));
    loads[which === 'the first' ? 0 : 2].resolve('value');
    expect(await Promise.all([starter, patient, ...last].map(({ fetched }) => fetched))).toEqual([
      'left',
      'value',
      'value',
      'value',
    ]);
    expect(loads.filter(({ signal }) => !signal.aborted)).toHaveLength(1);
    expect(cache.get('k')).toBe('value');
  },
);

test('no Map or Set gets a key that is too long for V8 to hash, which would take quadratic time', async () => {
  const [cache, lru] = [new TieredCache({ maxBytes: '64MiB' }), new LRU({ maxEntries: 100 })];
  const keys = Array.from({ length: 200 }, (_, i) => `${i}`.padStart(20_000, '.'));
  const { set } = Map.prototype;
  let longest = 0;
  Map.prototype.set = function (key, value) {
    longest = Math.max(longest, key?.length ?? 0);
    return set.call(this, key, value);
  };
  onTestFinished(() => {
    Map.prototype.set = set;
  });
  await Promise.all(keys.flatMap((key, i) => [cache.fetch(key, async () => i), cache.fetch(key), lru.set(key, i)]));
  cache.demote(keys[0]);
  for (const key of keys.slice(1, 150)) cache.delete(key);
  expect(longest).toBeLessThan(16_384);
  expect([keys[0], keys[1], keys[199]].map((key) => [cache.get(key), lru.get(key)])).toEqual([
    [0, undefined],
    [undefined, undefined],
    [199, 199],
  ]);
  expect(cache.stats().loads).toBe(200);
});

test('deleteTag does not go through the loads in flight', () => {
  const cache = new TieredCache({ maxBytes: '16MiB', hotRatio: 0 });
  for (let key = 0; key < 100; key++) cache.fetch(key, () => new Promise(() => {}));
  cache.setAsync('waiting', new Uint8Array(100_000), { tags: ['t'] });
  const find = vi.spyOn(storeOf(cache).tickets, 'find');
  expect([cache.deleteTag('other'), cache.deleteTag('t')]).toEqual([0, 1]);
  expect(find.mock.calls.length).toBeLessThan(5);
});

test('a load is started again after the call that restarted it has left by its loadTimeout', async () => {
  const cache = new TieredCache({ maxBytes: MiB });
  const load = vi.fn(() => (load.mock.calls.length > 2 ? 'loaded' : new Promise(() => {})));
  const first = new AbortController();
  const [starter, patient] = [cache.fetch('k', load, { signal: first.signal }), cache.fetch('k', load)];
  await tick();
  first.abort();
  await expect(starter).rejects.toThrow('aborted');
  await expect(cache.fetch('k', load, { loadTimeout: 5 })).rejects.toThrow(/loadTimeout/);
  expect(await cache.fetch('k', load)).toBe('loaded');
  expect(await patient).toBe('loaded');
});

test('a forced refresh aborts a background one that hangs', async () => {
  let now = 0;
  const cache = new TieredCache({ maxBytes: MiB, ttl: 10, staleWhileRevalidate: 50, now: () => now });
  const hang = vi.fn(() => new Promise(() => {}));
  cache.set('k', 'old');
  now = 20;
  await cache.fetch('k', hang);
  expect(await cache.fetch('k', () => 'new', { forceRefresh: true })).toBe('new');
  expect(hang.mock.calls[0][1].signal.aborted).toBe(true);
});

test('a budget that resize makes too small for anything gets its hint too', () => {
  const onError = vi.fn();
  const cache = new TieredCache({ maxBytes: MiB, onError });
  cache.resize({ maxBytes: 256 });
  cache.set('k', noise(1000));
  expect(onError.mock.calls[0][0].message).toContain('"256MiB"');
});

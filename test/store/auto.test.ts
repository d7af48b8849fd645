import { TieredCache } from 'coldpack';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { platform } from '#platform';
import { skewedRequests } from '../../bench/lib/random.js';
import { PLAIN_LRU, PLANS } from '../../tiers/sizing/plans.js';
import { Sizer } from '../../tiers/sizing/sizer.js';
import { deferred, KiB, MiB, noise, photo, random, record, same, tick } from '../support/data.js';
import { audit, storeOf } from '../support/inside.js';
import { fakeTier } from '../support/shared.js';

/** Values that compress to a third, of which `ROOM` fit decoded. */
const SIZE = 96 * KiB;
const ROOM = 60;
const VALUE = noise(SIZE).fill(0, SIZE / 3);
const INFLATION_MS = 0.125;
const DEMOTION_MS = 0.25;

let time;
const { now } = performance;
beforeEach(() => {
  time = 0;
  // The price of garbage goes by the heap, which would otherwise be this test's.
  vi.spyOn(platform, 'heap').mockReturnValue({ used: 4 * MiB, young: 0, size: 0, external: 0, limit: 4096 * MiB });
  performance.now = () => time;
});
afterEach(() => {
  performance.now = now;
  vi.restoreAllMocks();
});

/** A cache whose clock moves only when it compresses or inflates, or when a test's loader says so. */
function create(options) {
  const compressor = {
    name: 'drops the zeros of VALUE',
    compress(bytes) {
      if (bytes.length >= SIZE) time += DEMOTION_MS;
      return bytes.slice(0, Math.max(SIZE / 3, bytes.length / 8));
    },
    decompress(bytes, length) {
      time += INFLATION_MS;
      const whole = new Uint8Array(length);
      whole.set(bytes);
      return whole;
    },
  };
  return new TieredCache({ maxBytes: (ROOM + 0.9) * SIZE, compressor, ...options });
}

/** With no `missCost`, in inflations, it is a plain `get` and `set`. */
function request(cache, key, missCost) {
  if (!missCost) return cache.get(key) ?? cache.set(key, VALUE);
  return cache.fetch(key, () => {
    time += missCost * INFLATION_MS;
    return VALUE;
  });
}

/** What some requests added to the counts. */
async function replay(cache, keys, missCost) {
  const [before, start] = [cache.stats(), time];
  for (const key of keys) await request(cache, key, missCost);
  audit(cache);
  const after = cache.stats();
  const names = ['hotHits', 'coldHits', 'misses', 'demotions', 'promotions', 'evictions'];
  const counts = Object.fromEntries(names.map((name) => [name, after[name] - before[name]]));
  return { ...counts, skipped: after.sizing.skipped - before.sizing.skipped, ms: time - start };
}

const range = (count, make = (i) => i) => Array.from({ length: count }, (_, i) => make(i));

describe.each([
  ['get and set', undefined],
  ['fetch', 30],
])('through %s', (_calls, missCost) => {
  test('nothing is compressed while it all fits', async () => {
    const cache = create();
    expect(
      await replay(
        cache,
        range(5 * ROOM, (i) => i % ROOM),
        missCost,
      ),
    ).toMatchObject({ misses: ROOM, demotions: 0 });
    expect(cache.stats().limits).toEqual({
      maxBytes: Math.floor((ROOM + 0.9) * SIZE),
      hotRatio: expect.closeTo(1),
      maxEntries: Infinity,
    });
  });

  test('under pressure it demotes before it evicts, and keeps hot what the blobs leave room for', async () => {
    const cache = create();
    const loop = range(2 * ROOM);
    expect(await replay(cache, [...loop, ...loop], missCost)).toMatchObject({ misses: 2 * ROOM, evictions: 0 });
    const { hotHits, demotions } = await replay(cache, [...loop, ...loop], missCost);
    expect(hotHits).toBeGreaterThan(0.8 * ROOM);
    expect(demotions).toBe(0);
  });

  test('while old blobs earn hits, it misses as seldom as a fixed fifth, and the share holds steady', async () => {
    const keys = skewedRequests(400, 6000, 1);
    const [cache, fixed] = [create(), create({ hotRatio: 0.2 })];
    await replay(cache, keys.slice(0, 2000), missCost);
    await replay(fixed, keys.slice(0, 2000), missCost);
    let misses = 0;
    const shares = [];
    for (let at = 2000; at < 6000; at += 200) {
      misses += (await replay(cache, keys.slice(at, at + 200), missCost)).misses;
      shares.push(cache.stats().limits.hotRatio);
    }
    expect(misses).toBeLessThanOrEqual(1.01 * (await replay(fixed, keys.slice(2000), missCost)).misses);
    expect(Math.max(...shares)).toBeLessThan(0.45);
  });

  test('when old blobs earn nothing their room goes to the hot tier, and comes back when the load shifts', async () => {
    const cache = create();
    const next = random(1);
    const popular = (from) => range(2500, (i) => (next() < 0.15 ? `once ${from + i}` : Math.floor(next() * 36)));
    await replay(cache, [...popular(-5000), ...popular(-2500), ...popular(0)], missCost);
    const settled = await replay(cache, popular(2500), missCost);
    expect(settled.coldHits).toBeLessThan(settled.hotHits / 8);
    expect(cache.stats().limits.hotRatio).toBeGreaterThan(0.55);

    const loop = range(2.5 * ROOM, (i) => `loop ${i}`);
    await replay(cache, [...loop, ...loop, ...loop], missCost);
    expect(await replay(cache, loop, missCost)).toMatchObject({ misses: 0 });
    expect(cache.stats().limits.hotRatio).toBeLessThan(0.3);
  });

  test('a scan of cold values does not push out those that are read often', async () => {
    const cache = create();
    await replay(cache, range(150), missCost);
    const mixed = range(1500, (i) => (i % 3 ? 149 - (i % 8) : (i / 3) % 140));
    await replay(cache, mixed, missCost);
    const { hotHits, promotions } = await replay(cache, mixed, missCost);
    expect(hotHits).toBeGreaterThanOrEqual(1000);
    expect(promotions).toBeLessThan(10);
  });
});

test('behind a shared tier that answers quickly, hardly a value is compressed again', async () => {
  const [entries, keys] = [new Map(), skewedRequests(1500, 6000, 1)];
  const writer = create({ shared: fakeTier(entries) });
  for (const key of new Set(keys)) writer.set(key, VALUE);
  const cache = create({ shared: fakeTier(entries) });
  await replay(cache, keys.slice(0, 3000), 30);
  const before = cache.stats().codec.encodeMs;
  const { skipped } = await replay(cache, keys.slice(3000), 30);
  expect(skipped).toBeGreaterThan(500);
  expect(cache.stats().loads).toBe(0);
  expect((cache.stats().codec.encodeMs - before) / DEMOTION_MS).toBeLessThan(skipped / 20);
});

test('under a ceiling, a value that is too large to stay hot is not compressed where loading is cheaper', async () => {
  vi.spyOn(platform, 'container').mockReturnValue(undefined);
  const rss = vi.spyOn(platform, 'rss').mockReturnValue(58 * MiB);
  const cache = create({ maxRss: 66 * MiB, maxBytes: undefined });
  rss.mockImplementation(() => 58 * MiB + cache.stats().bytes.total);
  await replay(cache, skewedRequests(1500, 3000, 1), 0.5);
  const [before, large] = [cache.stats().codec.encodeMs, new Uint8Array(2.25 * MiB)];
  // The first lowers the budget, since room is kept for another.
  for (const key of ['first', 'second']) await cache.fetch(key, () => large);
  expect(large.length).toBeGreaterThan(cache.stats().limits.maxBytes / 2);
  expect(cache.stats().codec.encodeMs).toBe(before);
});

/** The keys that left before an older one had. */
async function leftOutOfOrder(options, request) {
  const order = new Set();
  const early = [];
  const onRemove = (key) => {
    if (order.values().next().value !== key) early.push(key);
    order.delete(key);
  };
  const cache = create({ onRemove, ...options });
  for (const key of skewedRequests(3000, 4000, 2)) {
    order.delete(key);
    order.add(key);
    await request(cache, key);
  }
  expect(cache.stats().evictions).toBeGreaterThan(1000);
  return early;
}

test.each([
  ['values that were set', {}, undefined],
  ['loaded values under a named policy', { policy: 'lru' }, 4],
  ['loaded values under a fixed share', { hotRatio: 0.25 }, 4],
])('%s leave in exact order of use', async (_what, options, missCost) => {
  expect(await leftOutOfOrder(options, (cache, key) => request(cache, key, missCost))).toEqual([]);
});

test('where values are both set and loaded, only the loaded ones leave early', async () => {
  const early = await leftOutOfOrder({}, (cache, key) => request(cache, key, key % 8 && 4));
  expect(early.length).toBeGreaterThan(500);
  expect(early.filter((key) => key % 8 === 0)).toEqual([]);
});

test.each([2, 4, 30])(
  'where most keys never return and a miss costs %i inflations, it is no slower than a plain LRU',
  async (missCost) => {
    const keys = skewedRequests(20000, 9000, 4);
    const costs = [];
    for (const cache of [create(), create({ hotRatio: 1 })]) {
      await replay(cache, keys.slice(0, 3000), missCost);
      costs.push(await replay(cache, keys.slice(3000), missCost));
    }
    const [auto, plain] = costs;
    expect(auto.ms).toBeLessThanOrEqual(plain.ms);
    expect(auto.skipped).toBeGreaterThan(auto.evictions / 2);
    expect(plain.skipped).toBe(0);
  },
);

test('while all fits compressed, a cache that is filled and then read loses nothing, however cheap its loader', async () => {
  const cache = create();
  const keys = range(2.8 * ROOM);
  expect(await replay(cache, [...keys, ...keys, ...keys], 0.1)).toMatchObject({ misses: keys.length, evictions: 0 });
});

test('stats tell the costs that it goes by, and a wait counts by its share of all that overlap it', async () => {
  const cache = create();
  expect(cache.stats().sizing).toEqual({ missMs: 0, coldHitMs: 0, demotionMs: 0, skipped: 0 });
  await replay(cache, [...range(2 * ROOM), 0], 16);
  expect(cache.stats().sizing).toEqual({ missMs: 2, coldHitMs: INFLATION_MS, demotionMs: DEMOTION_MS, skipped: 0 });

  const busy = create();
  const origin = deferred();
  const others = range(7, (i) => busy.fetch(i, () => origin.promise));
  await request(busy, 'k', 16);
  expect(busy.stats().sizing.missMs).toBe(2 / 8);
  origin.resolve(VALUE);
  await Promise.all(others);
});

test('its memory is charged while the cache is full, and given back when it is not', () => {
  const cache = new TieredCache({ maxBytes: '1MiB' });
  for (let i = 0; i < 20000; i++) cache.set(i, record(i));
  const { tiers } = storeOf(cache);
  expect(tiers.sizer.bytes).toBeGreaterThan(4 * KiB);
  audit(cache);
  cache.deleteWhere((key) => key < 19990);
  expect(tiers.sizer).toBeUndefined();
});

test('where loading is quicker than inflating it stops compressing, and starts again when loads slow down', async () => {
  const cache = create();
  const keys = skewedRequests(160, 6000, 3);
  await replay(cache, keys.slice(0, 1500), 0.5);
  const cheap = await replay(cache, keys.slice(1500, 3000), 0.5);
  expect(cheap.demotions).toBeLessThan(cheap.evictions / 8);
  expect(cache.stats().limits.hotRatio).toBeGreaterThan(0.9);
  await replay(cache, keys.slice(3000, 4500), 20);
  expect((await replay(cache, keys.slice(4500), 20)).misses).toBeLessThan(cheap.misses / 4);
});

test('it stops compressing keys that never return, and starts again when evicted ones do', async () => {
  const cache = create();
  const next = random(1);
  let once = 0;
  const traffic = (other) => range(3000, () => (next() < 0.15 ? other() : Math.floor(next() * 30)));
  await replay(
    cache,
    traffic(() => `once ${once++}`),
    5,
  );
  const idle = await replay(
    cache,
    traffic(() => `once ${once++}`),
    5,
  );
  expect(idle.misses).toBeGreaterThan(400);
  expect(idle.demotions).toBeLessThan(idle.misses / 5);
  await replay(
    cache,
    traffic(() => `again ${once++ % 70}`),
    5,
  );
  expect(
    (
      await replay(
        cache,
        traffic(() => `again ${once++ % 70}`),
        5,
      )
    ).misses,
  ).toBeLessThan(20);
});

test('it compresses again after a time in which every value was read at once, and no blob was left', async () => {
  const cache = create();
  const readBack = (keys) =>
    replay(
      cache,
      keys.flatMap((key) => [key, key]),
    );
  await replay(
    cache,
    range(1500, (i) => i % 150),
  );
  await readBack(range(1500, (i) => `once ${i}`));
  const loop = range(2 * ROOM, (i) => `loop ${i}`);
  for (let round = 0; round < 6; round++) await readBack(loop);
  expect(await readBack(loop)).toMatchObject({ misses: 0 });
});

test('a fetch that waits to inflate is answered even if the value has become hot and lost its blob', async () => {
  const onError = vi.fn();
  const cache = create({ onError });
  vi.spyOn(Sizer.prototype, 'plan', 'get').mockReturnValue(PLAIN_LRU);
  await replay(cache, [...range(2 * ROOM), ...'abcdk'], 0.1);
  cache.demote();
  const fetches = [...'abcdk'].map((key) => cache.fetch(key));
  cache.get('k');
  expect(cache.info('k').bytes).toBeLessThan(1.1 * SIZE);
  expect((await Promise.all(fetches)).map((value) => value?.length)).toEqual(Array(5).fill(SIZE));
  expect(onError.mock.calls).toEqual([]);
});

test.each([
  ['a buffer that is given to the pool', (cache) => cache.pool.release(new Uint8Array(9 * SIZE))],
  [
    'the lease of a loaded value that is stored cold',
    (cache) => cache.fetchLease('k', () => new Uint8Array(34 * SIZE)),
  ],
  [
    'a dump',
    async (cache) => {
      const source = create();
      for (let i = 0; i < 50; i++) source.set(`dumped ${i}`, VALUE);
      expect(await cache.load(source.dump())).toBe(50);
    },
  ],
])('in a cache that is full of hot values, %s finds room without an eviction', async (_what, add) => {
  const cache = create();
  for (let i = 0; i < ROOM; i++) cache.set(i, VALUE);
  const lease = await add(cache);
  await cache.flush();
  audit(cache);
  expect(cache.stats().evictions).toBe(0);
  lease?.release();
});

test('values that do not compress stay hot, until others come that do', () => {
  performance.now = () => time++;
  const cache = new TieredCache({ maxBytes: '4MiB' });
  for (let i = 0; i < 200; i++) cache.set(i, noise(40 * KiB, i));
  expect(cache.stats().demotions).toBeLessThan(15);
  for (let i = 200; i < 600; i++) cache.set(i, noise(40 * KiB, i).fill(0, 10 * KiB));
  expect(cache.size).toBeGreaterThan(200);
});

test('a value that is read often is promoted, and keeps its blob where not all fit decoded', async () => {
  const cache = create();
  cache.set('k', VALUE);
  const { bytes } = cache.info('k');
  vi.spyOn(Sizer.prototype, 'plan', 'get').mockReturnValue(PLANS[0]);
  await replay(cache, [...range(ROOM + 5), ...range(5, () => 'k')]);
  expect(cache.info('k').tier).toBe('hot');
  expect(cache.info('k').bytes).toBeGreaterThan(bytes + SIZE / 4);
  const { encodeMs } = cache.stats().codec;
  cache.demote('k');
  expect(cache.stats().codec.encodeMs).toBe(encodeMs);
  expect(same(cache.get('k'), VALUE)).toBe(true);
});

test('the hot tier starts small, and a set of keys that fits decoded and is read again and again ends up hot', async () => {
  const cache = create({ maxBytes: '32MiB' });
  await replay(cache, range(300), 5);
  expect(cache.stats().bytes.hot).toBeLessThan(12 * MiB);
  await replay(
    cache,
    range(3 * 300, (i) => i % 300),
    5,
  );
  expect(cache.stats().entries).toEqual({ hot: 300, cold: 0 });
});

test('a demotion that costs more than the miss is evidence enough, though all would fit compressed', async () => {
  const cache = create({ maxBytes: '32MiB' });
  const keys = skewedRequests(900, 4000, 1);
  await replay(cache, keys.slice(0, 1000), 0.8);
  const { demotions, misses } = await replay(cache, keys.slice(1000), 0.8);
  expect(demotions).toBeLessThan(misses / 8);
});

test('room is made while a loader works, so that its value need not wait', async () => {
  const cache = create();
  await replay(cache, range(ROOM + 5), 5);
  const { demotions } = cache.stats();
  const value = deferred();
  const fetching = cache.fetch('slow', () => value.promise);
  await tick().then(tick);
  await cache.flush();
  const ready = cache.stats().demotions;
  expect(ready).toBeGreaterThan(demotions);
  value.resolve(VALUE);
  await fetching;
  expect(cache.stats()).toMatchObject({ demotions: ready, evictions: 0 });
});

test('many asynchronous writes and leases at once evict nothing that a demotion could make room for', async () => {
  const cache = new TieredCache({ maxBytes: '16MiB' });
  const images = range(30, (i) => photo(400 + 3 * i, 500, i));
  let isDone = false;
  const work = Promise.all(images.map((image, key) => cache.setAsync(key, image)))
    .then(() => Promise.all(images.map((_, key) => cache.fetchLease(key).then((lease) => lease.release()))))
    .finally(() => {
      isDone = true;
    });
  for (; !isDone; await tick()) audit(cache);
  await work;
  expect(cache.size).toBe(30);
  expect(cache.stats().evictions).toBe(0);
});

test.each([
  ['setAsync', {}],
  ['fetch', {}],
  ['setAsync', { hotRatio: 0.8 }],
])(
  'pages whose small Buffers are on many slabs all stay through %s with %j, since they fit cold',
  async (call, options) => {
    const cache = new TieredCache({ maxBytes: '32MiB', ...options });
    for (let i = 0; i < 700; i++) {
      const segments = range(6, (n) => {
        // As a server's other work does, this fills the slab.
        for (let other = 0; other < 4; other++) Buffer.allocUnsafe(Buffer.poolSize / 4);
        return Buffer.from(`segment ${n} of ${i} `.padEnd(KiB, 'text '));
      });
      const page = { html: JSON.stringify(range(500, (n) => record(i + n))), segments };
      await (call === 'fetch' ? cache.fetch(i, () => page) : cache.setAsync(i, page));
    }
    await cache.flush();
    audit(cache);
    expect(cache.size).toBe(700);
    expect(cache.stats().evictions).toBe(0);
    expect(cache.stats().demotions).toBeGreaterThan(400);
  },
);

test('a page whose slabs alone pass a fixed share is demoted in the background', async () => {
  const cache = new TieredCache({ maxBytes: '4MiB', hotRatio: 0.04 });
  const parts = range(30, () => Buffer.from(new ArrayBuffer(Buffer.poolSize), 0, 4));
  await cache.setAsync('page', { html: 'text '.repeat(14000), parts });
  audit(cache);
  await cache.flush();
  expect(cache.info('page').tier).toBe('cold');
});

test.each([
  ['buffers', 1200, () => noise(30 * KiB).fill(0, 3 * KiB)],
  ['records', 40000, record],
])('one value that does not compress is no evidence against the %s after it', (_what, count, make) => {
  const cache = new TieredCache({ maxBytes: '16MiB' });
  cache.set('noise', noise(2 * MiB));
  for (let i = 0; i < count; i++) cache.set(i, make(i));
  expect(cache.size).toBe(count + 1);
  expect(cache.stats().entries.cold).toBeGreaterThan(count / 2);
});

test('nor are reads of each new value, or of one old one, while the cache fills', async () => {
  const cache = create();
  const keys = range(2.7 * ROOM).flatMap((key) => [key, key, key, 'settings', 'settings']);
  expect(await replay(cache, keys, 0.1)).toMatchObject({ evictions: 0 });
});

test('a cache that a dump has filled loses nothing by being read', async () => {
  const [source, cache] = [create({ maxBytes: '64MiB' }), create()];
  for (let i = 0; i < 4 * ROOM; i++) source.set(i, VALUE);
  await cache.load(source.dump());
  expect(await replay(cache, [...cache.keys()])).toMatchObject({ misses: 0, evictions: 0 });
});

test('a set that needs the room of a queued demotion finishes that, and evicts nothing', async () => {
  const cache = create();
  await replay(cache, range(ROOM), 5);
  const waiting = cache.setAsync('waits', VALUE);
  expect(storeOf(cache).hot.queuedBytes).toBeGreaterThan(0);
  for (let i = 0; i < 2 * ROOM - 20; i++) cache.set(`set ${i}`, VALUE);
  expect(await waiting).toBe(true);
  expect(cache.stats().evictions).toBe(0);
  audit(cache);
});

test('one large value is hot while there is room, and evicts nothing to be so', () => {
  const cache = new TieredCache({ maxBytes: '16MiB' });
  cache.set('large', new Uint8Array(9 * MiB));
  expect(cache.info('large').tier).toBe('hot');
  for (let i = 0; i < 12; i++) cache.set(i, noise(MiB, i));
  cache.demote();
  cache.set('late', new Uint8Array(9 * MiB));
  expect(cache.info('late').tier).toBe('cold');
  expect(cache.size).toBe(14);
});

test('once objects outgrow the budget, most are blobs, and none is lost', () => {
  const cache = new TieredCache({ maxBytes: '4MiB' });
  let count = 0;
  while (cache.stats().entries.cold === 0) cache.set(count, record(count++));
  expect(cache.stats().bytes.hot).toBeGreaterThan(3.7 * MiB);
  for (let i = count; i < 3 * count; i++) cache.set(i, record(i));
  expect(cache.size).toBe(3 * count);
  expect(cache.stats().entries.cold).toBeGreaterThan(2 * count);
  audit(cache);
});

test("resize moves between a number and 'auto', and nothing else passes for either", () => {
  const cache = create({ hotRatio: 0.1 });
  for (let i = 0; i < 20; i++) cache.set(i, VALUE);
  expect(cache.stats()).toMatchObject({ limits: { hotRatio: 0.1 }, entries: { hot: 6 } });
  cache.resize({ hotRatio: 'auto' });
  cache.resize({ maxEntries: 50 });
  for (let i = 0; i < 20; i++) cache.get(i);
  expect(cache.stats()).toMatchObject({ limits: { maxEntries: 50 }, entries: { hot: 20 } });
  cache.resize({ hotRatio: 0 });
  expect(cache.stats().entries.hot).toBe(0);
  expect(() => cache.resize({ hotRatio: 'Auto' })).toThrow(
    'hotRatio must be "auto" or a number from 0 to 1, not "Auto"',
  );
});

test('values that are smaller than their bookkeeping start one sizer, not one for each write', () => {
  const cache = new TieredCache({ maxBytes: '64MiB' });
  const fit = vi.spyOn(Sizer.prototype, 'write');
  for (let i = 0; i < 40_000; i++) cache.set(`key ${i}`, i);
  expect(new Set(fit.mock.contexts).size).toBe(1);
});

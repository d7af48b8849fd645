import { TieredCache } from 'coldpack';
import { expect, test } from 'vitest';
import { KiB, MiB, noise, random, record, retained } from '../support/data.js';
import { audit } from '../support/inside.js';

/** The memory that a filled cache keeps alive. A first run takes fixed scratch out of it. */
async function growth(options, fill) {
  const first = new TieredCache(options);
  fill(first);
  first.clear();
  const before = await retained();
  const cache = new TieredCache(options);
  fill(cache);
  const grown = (await retained()) - before;
  audit(cache);
  return { cache, grown };
}

test('keys and index are charged', async () => {
  const { cache, grown } = await growth({ maxBytes: '1MiB' }, (cache) => {
    for (let i = 0; i < 20000; i++) cache.set(`${i}`.padEnd(KiB, 'k'), null);
  });
  expect(cache.size).toBeGreaterThan(700);
  expect(grown).toBeLessThan(1.5 * MiB);
});

test('vast limits allocate almost nothing', async () => {
  const { grown } = await growth({ maxBytes: '64GiB', maxEntries: 1e9, policy: 'frequency' }, (cache) =>
    cache.set('k', 1),
  );
  expect(grown).toBeLessThan(256 * KiB);
});

test('a small view is charged its parent while hot, and is copied when it goes cold', async () => {
  const { cache, grown } = await growth({ maxBytes: '2MiB' }, (cache) => {
    for (let i = 0; i < 2000; i++) cache.set(i, new Uint8Array(64 * KiB).fill(i, 0, 200).subarray(64, 192));
  });
  expect(cache.size).toBe(2000);
  expect(grown).toBeLessThan(3 * MiB);
});

test('sliced keys and strings do not keep their parents', async () => {
  const { cache, grown } = await growth({ maxBytes: '16MiB' }, (cache) => {
    for (let i = 0; i < 10; i++) {
      const slice = (length) => Buffer.alloc(1e7, `${i}:${length}`).toString().slice(0, length);
      cache.set(slice(40), slice(50));
      cache.set(slice(20000), slice(30000));
      cache.set(i, [Object.freeze({ short: slice(60) }), { long: slice(20001) }, new Map([[slice(70), slice(20002)]])]);
    }
  });
  expect(cache.stats().entries.hot).toBe(30);
  expect(grown).toBeLessThan(4 * MiB);
});

test('nothing large remains after clear', async () => {
  const before = await retained();
  const cache = new TieredCache({ maxBytes: '256MiB' });
  (() => {
    cache.set('bytes', noise(10 * MiB), { transfer: true });
    cache.set('text', { text: 'some € text '.repeat(MiB) });
    cache.demote();
    cache.get('text');
  })();
  expect(cache.stats().bytes.pool).toBe(10 * MiB);
  cache.clear();
  expect(cache.stats().bytes.total).toBe(0);
  expect((await retained()) - before).toBeLessThan(3 * MiB);
});

test('memory levels off under churn of mixed sizes, and the pool hoards nothing', async () => {
  const source = noise(512 * KiB);
  const { cache, grown } = await growth({ maxBytes: '4MiB' }, (cache) => {
    const next = random(5);
    for (let i = 0, churned = 0; churned < 200 * MiB; i++) {
      const bytes = cache.pool.acquire(Math.floor(2 ** (10 + 9 * next())));
      bytes.set(source.subarray(0, bytes.length));
      churned += bytes.length;
      cache.set(i, bytes, { transfer: true });
      cache.lease(i - 20)?.release();
    }
  });
  expect(grown).toBeLessThan(4.6 * MiB);
  expect(cache.stats().bytes.pool).toBeLessThan(0.6 * MiB);
  expect(cache.stats().pool.reused).toBeGreaterThan(0);
});

test('values of one size leave no holes, so they fill the budget', () => {
  const cache = new TieredCache({ maxBytes: '16MiB' });
  for (let i = 0; i < 120; i++) {
    cache.set(i, { width: 512, height: 128, channels: 4, name: 'tile', data: noise(256 * KiB) });
    cache.get(i - 20);
  }
  expect(cache.stats().bytes.total).toBeGreaterThan(15.5 * MiB);
});

test('no space is stranded when sizes shift from small to large and back', () => {
  const cache = new TieredCache({ maxBytes: '2MiB', hotRatio: 0 });
  const fillSmall = () => {
    for (let i = 0; i < 25000; i++) cache.set(i, record(i));
    return cache.size;
  };
  const small = fillSmall();
  for (let i = 0; i < 60; i++) cache.set(`large${i}`, noise(100 * KiB, i));
  expect(cache.size).toBeGreaterThanOrEqual(19);
  expect(fillSmall()).toBeGreaterThan(small * 0.9);
  audit(cache);
});

test('slices of one buffer are charged it once, for as long as one of them is hot or leased', () => {
  const volume = new Uint8Array(50e6);
  const cache = new TieredCache({ maxBytes: '64MiB' });
  for (let i = 0; i < 100; i++) cache.set(i, { data: volume.subarray(i * 5e5, (i + 1) * 5e5) });
  const megabytes = (part) => Math.round(cache.stats().bytes[part] / 1e6);
  const lease = cache.lease(0);
  expect(cache.stats().entries).toEqual({ hot: 100, cold: 0 });
  expect(megabytes('total')).toBe(50);
  audit(cache);
  cache.clear();
  expect(megabytes('hot')).toBe(0);
  expect(megabytes('leased')).toBe(50);
  lease.release();
  expect(cache.stats().bytes.total).toBe(0);
});

test('a slice of a buffer that is larger than the budget goes cold, and evicts nothing', () => {
  const cache = new TieredCache({ maxBytes: '1MiB' });
  cache.set('other', 1);
  cache.set('slice', new Uint8Array(5e6).subarray(0, 1000));
  expect(cache.info('other').tier).toBe('hot');
  expect(cache.info('slice').tier).toBe('cold');
});

test('the accounts stay right when a shared buffer is detached', () => {
  const volume = new Uint8Array(1e6);
  const cache = new TieredCache({ maxBytes: '8MiB', onError() {} });
  for (let i = 0; i < 3; i++) cache.set(i, volume.subarray(i, i + 10));
  structuredClone(0, { transfer: [volume.buffer] });
  for (let i = 0; i < 3; i++) cache.get(i);
  expect(cache.size).toBe(0);
  expect(cache.stats().bytes.total).toBe(0);
});

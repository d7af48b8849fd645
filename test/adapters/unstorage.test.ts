import { Readable } from 'node:stream';
import { TieredCache } from 'coldpack';
import coldpack from 'coldpack/unstorage';
import { createStorage } from 'unstorage';
import { expect, test } from 'vitest';
import { eventually } from './shared-setup.js';
import { onEachTier } from './tiers.js';

const storageOn = (options) => createStorage({ driver: coldpack(options) });
const cacheOf = (storage) => storage.getMount().driver.getInstance();

test.each([0, 1])('items come back as they were set (hotRatio %d)', async (hotRatio) => {
  const storage = storageOn({ maxBytes: '1MiB', hotRatio });
  for (const value of ['text', '', 0, false, null, { list: [1, 'é'] }]) {
    await storage.setItem('a/b', value);
    expect([await storage.getItem('a:b'), await storage.hasItem('a:b')]).toEqual([value, true]);
  }
  await storage.removeItem('a:b');
  const gone = [storage.getItem('a:b'), storage.getItemRaw('a:b'), storage.hasItem('a:b')];
  expect(await Promise.all(gone)).toEqual([null, null, false]);
});

test.each([
  ['a typed array', () => Float32Array.of(1, 2), Float32Array.of(1, 2)],
  ['a Map', () => new Map([[1, 2n]]), new Map([[1, 2n]])],
  ['a Blob', () => new Blob(['ab', Uint8Array.of(255)]), Buffer.of(97, 98, 255)],
  ['a web stream', () => new Response('abc').body, Buffer.from('abc')],
  ['a Node stream', () => Readable.from(['a', Buffer.of(0)]), Buffer.of(97, 0)],
])('%s is stored raw, and can be read twice', async (_, make, expected) => {
  const storage = storageOn({ maxBytes: '1MiB', hotRatio: 0 });
  await storage.setItemRaw('k', make());
  expect([await storage.getItemRaw('k'), await storage.getItemRaw('k')]).toStrictEqual([expected, expected]);
});

test('a write that fails says why, and changes nothing', async () => {
  const storage = storageOn({ maxBytes: '1MiB' });
  await storage.setItem('k', 'old');
  async function* cut() {
    yield 'half';
    throw new Error('connection lost');
  }
  await expect(storage.setItemRaw('k', Readable.from(cut()))).rejects.toThrow('connection lost');
  await expect(storage.setItemRaw('k', { draw() {} })).rejects.toThrow('value.draw is a function');
  for (const ttl of [Number.NaN, 'soon', '', true])
    await expect(storage.setItem('k', 'new', { ttl })).rejects.toThrow('ttl must be a number of seconds');
  expect(await storage.getItem('k')).toBe('old');
});

test("a call's ttl is in seconds, and the cache's in milliseconds", async () => {
  let now = 0;
  const storage = storageOn({ maxBytes: '1MiB', ttl: 5000, now: () => now });
  await storage.setItem('item', 1, { ttl: 2 });
  await storage.setItemRaw('raw', Buffer.of(1), { ttl: 2 });
  await storage.setItem('zero', 1, { ttl: 0 });
  await storage.setItem('none', 1);
  const left = [];
  for (now of [1999, 2001, 5001]) left.push((await storage.getKeys()).sort().join());
  expect(left).toEqual(['item,none,raw,zero', 'none,zero', '']);
});

test.each([
  ['60', 60_000],
  [-1, undefined],
  ['-1', undefined],
  [0, undefined],
])('a ttl of %j is taken as other drivers take it, in a call and among the options', async (ttl, life) => {
  for (const [ofDriver, ofCall] of [
    [{ ttl }, {}],
    [{}, { ttl }],
  ]) {
    let now = 0;
    const storage = storageOn({ maxBytes: '1MiB', now: () => now, ...ofDriver });
    await storage.setItem('k', 1, ofCall);
    now = 59_000;
    expect(await storage.getItem('k')).toBe(1);
    now = 61_000;
    expect(await storage.getItem('k')).toBe(life ? null : 1);
  }
});

test('a cache is refused a second driver until the first is disposed of', async () => {
  const storage = storageOn({ maxBytes: '1MiB' });
  const cache = cacheOf(storage);
  expect(() => coldpack({ cache })).toThrow('give each mount its own cache');
  await storage.dispose();
  expect(coldpack({ cache }).getInstance()).toBe(cache);
});

test('keys and clear keep to their base, and leave other data alone', async () => {
  const cache = new TieredCache({ maxBytes: '1MiB' });
  for (const key of ['a:1', 7, {}]) cache.set(key, 'other');
  const driver = coldpack({ cache });
  const storage = createStorage().mount('data', driver);
  for (const key of ['a:1', 'a:b:2', 'ab:3']) await storage.setItem(`data:${key}`, 1);
  expect((await storage.getKeys('data:a')).sort()).toEqual(['data:a:1', 'data:a:b:2']);
  await driver.clear('a:');
  expect(await storage.getKeys()).toEqual(['data:ab:3']);
  await storage.clear('data');
  expect([await storage.getKeys(), [...cache.values()]]).toEqual([[], Array(3).fill('other')]);
});

test.each([[['mine']], [() => ['mine']]])('the option tags applies, and clear still works (%s)', async (tags) => {
  const storage = storageOn({ maxBytes: '1MiB', tags });
  await storage.setItem('a', 1);
  expect(cacheOf(storage).deleteTag('mine')).toBe(1);
  await storage.setItem('b', 1);
  await storage.clear();
  expect(cacheOf(storage).size).toBe(0);
});

test('dispose empties a cache of its own, and not one that it was given', async () => {
  const storages = [storageOn({ maxBytes: '1MiB' }), storageOn({ cache: new TieredCache({ maxBytes: '1MiB' }) })];
  for (const storage of storages) {
    await storage.setItem('k', 1);
    await storage.dispose();
  }
  expect(storages.map((storage) => cacheOf(storage).size)).toEqual([0, 1]);
});

test.each([
  [undefined, /options of a TieredCache, or { cache }, not undefined/],
  [new TieredCache({ maxBytes: '1MiB' }), /or { cache }/],
  [{ driver: 'coldpack/unstorage' }, /maxBytes/],
  [{ maxBytes: 1, max: 5 }, /no option "max"/],
  [{ cache: new Map() }, /cache must be a TieredCache/],
  [{ cache: new TieredCache({ maxBytes: '1MiB' }), ttl: 5 }, /given a cache has no option "ttl"/],
])('wrong options are refused (%#)', (options, message) => {
  expect(() => coldpack(options)).toThrow(message);
});

onEachTier(({ create, count }) => {
  test('items are shared, outlive dispose, and are cleared by a driver that never held them', async () => {
    const [a, b, c] = [create(), create(), create()].map((cache) => storageOn({ cache }));
    cacheOf(a).set('other', 1);
    for (const key of ['x', 'y']) await a.setItem(key, { key });
    await a.dispose();
    expect([await b.hasItem('x'), await b.getItem('y')]).toEqual([true, { key: 'y' }]);
    await c.clear();
    expect(await count()).toBe(1);
    await eventually(() => Promise.all([a.getKeys(), b.getKeys()])).toEqual([[], []]);
  });
});

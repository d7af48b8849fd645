// A tour of the package, for any runtime.
import assert from 'node:assert/strict';
import { Buffer } from 'node:buffer';
import { LRU, memoize, TieredCache } from 'coldpack';
import { KeyvColdpack } from 'coldpack/keyv';
import { zstd } from 'coldpack/zstd';
import data from './data.cjs';

const { image, record, text } = data;
const MiB = 1024 * 1024;
const errors = [];
const create = (options) => new TieredCache({ maxBytes: 32 * MiB, onError: (error) => errors.push(error), ...options });

function assertImage(actual, seed) {
  const expected = image(seed);
  assert.deepEqual([actual.width, actual.height, actual.data.constructor], [1024, 512, Uint8Array]);
  assert.equal(Buffer.compare(actual.data, expected.data), 0);
}

const cache = create({ hotRatio: 0.5 });
const values = new Map(Array.from({ length: 1000 }, (_, id) => [id, record(id)]));
values.set('text', text).set('mixed', { at: new Date(5), bytes: Buffer.from('bytes'), list: Array(100).fill(1) });
for (const [key, value] of values) cache.set(key, value);
cache.set('image', image(1));
assert.equal(cache.info('image').tier, 'hot');
assertImage(cache.get('image'), 1);

cache.demote();
assert.equal(cache.stats().entries.hot, 0);
assert.ok(cache.info('image').bytes < MiB);
assert.equal(await cache.fetch('text'), text);
for (const [key, value] of values) assert.deepEqual(cache.get(key), value);
assertImage(cache.peek('image'), 1);
assert.throws(() => cache.set('refused', new (class Point {})()), /Point/);

// A leased value outlives its entry, and its buffer is then recycled.
const lease = cache.lease('image');
const { data: pixels } = lease.value;
cache.delete('image');
assertImage(lease.value, 1);
lease.release();
assert.equal(pixels.length, 0);
const { reused } = cache.pool.stats();
assert.ok(cache.pool.acquire(2 * MiB).every((byte) => byte === 0));
assert.equal(cache.pool.stats().reused, reused + 1);

// Twice the budget in pixels, each loaded once for two callers.
for (let seed = 0; seed < 32; seed++) {
  const fetch = () => cache.fetchLease(`image ${seed}`, async () => image(seed), { transfer: true });
  for (const each of await Promise.all([fetch(), fetch()])) each.release();
}
await cache.flush();
assert.equal(cache.stats().loads, 32);
assert.equal(cache.info('image 20').tier, 'cold');
assertImage(await cache.fetch('image 20'), 20);

for (const [key, value] of values) await cache.setAsync(key, value);
const restarted = create({ maxBytes: 64 * MiB });
assert.equal(await restarted.load(cache.dump()), cache.size);
for (const [key, value] of values) assert.deepEqual(restarted.get(key), value);
assertImage(restarted.get('image 31'), 31);

cache.resize({ maxBytes: 4 * MiB });
const { hot, cold, pool, leased } = cache.stats().bytes;
assert.ok(hot + cold + pool + leased <= 4 * MiB && cache.size < restarted.size);
assert.deepEqual(cache.get(999), record(999));
cache.clear();
assert.deepEqual([cache.size, cache.get(999), cache.stats().bytes.pool], [0, undefined, 0]);

const store = new KeyvColdpack(create({ hotRatio: 0, compressor: zstd() }));
await store.set('text', text);
assert.equal(await store.get('text'), text);

const watched = new TieredCache({ maxRss: '64GiB' });
assert.ok(watched.set('k', text) && watched.stats().limits.maxBytes < 64 * 1024 * MiB);

const random = memoize(Math.random, { cache: create({ maxBytes: '1%' }) });
assert.equal(random(record(1)), random(record(1)));
const lru = new LRU({ maxEntries: 2 });
for (const key of 'abc') lru.set(key, key);
assert.deepEqual([...lru.keys()], ['c', 'b']);

assert.deepEqual(errors, []);
console.log('passed');

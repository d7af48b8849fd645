import assert from 'node:assert/strict';
import { TieredCache } from 'coldpack';
import fc from 'fast-check';
import { addExtension, pack, unpack } from 'msgpackr';
import { expect, test, vi } from 'vitest';
import { noise, photo, random, record, same } from '../support/data.js';
import { audit, tamper } from '../support/inside.js';
import { anyClasses, anyValue, observe } from '../support/values.js';

function throughCold(value, options = {}) {
  const cache = new TieredCache({ maxBytes: '64MiB', ...options });
  cache.set('k', value);
  assert.deepEqual(cache.get('k'), value);
  cache.demote();
  expect(cache.info('k').tier).toBe('cold');
  return cache.get('k');
}

function nested(depth) {
  let value = 1;
  for (let i = 0; i < depth; i++) value = i % 3 === 0 ? [value] : i % 3 === 1 ? { value } : new Map([[1, value]]);
  return value;
}

class Point {
  x = 1;
  y = new Float32Array([2]);
}
const classes = [
  { class: Point, encode: (point) => ({ ...point }), decode: (data) => Object.assign(new Point(), data) },
];

test('any value comes back exactly from the cold tier', () => {
  fc.assert(
    fc.property(anyValue, (value) => {
      const back = throughCold(value, { classes: anyClasses });
      assert.deepEqual(back, value);
      assert.deepEqual(observe(back), observe(value));
    }),
    { seed: 1, numRuns: 2000 },
  );
});

test('a view at an offset, a plain Uint8Array and half an emoji keep their type and content', () => {
  const value = {
    floats: new Float64Array(new Float64Array(3000).map((_, i) => Math.sin(i)).buffer, 24, 2000),
    bytes: noise(100),
    buffer: Buffer.from('abc'),
    text: `${'long '.repeat(20000)}\ud83d`,
  };
  const back = throughCold(value);
  assert.deepEqual(back, value);
  expect(Buffer.isBuffer(back.bytes)).toBe(false);
});

test('cycles, shared references, key order, an invalid date and a match array come back', () => {
  const shared = new Uint8Array(5000);
  const value = { z: shared, a: shared, map: new Map(), match: /b(c)/.exec('abc'), regexp: /a/g };
  value.regexp.lastIndex = 3;
  value.map.set(value, value.map);
  const back = throughCold(value);
  assert.deepEqual(back, value);
  expect(Object.keys(back)).toEqual(Object.keys(value));
  expect(back.z).toBe(back.a);
  expect(back.map.get(back)).toBe(back.map);

  const cache = new TieredCache({ maxBytes: '1MiB', hotRatio: 0 });
  cache.set('date', new Date(Number.NaN));
  expect(cache.get('date').getTime()).toBeNaN();
});

test('a long array with a named property, and a vast sparse one, come back', () => {
  const named = Object.assign(new Array(500).fill(1), { note: 'x' });
  assert.deepEqual(throughCold(named), named);
  const back = throughCold(Object.assign([], { 4000000000: 'far' }));
  expect(back.length).toBe(4000000001);
  expect(Object.entries(back)).toEqual([['4000000000', 'far']]);
});

test('nesting of 1,000 is kept and of 1,001 is refused', () => {
  const cache = new TieredCache({ maxBytes: '8MiB', hotRatio: 0 });
  cache.set('deep', nested(1000));
  let depth = 0;
  for (let at = cache.get('deep'); at !== 1; depth++) at = at instanceof Map ? at.get(1) : (at.value ?? at[0]);
  expect(depth).toBe(1000);
  expect(() => cache.set('deeper', nested(1001))).toThrow(/nested more than 1000/);
});

test.each([
  [{ meta: { draw() {} } }, 'value.meta.draw is a function'],
  [[1, { 'a b': Symbol('s') }], 'value[1]["a b"] is a symbol'],
  [{ map: new Map([['k', new Point()]]) }, 'value.map.get("k") is an instance of Point'],
  [new Set([1, new (class Fault extends Error {})()]), 'value.values()[1] is an instance of Fault'],
  [{ [Symbol('s')]: 1 }, 'value has the symbol key Symbol(s)'],
  [Object.assign(new Uint8Array(1e6), { draw() {} }), 'value.draw is a function'],
  [new Error('x', { cause: new Point() }), 'value.cause is an instance of Point'],
  [Object.assign(new Date(0), { zone: 1 }), 'extra property "zone"'],
  [new (class List extends Array {})(), 'value is an instance of List'],
  [new SharedArrayBuffer(8), 'value is an instance of SharedArrayBuffer'],
  [Object(1), 'value is an instance of Number'],
])('a value that cannot come back is refused by its path, and changes nothing (%#)', (value, message) => {
  const cache = new TieredCache({ maxBytes: '64MiB' });
  cache.set('k', 'old');
  const before = cache.stats();
  expect(() => cache.set('k', value)).toThrow(TypeError);
  expect(() => cache.set('k', value)).toThrow(message);
  expect(cache.stats()).toEqual(before);
  expect(cache.get('k')).toBe('old');
});

test('class instances need a codec in this cache, and keep their identity', () => {
  const point = new Point();
  const back = throughCold([point, point], { classes });
  assert.deepEqual(back, [point, point]);
  expect(back[0]).toBe(back[1]);
  expect(() => throughCold(point)).toThrow(/"classes"/);
  point.x = { point };
  expect(() => throughCold(point, { classes })).toThrow('value.x.point refers back to a class instance');
});

test("the host's msgpackr extensions and the cache leave each other alone", () => {
  class Money {}
  addExtension({ Class: Money, type: 11, write: () => 'money', read: () => new Money() });
  addExtension({ Class: Uint8Array, type: 12, write: () => 'hijacked', read: (text) => text });
  addExtension({ Class: Date, type: 0, write: () => 'hijacked', read: (text) => text });
  const before = pack(new Money());
  const copy = Buffer.from(before);
  const value = { bytes: noise(20), date: new Date(5), none: undefined, text: 'x'.repeat(200000) };
  assert.deepEqual(throughCold(value), value);
  expect(() => throughCold(new Money())).toThrow(TypeError);
  expect(before).toEqual(copy);
  expect(unpack(pack([new Money()]))[0]).toBeInstanceOf(Money);
});

test('no blob depends on an evicted one', () => {
  const cache = new TieredCache({ maxBytes: '1MiB', hotRatio: 0, maxEntries: 100 });
  const shape = (i) => ({ ...record(i), [`field${i}`]: { [`inner${i}`]: i } });
  for (let i = 0; i < 200; i++) cache.set(i, shape(i));
  const next = random(3);
  const order = Array.from({ length: 200 }, (_, i) => [next(), i]).sort();
  for (const [, i] of order) expect(cache.get(i)).toEqual(i < 100 ? undefined : shape(i));
});

test('reading one cold value leaves the one before it unchanged', () => {
  const cache = new TieredCache({ maxBytes: '8MiB', hotRatio: 0 });
  const make = (seed) => ({ ...photo(200, 200, seed), small: noise(50, seed), text: `${seed}`.repeat(50) });
  cache.set('a', make(1));
  cache.set('b', make(2));
  const a = cache.get('a');
  assert.deepEqual(cache.get('b'), make(2));
  assert.deepEqual(a, make(1));
});

test("a value spoiled in place is dropped at its demotion, and the other key's set succeeds", () => {
  const onError = vi.fn();
  const cache = new TieredCache({ maxBytes: '1MiB', hotRatio: 0.2, onError });
  const value = { data: noise(150000) };
  cache.set('a', value);
  value.draw = () => {};
  expect(cache.set('b', noise(150000))).toBe(true);
  expect([...cache.keys()]).toEqual(['b']);
  expect(onError.mock.calls).toEqual([[new TypeError('value.draw is a function'), 'a']]);
  audit(cache);
});

test.each([
  ['cut', (bytes) => bytes.subarray(0, bytes.length - 9)],
  ['altered', (bytes) => bytes.map((byte, i) => (i === bytes.length >> 1 ? byte ^ 4 : byte))],
])('a blob that is %s is a miss and an onError', async (_how, change) => {
  for (const value of [record(1), photo(300, 300)]) {
    for (const read of ['get', 'peek', 'lease', 'fetch']) {
      const onError = vi.fn();
      const cache = new TieredCache({ maxBytes: '8MiB', hotRatio: 0, onError });
      cache.set('k', value);
      tamper(cache, 'k', change);
      expect(await cache[read]('k')).toBeUndefined();
      expect(onError.mock.calls).toEqual([
        [expect.objectContaining({ message: expect.stringMatching(/damaged/) }), 'k'],
      ]);
      expect(cache.size).toBe(0);
    }
  }
});

test('a value read without a lease has a buffer of exactly its length', () => {
  const cache = new TieredCache({ maxBytes: '8MiB' });
  cache.pool.release(new Uint8Array(110000));
  cache.set('k', noise(100000));
  cache.demote();
  expect(same(new Uint8Array(cache.get('k').buffer), noise(100000))).toBe(true);
});

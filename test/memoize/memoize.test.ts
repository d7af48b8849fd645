import { isDeepStrictEqual } from 'node:util';
import { LRU, memoize, TieredCache } from 'coldpack';
import fc from 'fast-check';
import { describe, expect, test, vi } from 'vitest';
import { deferred, photo, same } from '../support/data.js';
import { fakeTier } from '../support/shared.js';
import { anyValue } from '../support/values.js';

describe.each([
  ['no bound', () => ({})],
  ['an LRU', () => ({ cache: new LRU({ maxEntries: 500 }) })],
  ['a TieredCache', () => ({ cache: new TieredCache({ maxBytes: '8MiB', hotRatio: 0 }) })],
])('over %s', (_name, options) => {
  test('a recursive function runs once for each argument', () => {
    const fib = memoize((n) => (n < 2 ? BigInt(n) : fib(n - 1) + fib(n - 2)), options());
    expect(fib(90)).toBe(2880067194370816120n);
    expect(fib.stats()).toMatchObject({ misses: 91, hits: 88 });
  });

  test('arguments match by type and content, instances by identity, and undefined is kept', () => {
    const fn = vi.fn();
    const memoized = memoize(fn, options());
    const url = new URL('http://localhost/');
    const cyclic = () => {
      const list = [];
      list.push(list);
      return list;
    };
    const calls = () => [
      [],
      [undefined],
      [1],
      ['1'],
      [[1]],
      [1, 2],
      ['1,2'],
      [0],
      [-0],
      [url],
      [fn],
      [{ a: 1, b: [2] }],
      [cyclic()],
    ];
    for (const args of [...calls(), ...calls(), [{ b: [2], a: 1 }]]) memoized(...args);
    expect(fn).toHaveBeenCalledTimes(calls().length);
    memoized(new URL(url));
    expect(fn).toHaveBeenCalledTimes(calls().length + 1);
  });

  test('a promise is shared while pending, its value is kept, and a rejection is not', async () => {
    const fn = vi.fn(async (seed) => photo(200, 200, seed).data).mockRejectedValueOnce(new Error('once'));
    const memoized = memoize(fn, options());
    await Promise.all([memoized(1), memoized(1)].map((call) => expect(call).rejects.toThrow('once')));
    await Promise.all([memoized(1), memoized(1)]);
    expect(await memoized(1).then((data) => same(data, photo(200, 200, 1).data))).toBe(true);
    expect(fn).toHaveBeenCalledTimes(2);
  });

  test('two functions keep their results apart, and clear forgets one, even a pending one', async () => {
    const shared = options();
    const late = deferred();
    const double = memoize((n) => (n ? 2 * n : late.promise), shared);
    const square = memoize((n) => n * n, shared);
    expect(double(3)).toBe(6);
    expect(square(3)).toBe(9);
    const pending = double(0);
    double.clear();
    late.resolve(1);
    await Promise.all([pending, double(3), square(3)]);
    await double(0);
    expect(double.stats().hits).toBe(0);
    expect(square.stats().hits).toBe(1);
  });
});

test('unequal arguments never share a result', () => {
  fc.assert(
    fc.property(anyValue, anyValue, (a, b) => {
      const identity = memoize((value) => value);
      identity(a);
      expect(isDeepStrictEqual(identity(b), b)).toBe(true);
    }),
    { seed: 6, numRuns: 1000 },
  );
});

test('maxEntries bounds it, key names a call, and wrong options are refused', () => {
  const name = memoize((user) => user.name, { maxEntries: 1, key: (user) => user.id });
  const users = [
    [1, 'a'],
    [1, 'b'],
    [2, 'c'],
    [1, 'd'],
  ];
  expect(users.map(([id, text]) => name({ id, name: text }))).toEqual(['a', 'a', 'c', 'd']);
  expect(() => memoize(name, { maxEntries: 1, cache: new LRU({ maxEntries: 1 }) })).toThrow(/not both/);
  expect(() => memoize(name, { cache: new Map() })).toThrow(/cache must be/);
});

test.each([
  ['an array', () => [1, 2]],
  ['a typed array', () => new Uint8Array(4)],
  ['a long typed array', () => new Uint8Array(4096)],
  ['a Map', () => new Map()],
  ['a Date', () => new Date(0)],
])('the properties of %s are part of its content', (_what, make) => {
  const widthOf = memoize((raster) => raster.width);
  expect([1, 4, 1].map((width) => widthOf(Object.assign(make(), { width })))).toEqual([1, 4, 1]);
  expect(widthOf.stats().hits).toBe(1);
});

test("key gets the call's this, in delete too", () => {
  class Counter {
    calls = 0;
  }
  Counter.prototype.next = memoize(
    function () {
      return ++this.calls;
    },
    {
      key() {
        return this;
      },
    },
  );
  const [a, b] = [new Counter(), Object.assign(new Counter(), { calls: 10 })];
  expect(a.next()).toBe(1);
  expect(b.next()).toBe(11);
  expect(a.next.delete.call(a)).toBe(true);
  expect(a.next()).toBe(2);
  expect(b.next()).toBe(11);
});

test.each([
  ['no cache', () => undefined],
  ['a TieredCache', () => new TieredCache({ maxBytes: '1MiB' })],
  ['a shared tier', () => new TieredCache({ maxBytes: '1MiB', shared: fakeTier() })],
])('with %s, delete forgets one result, be it kept, promised or pending', async (_what, cache) => {
  let calls = 0;
  const now = memoize(() => ++calls, { cache: cache() });
  expect(now('a')).toBe(1);
  expect(now('b')).toBe(2);
  expect(now.delete('a')).toBe(true);
  expect(now.delete('a')).toBe(false);
  expect(now('a')).toBe(3);
  expect(now('b')).toBe(2);
  const later = memoize(async () => ++calls, { cache: cache() });
  const pending = later();
  expect(later.delete()).toBe(true);
  expect(await pending).toBe(4);
  expect(await later()).toBe(5);
  expect(await later()).toBe(5);
  expect(later.delete()).toBe(true);
  expect(await later()).toBe(6);
});

test.each([2, 100])(
  'a method has a result for each of %i instances, unless key is given, and delete reaches them all',
  (count) => {
    const own = memoize(function (n) {
      return this.base + n;
    });
    const common = memoize(
      function (n) {
        return this.base + n;
      },
      { key: (n) => n },
    );
    const objects = Array.from({ length: count }, (_, base) => ({ base, own, common }));
    expect(objects.map((object) => object.own(1))).toEqual(objects.map(({ base }) => base + 1));
    expect(new Set(objects.map((object) => object.common(1)))).toEqual(new Set([1]));
    objects[0].own(10);
    expect(own.delete.call(objects[0], 1)).toBe(true);
    expect(own.delete.call(objects[0], 1)).toBe(false);
    expect(own.delete(1)).toBe(true);
    expect(own.delete(1)).toBe(false);
    objects[0].own(10);
    expect(own.stats().hits).toBe(1);
  },
);

// What a program can observe of a value is the same from either tier, or the value is refused.
import assert from 'node:assert/strict';
import { mkdtempSync, rmSync } from 'node:fs';
import { TieredCache } from 'coldpack';
import dayjs from 'dayjs';
import { buildSync, transformSync } from 'esbuild';
import { DateTime } from 'luxon';
import ts from 'typescript';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { platform } from '#platform';
import { platform as portable } from '../../tiers/platform/portable.js';
import { MiB, photo, ROOT, retained } from '../support/data.js';
import { run } from '../support/programs.js';

const create = (options) => new TieredCache({ maxBytes: '16MiB', ...options });
const hide = (object, key, value) => Object.defineProperty(object, key, { value });

function fromBothTiers(value, options) {
  const cache = create(options);
  cache.set('k', value);
  const hot = cache.get('k');
  cache.demote();
  return [hot, cache.get('k')];
}

describe.each([
  ['an object', () => ({ token: 'secret' })],
  ['a short array', () => ['secret']],
  ['a long array', () => Array(5000).fill('secret')],
  ['a typed array', () => new Uint8Array(50_000)],
  ['a map', () => new Map()],
  ['an error', () => new Error('secret')],
])('%s', (_name, make) => {
  test('with a hidden toJSON or symbol key is refused by its path', () => {
    expect(() => create().set('k', { user: hide(make(), 'toJSON', () => 'hidden') })).toThrow(
      'value.user.toJSON is a function',
    );
    expect(() =>
      create().set(
        'k',
        hide(make(), Symbol.toPrimitive, () => 1),
      ),
    ).toThrow('symbol key Symbol(Symbol.toPrimitive)');
  });

  test('keeps a hidden property hidden, even one that refers back', () => {
    const value = make();
    const [, cold] = fromBothTiers(hide(value, 'meta', { owner: value }));
    expect(cold.meta.owner).toBe(cold);
    expect(Object.keys(cold)).not.toContain('meta');
  });
});

test.each([
  ['a short array', ['a', 'b', 'c']],
  ['a long array', Array(5000).fill('a')],
  ['a very long array of numbers', Array(70_000).fill(0.5)],
])('a hidden element of %s stays hidden', (_name, array) => {
  const [hot, cold] = fromBothTiers(Object.defineProperty(array, 1, { enumerable: false }));
  expect(cold[1]).toBe(hot[1]);
  expect(Object.keys(cold).join()).toBe(Object.keys(hot).join());
});

test("a date's own hidden constructor is kept, or refused if it is a function", () => {
  const [, cold] = fromBothTiers(hide(new Date(5), 'constructor', 'mine'));
  expect(cold.constructor).toBe('mine');
  expect(() => fromBothTiers(hide(new Date(5), 'constructor', class Day {}))).toThrow(
    'value.constructor is a function',
  );
});

describe.each([Object.prototype, null])('with %s for its prototype', (prototype) => {
  test.each([
    ['a date', () => new Date(5)],
    ['a pattern', () => /a/],
    ['an error', () => new Error('x')],
    ['a boxed number', () => Object(1)],
  ])('%s is refused', (_name, make) => {
    const part = Object.setPrototypeOf(make(), prototype);
    expect(() => create().set('k', { part })).toThrow('value.part has had its prototype replaced');
  });
});

test.each([
  [
    'a getter',
    (next) => ({
      list: [
        {
          get n() {
            return next();
          },
        },
      ],
    }),
    (value) => value.list[0].n,
  ],
  ['a hidden getter', (next) => Object.defineProperty({}, 'n', { get: next }), (value) => value.n],
  ["an element's getter", (next) => Object.defineProperty([1, 2], 1, { get: next }), (value) => value[1]],
  [
    'a proxy',
    (next) => new Proxy({ n: 0 }, { get: (_target, key) => (key === 'n' ? next() : undefined) }),
    (value) => value.n,
  ],
])('what %s gives at the write is what both tiers have', (_name, make, read) => {
  let count = 0;
  const [hot, cold] = fromBothTiers(make(() => ++count));
  expect([read(hot), read(hot), read(cold)]).toEqual([count, count, count]);
});

test("a row that is a proxy with a way to be inspected, as an extended Prisma client's is, is kept", () => {
  const row = new Proxy({ id: 1, [Symbol.for('nodejs.util.inspect.custom')]: () => 'row' }, {});
  expect(fromBothTiers(row)).toEqual([{ id: 1 }, { id: 1 }]);
});

test.each([
  ['a way to be logged that hides a token', hide({ token: 1 }, Symbol.for('nodejs.util.inspect.custom'), () => '')],
  ['a toJSON that only its proxy gives', new Proxy({}, { get: (_target, key) => key === 'toJSON' && (() => '') })],
  ["a URL's own conversion", hide(new URL('https://example.com/'), Symbol.toPrimitive, () => '')],
  ["a URL's own href", hide(new URL('https://example.com/'), 'href', 'https://example.org/')],
  ['a lastIndex that is text', Object.assign(/a/g, { lastIndex: '1' })],
])('a value with %s is refused', (_name, part) => {
  expect(() => create().set('k', { part })).toThrow(/^value.part (is|has) /);
});

test('in a browser, a large typed array keeps its named properties', () => {
  onTestFinished(() => vi.restoreAllMocks());
  vi.spyOn(platform, 'namedKeys').mockImplementation(portable.namedKeys);
  const [, cold] = fromBothTiers(Object.assign(new Float32Array(100_000), { unusual: { name: 1 } }));
  expect(cold.unusual).toEqual({ name: 1 });
});

test.each([
  ['frozen intrinsics', ['--frozen-intrinsics'], ''],
  [
    'a wrapper in the place of Date, as Next.js has',
    [],
    `const Real = Date;
     globalThis.Date = Object.assign(function Date(...args) { return new Real(...args); }, { prototype: Real.prototype, now: Real.now });
     Real.prototype.constructor = Date;`,
  ],
])('built-ins are stored under %s', (_name, flags, setup) => {
  const program = `${setup}
    const { TieredCache } = require('./index.cjs');
    const value = { date: new Date(5), map: new Map([[/a/, new Set([1])]]), bytes: Buffer.of(1), floats: Float32Array.of(1),
      error: new RangeError('x'), url: new URL('https://example.com/'), list: [{ toString: 1, constructor: 2 }] };
    const cache = new TieredCache({ maxBytes: '1MiB', hotRatio: 0 });
    cache.set(1, value);
    require('node:assert').deepStrictEqual(cache.get(1), value);
    console.log('same');`;
  const folder = mkdtempSync(`${ROOT}.samples-`);
  onTestFinished(() => rmSync(folder, { recursive: true }));
  buildSync({ entryPoints: [`${ROOT}src/index.ts`], outfile: `${folder}/index.cjs`, bundle: true, platform: 'node' });
  expect(run(folder, process.execPath, ...flags, '-e', program)).toBe('same\n');
});

describe('a bare class', () => {
  class Entity {
    colour = '#fff'; // Nor is #this private.
    static #count = 0;
    static next = () => Entity.#count++;
    set name(_name) {
      throw new Error('a setter has run');
    }
  }
  class Order extends Entity {}

  test('keeps its fields, its prototype and its cycles, and runs no constructor or setter', () => {
    const order = Object.defineProperty(new Order(), 'name', { value: 'tea', enumerable: true });
    order.items = [Object.assign(new Entity(), { order })];
    const [, cold] = fromBothTiers(order, { classes: [Order, Entity] });
    assert.deepEqual(cold, order);
    expect(cold.items[0].order).toBe(cold);
  });

  test('may be an image, which can be cropped while it is cold', () => {
    const cache = create({ classes: [Order], hotRatio: 0 });
    cache.set('k', Object.assign(new Order(), photo(300, 300)));
    expect(cache.crop('k', { left: 1, top: 1, width: 2, height: 2 }).data).toHaveLength(16);
  });

  const SOURCE =
    'class Base { #cents = 1; get cents() { return this.#cents; } }; class Money extends Base {}; globalThis.made = Money;';
  test.each([
    ['as it is', SOURCE],
    ['minified', transformSync(SOURCE, { minify: true }).code],
    ['from esbuild for an older target', transformSync(SOURCE, { target: 'es2020' }).code],
    ['from TypeScript for an older target', ts.transpile(SOURCE, { target: ts.ScriptTarget.ES2020 })],
    ['with only a private method', 'globalThis.made = class Money { #round() {} }'],
    ['with a name that is not ASCII', 'globalThis.made = class Box { #größe = 1 }'],
    ['after a pattern with a quote', 'globalThis.made = class A { a() { return /["`]/ } #b; c() { return `"` } }'],
    ['after a pattern with two slashes', String.raw`globalThis.made = class A { a = /https:\/\//; #b }`],
    ['in a WeakMap', 'const own = new WeakMap(); globalThis.made = class A { constructor() { own.set(this, 1) } }'],
    ['that extends URL', 'globalThis.made = class Link extends URL {}'],
  ])('is refused if it has private fields: %s', (_name, code) => {
    const classes = [new Function(`${code}; return globalThis.made`)()];
    expect(() => create({ classes })).toThrow(
      expect.objectContaining({ name: 'TypeError', message: expect.stringMatching(/private/) }),
    );
  });
});

test.each([
  [{ rows: [new (class Order {})()] }, /^value.rows\[0\] is an instance of Order.* classes: \[Order\]$/],
  [{ at: dayjs(0) }, /^value.at is an instance of dayjs.* classes: \[dayjs\]$/],
  [[DateTime.utc()], /^value\[0\] is an instance of luxon's DateTime.* classes: \[{ class: DateTime, encode/],
  [new Function('return new (class Money { #cents })')(), /classes: \[{ class: Money, name: "Money", encode/],
])('a refusal gives the path, the class and the line to add (%#)', (value, message) => {
  expect(() => create().set('k', value)).toThrow(message);
});

test.each(['written', 'promoted'])('luxon dates that are %s are charged about what they take', async (how) => {
  const classes = [{ class: DateTime, encode: (date) => date.toMillis(), decode: (ms) => DateTime.fromMillis(ms) }];
  const before = await retained();
  const cache = create({ maxBytes: '256MiB', hotRatio: 0.9, classes });
  for (let key = 0; key < 2000; key++)
    cache.set(
      key,
      Array.from({ length: 10 }, (_, i) => DateTime.fromMillis(1e12 + key + i)),
    );
  if (how === 'promoted') cache.demote();
  for (let key = 0; key < 2000; key++) cache.get(key);
  const taken = (await retained()) - before;
  expect(taken).toBeGreaterThan(8 * MiB);
  expect(cache.stats().bytes.total / taken).toSatisfy((share) => share > 0.85 && share < 1.6);
});

test('an instance whose memory cannot be seen is never hot', () => {
  const Table = new Function('return class Table { #rows = new Float64Array(1e5); }')();
  const cache = create({ classes: [{ class: Table, encode: () => 0, decode: () => new Table() }] });
  cache.set('k', new Table());
  expect(cache.get('k')).toBeInstanceOf(Table);
  expect(cache.info('k').tier).toBe('cold');
});

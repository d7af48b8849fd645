// Values of other realms, errors, URLs and binaries with properties.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { runInNewContext } from 'node:vm';
import { TieredCache } from 'coldpack';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { collect, MiB, noise, ROOT, same } from '../support/data.js';
import { audit } from '../support/inside.js';

const create = (options) => new TieredCache({ maxBytes: '16MiB', ...options });
const transfer = ({ buffer }) => structuredClone(buffer, { transfer: [buffer] });

function throughCold(value, options) {
  const cache = create(options);
  cache.set('k', value);
  cache.demote();
  return cache.get('k');
}

test("another realm's values come back with this realm's types, and its classes are refused", () => {
  const code = `({ list: [1, , { at: new Date(5) }], map: new Map([[/a/g, new Set([1])]]), floats: Float32Array.of(1),
    buffer: new ArrayBuffer(5000), view: new DataView(new ArrayBuffer(2)) })`;
  assert.deepEqual(throughCold(runInNewContext(code)), new Function(`return ${code}`)());
  expect(throughCold(runInNewContext('new RangeError("far")'))).toBeInstanceOf(RangeError);
  for (const name of ['Map', 'Date', 'Array', 'Error', 'Uint8Array']) {
    const subclass = runInNewContext(`new (class ${name} extends globalThis.${name} {})()`);
    expect(() => throughCold(subclass)).toThrow(`is an instance of ${name}`);
  }
});

test('a Date of fake timers is a Date, even once they are gone', () => {
  onTestFinished(() => vi.useRealTimers());
  vi.useFakeTimers({ now: 5 });
  const date = new Date();
  expect(throughCold(date).getTime()).toBe(5);
  vi.useRealTimers();
  assert.deepEqual(throughCold(date), new Date(5));
});

describe.each([0, 8, 4096, 1e5])('a binary of %d bytes', (length) => {
  test.each([{ width: 64 }, { 'odd\nname': 'a\n  b: c', nested: { mask: noise(5000) }, error: new Error('x') }])(
    'keeps its properties (%#)',
    (properties) => {
      const { buffer } = noise(length);
      for (const binary of [Buffer.from(buffer), new Float32Array(buffer), new DataView(buffer), buffer]) {
        const back = throughCold(Object.assign(binary, properties));
        assert.deepEqual(back, binary);
        assert.deepEqual(
          Object.keys(properties).map((key) => back[key]),
          Object.values(properties),
        );
      }
    },
  );

  test('is refused with a function, a symbol key or a length of its own', () => {
    const binary = (key, value) => Object.defineProperty(new Uint8Array(length), key, { value, enumerable: true });
    expect(() => throughCold(binary('draw', () => {}))).toThrow('value.draw is a function');
    expect(() => throughCold(binary(Symbol('s'), 1))).toThrow('symbol key');
    expect(() => throughCold(binary('length', 1))).toThrow('"length" of its own');
  });
});

test.each([Error, EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError])(
  'a %o keeps its stack, cause and properties',
  (Type) => {
    const error = Object.assign(new Type('outer', { cause: new AggregateError([new Error('inner')]) }), { code: 7 });
    error.self = error;
    const back = throughCold(error);
    expect(back.constructor).toEqual(Type);
    expect(back.stack).toEqual(error.stack);
    expect(back.message).toBe('outer');
    expect(back.code).toBe(7);
    expect(Object.keys(back)).toEqual(['code', 'self']);
    expect(back.self).toBe(back);
    expect(back.cause.constructor).toEqual(AggregateError);
    expect(back.cause.errors[0].stack).toEqual(error.cause.errors[0].stack);
    expect(Object.getOwnPropertyNames(back.cause).sort()).toEqual(['errors', 'stack']);
  },
);

test('an error from the file system and a URL come back', () => {
  let error;
  try {
    readFileSync(`${ROOT}absent`);
  } catch (caught) {
    error = caught;
  }
  const url = new URL('https://user@example.com/ä?b=1#c');
  url.searchParams.append('d', 'e f');
  const back = throughCold([error, url]);
  assert.deepEqual(back[0], error);
  expect(back[0].code).toBe('ENOENT');
  expect(back[1].constructor).toEqual(URL);
  expect(back[1].href).toEqual(url.href);
});

test.each([new URL('https://example.com/'), new TypeError('x')])("a user's own codec wins (%#)", (value) => {
  const classes = [{ class: value.constructor, encode: () => 1, decode: () => ({ isOwn: true }) }];
  expect(throughCold(value, { classes })).toEqual({ isOwn: true });
});

test('a refusal shows the fix, whatever the class is called', () => {
  class Shape {}
  const classes = [{ class: Shape, encode: () => 1, decode: () => new Shape() }];
  const refuse = (value) => expect(() => throughCold(value, { classes }));
  refuse(Object.assign(new (class {})(), { width: 1, data: 2 })).toThrow(
    /anonymous class \(with width, data\).*"classes"/,
  );
  refuse(new (class M {})()).toThrow(/instance of M.*plain object.*instance\.constructor/);
  refuse(new (class Circle extends Shape {})()).toThrow('The entry for Shape does not cover it');
  refuse(Object.create({})).toThrow('made by Object.create');
});

describe.each(['get', 'peek', 'fetch'])('after a buffer is transferred away, %s', (read) => {
  test('inflates the blob if there is one', async () => {
    const cache = create({ hotRatio: 0.5 });
    cache.set('k', { tile: noise(1e5) });
    cache.demote();
    transfer((await cache.fetch('k')).tile);
    expect(same((await cache[read]('k')).tile, noise(1e5))).toBe(true);
    audit(cache);
  });

  test('is otherwise a miss, and a dump leaves it out', async () => {
    const cache = create();
    transfer((await cache.fetch('k', () => ({ tile: noise(1e5) }))).tile);
    expect(cache.has('k')).toBe(false);
    expect(await create().load(await collect(cache.dump()))).toBe(0);
    expect(await cache[read]('k')).toBeUndefined();
    expect(await cache.fetch('k', () => 'loaded')).toBe('loaded');
  });
});

test.each([0, 1, 2, 4])(
  'a buffer that is transferred %d turns into its compression gives no wrong hit',
  async (turns) => {
    for (const make of [() => noise(3 * MiB), () => new Uint8Array(Buffer.alloc(3 * MiB, 'some text '))]) {
      const cache = create({ hotRatio: 0 });
      const bytes = make();
      const writing = cache.setAsync('k', bytes).catch(() => false);
      for (let i = 0; i < turns; i++) await new Promise(setImmediate);
      transfer(bytes);
      await writing;
      expect(same(cache.get('k') ?? make(), make())).toBe(true);
    }
  },
);

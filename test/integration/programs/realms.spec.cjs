// Run by Jest, whose tests have built-in types of their own. What Node itself makes has those of the outer realm.
const { statSync } = require('node:fs');
const { runInThisContext } = require('node:vm');
const { memoize, TieredCache } = require('coldpack');
const sharp = require('sharp');

// jsdom hides these two.
const { Response, structuredClone } = runInThisContext('globalThis');

const rich = () => ({
  list: [1, { at: new Date(5) }],
  map: new Map([['set', new Set([1])]]),
  pattern: /a+/g,
  samples: Float32Array.of(1.5),
  buffer: new ArrayBuffer(3),
});
const create = { width: 200, height: 200, channels: 3, background: { r: 9, g: 9, b: 9 } };
const raw = () => sharp({ create }).raw().toBuffer({ resolveWithObject: true });
const modified = () => statSync(__filename).mtime;
const RealDate = Date;

/** The prototypes in a value, which `toStrictEqual` does not tell from their twins in another realm. */
function prototypes(value) {
  if (typeof value !== 'object' || value === null) return [];
  const parts = ArrayBuffer.isView(value) ? [] : Symbol.iterator in value ? [...value] : Object.values(value);
  return [Object.getPrototypeOf(value), ...parts.flatMap(prototypes)];
}

describe.each(['useRealTimers', 'useFakeTimers'])('after %s', (use) => {
  let cache;

  beforeEach(() => {
    cache = new TieredCache({ maxBytes: '8MiB', hotRatio: 0.5 });
    jest[use]();
  });

  afterEach(() => jest.useRealTimers());

  // Each with a way to make it, and its equal in this realm.
  describe.each([
    ["sharp's result", raw, ({ info }) => ({ data: Buffer.alloc(120_000, 9), info: { ...info } })],
    ["a response's JSON", () => new Response('{"a":[1,{"b":null}]}').json(), () => ({ a: [1, { b: null }] })],
    ['a structuredClone', () => structuredClone(rich()), rich],
    ["a file's mtime", modified, (date) => new RealDate(date.getTime())],
    ['a Buffer', () => Buffer.from('bytes'), () => Buffer.from('bytes')],
    ['a new Date', () => new Date(5), () => new RealDate(5)],
  ])('%s', (_name, make, equalOf) => {
    test("is stored, and comes back from its blob with this realm's types", async () => {
      const value = await make();
      expect(cache.set('k', value)).toBe(true);
      expect(cache.get('k')).toBe(value);
      cache.demote();
      expect(cache.info('k').tier).toBe('cold');
      const back = await cache.fetch('k');
      jest.useRealTimers();
      const expected = equalOf(value);
      expect(back).toStrictEqual(expected);
      const wanted = prototypes(expected);
      expect(prototypes(back).filter((prototype, i) => prototype !== wanted[i])).toEqual([]);
    });

    test('is matched by content in memoize', async () => {
      const random = memoize(Math.random);
      expect(random(await make())).toBe(random(await make()));
    });
  });

  test.each([
    ['Point', () => new (class Point {})()],
    ['Outer', () => runInThisContext('new (class Outer {})()')],
    ['Stats', () => statSync(__filename)],
    ['Birthday', () => new (class Birthday extends RealDate {})(5)],
    ['Registry', () => runInThisContext('new (class Registry extends Map {})()')],
  ])('an instance of %s is refused', (name, make) => {
    expect(() => cache.set('k', { value: make() })).toThrow(name);
  });
});

// Plain data, which msgpackr reads.
import assert from 'node:assert/strict';
import { TieredCache } from 'coldpack';
import fc from 'fast-check';
import { addExtension, pack, Unpackr, unpack, unpackMultiple } from 'msgpackr';
import { expect, test } from 'vitest';
import { PLAIN, STORED, writeShort } from '../../tiers/codec/format/blob.js';
import { collect, MiB, record, retained } from '../support/data.js';
import { audit, storeOf, tamper } from '../support/inside.js';

const create = (options) => new TieredCache({ maxBytes: '16MiB', hotRatio: 0, ...options });
const blobOf = (cache, key) => storeOf(cache).cold.read(storeOf(cache).find(key));
const isPlain = (cache, key) => (blobOf(cache, key).bytes[0] & ~3) === PLAIN;
const keyed = (count, name) => Object.fromEntries(Array.from({ length: count }, (_, i) => [name(i), i]));

/** Often enough for msgpackr to compile its readers. The text shows the order of the keys. */
function expectExact(cache, key, value) {
  for (let i = 0; i < 5; i++) assert.deepEqual(cache.get(key), value);
  expect(JSON.stringify(cache.get(key))).toBe(JSON.stringify(value));
}

test('any JSON comes back exactly, with or without a dictionary', () => {
  const cache = create({ maxBytes: '1MiB' });
  let plain = 0;
  fc.assert(
    fc.property(fc.jsonValue({ stringUnit: 'binary' }), fc.double(), (json, number) => {
      const value = { json: JSON.parse(JSON.stringify(json)), number };
      cache.set('k', value);
      plain += isPlain(cache, 'k');
      expectExact(cache, 'k', value);
    }),
    { seed: 5, numRuns: 1500 },
  );
  expect(plain).toBeGreaterThan(1000);
});

test.each([
  ['the integers whose bytes stand for records', { list: Array.from({ length: 300 }, (_, i) => i - 100) }],
  ['-0, NaN and the infinities', { zero: -0, others: [Number.NaN, Infinity, -Infinity, 2 ** 53, 'x'] }],
  ['keys that are no names', { '': 1, 'a b': 2, '"\n\u2028': 3, '}),x=({': 4, é: 5, class: 6, '1e3': 7 }],
  ['integer keys', { by: { 0: 'a', 7: 'b', z: 'c' }, far: { 5000: 1, 4294967294: 2 } }],
  ['many keys', keyed(70000, (i) => `key ${i}`)],
  ['long keys', [keyed(3, (i) => `${i}x`.repeat(3000)), keyed(3, (i) => `${i}x`.repeat(3000))]],
  ['more shapes than there are records', Array.from({ length: 400 }, (_, i) => ({ [`k${i % 100}`]: [{}], same: i }))],
  [
    'long and wide strings',
    { texts: ['é', '€😀', 'a'].flatMap((unit) => [1, 20, 99, 7e4].map((n) => unit.repeat(n))) },
  ],
  ['nesting up to the limit', Array.from({ length: 998 }).reduce((inner, _, i) => (i % 2 ? [inner] : { inner }), {})],
])('msgpackr gives back %s', (_what, value) => {
  const cache = create({ maxBytes: '64MiB' });
  cache.set('k', value);
  expect(isPlain(cache, 'k')).toBe(true);
  expectExact(cache, 'k', value);
});

const twice = { same: 1 };
const OTHERS = [
  ['__proto__', JSON.parse('{"__proto__":{"polluted":true}}')],
  ['__proto__ among many keys', { ...keyed(200, (i) => `k${i}`), ...JSON.parse('{"__proto__":1}') }],
  ['an inherited name', { constructor: 1, toString: 2 }],
  ['a lone surrogate', { text: 'a\ud800' }],
  ['one in a key', { '\ud800': 1 }],
  ['a byte-order mark', { text: `\ufeff${'a'.repeat(100)}` }],
  ['integer keys far apart', { 7: 'a', 1000: 'b' }],
  ['undefined', { missing: undefined }],
  ['a date', { at: new Date(5) }],
  ['a hole', Object.assign([{}], { 2: 1 })],
  ['an object with no prototype', [Object.create(null)]],
  ['an object that comes twice', [twice, twice]],
];

test.each([...OTHERS, ['mostly floats', { vector: Array(500).fill(0.5) }]])(
  'a value with %s stays tagged',
  (_what, value) => {
    const cache = create();
    cache.set('k', value);
    expect(isPlain(cache, 'k')).toBe(false);
    expectExact(cache, 'k', value);
  },
);

test.each(OTHERS)('so does a hot value that gains %s before it is demoted', (_what, part) => {
  const cache = create({ hotRatio: 1 });
  const value = { first: { a: 1 }, later: null };
  cache.set('k', value);
  value.later = part;
  cache.demote();
  expectExact(cache, 'k', value);
});

test('records share their keys through the dictionary, and so through a dump', async () => {
  const cache = create({ maxBytes: '1MiB' });
  for (let i = 0; i < 2000; i++) cache.set(i, record(i));
  const { bytes, dictionary } = blobOf(cache, 1999);
  // The second byte is the length of its structure.
  expect(bytes[1]).toBeLessThan(pack(record(1999)).length - 50);
  expect(unpackMultiple(dictionary.bytes, (lists) => assert.deepEqual(lists[0], Object.keys(record(0))) ?? false));
  const restored = create();
  await restored.load(await collect(cache.dump()));
  assert.deepEqual([...restored], [...cache]);
});

test('objects whose keys are all different take bounded memory beside the budget', async () => {
  const cache = create({ maxBytes: '1MiB' });
  const churn = (from, to) => {
    for (let i = from; i < to; i++) {
      const value = keyed(1 + (i % 12), (n) => `field_${n}_of_${i.toString(36)}`);
      cache.set(i, value);
      for (let reads = i % 4 ? 1 : 6; reads > 0; reads--) assert.deepEqual(cache.get(i), value);
    }
  };
  churn(0, 10000);
  const before = await retained();
  churn(10000, 50000);
  expect((await retained()) - before).toBeLessThan(2 * MiB);
  audit(cache);
});

test.each([
  ['short ASCII', (i) => record(i)],
  [
    'one long string among many numbers',
    (i) => ({ text: `a slice of ${i} and more`, list: Array(300).fill(1e6), end: 'x'.repeat(20) }),
  ],
  ['wide text', (i) => ({ title: `€ ${i} ${'text '.repeat(100)}`, names: ['Ж'.repeat(50), 'é'.repeat(50)] })],
  ['small integer keys', (i) => ({ byId: JSON.parse(`{"${500 + (i % 500)}":1}`) })],
  ['keys of its own', (i) => keyed(30, (n) => `key_${i}_${n}`)],
])('a value that is read is charged no less than it holds: %s', async (_what, make) => {
  const cache = create({ maxBytes: '256MiB' });
  for (let i = 0; i < 5000; i++) cache.set(i, make(i));
  const { cold, find } = storeOf(cache);
  const before = await retained();
  const held = Array.from({ length: 5000 }, (_, i) => cold.decode(find(i)));
  const real = (await retained()) - before;
  const charged = held.reduce((sum, { bytes }) => sum + bytes, 0);
  // The rest is what holds them here, and the lists of keys.
  expect(real - 5000 * 120 - 1.5 * MiB).toBeLessThan(charged);
  expect(charged).toBeLessThan(2.5 * real);
});

const A = [0x92, 0, 0x91, 0xa1, 0x61];
const PROTO = [0xa9, ...Buffer.from('__proto__')];
test.each([
  ['an array that lies', [...A, 0x40, 0xdd, 255, 255, 255, 255], /ends too soon/],
  ['a string that lies', [...A, 0x40, 0xdb, 127, 255, 255, 255], /ends too soon/],
  ['a map that lies', [...A, 0xdf, 255, 255, 255, 255], /ends too soon/],
  ['deep nesting', [...A, ...Array(1001).fill(0x40), 1], /nested more than 1000 deep/],
  ['__proto__ in a list', [0x92, 0, 0x91, ...PROTO, 0x40, 0x80], /key __proto__/],
  ['__proto__ in a map', [...A, 0x81, ...PROTO, 0x80], /key __proto__/],
  ['a key that is no string', [...A, 0x81, 0x90, 1], /lacks a string/],
  ['an extension', [...A, 0xd4, 5, 0], /token 0xd4/],
  ["a definition of msgpackr's", [...A, 0xd4, 0x72, 0x41, 0x90], /token 0xd4/],
  ['a binary', [...A, 0xc4, 0], /token 0xc4/],
  ['a record with no list', [...A, 0x41], /no list of keys/],
  ['a list of a dictionary that it lacks', [0x92, 0, 3, 0x40], /its dictionary lacks/],
  ['too many lists', [0xdc, 0, 66, 0, ...Array(65).fill(0x90), 1], /outside the limits/],
  ['a size that lies', [0x91, 0xce, 127, 0, 0, 0, 1], /outside the limits/],
  ['a list that is too long', [0x92, 0, 0x91, 0xda, 16, 1, ...Array(4097).fill(97), 0x40, 1], /over 4096 bytes/],
  ['bytes past the value', [...A, 1, 1], /does not use/],
])('a forged blob with %s is a miss, with a clear error', (_what, bytes, message) => {
  const errors = [];
  const cache = create({ onError: (error) => errors.push(error.message) });
  cache.set('k', 1);
  tamper(cache, 'k', () => writeShort({ layout: PLAIN, method: STORED, length: bytes.length, payload: bytes }, 0));
  expect([cache.get('k'), errors]).toEqual([undefined, [expect.stringMatching(message)]]);
});

// Last, since extensions cannot be taken back.
test("the host's msgpackr and its extensions neither affect the cache nor are affected", () => {
  const cache = create();
  const value = { list: [record(1), record(2)], text: 'text '.repeat(50), nothing: null };
  class Probe {}
  addExtension({ Class: Probe, type: 7, pack: () => Buffer.of(1), unpack: () => cache.get('k') });
  const message = pack(['before the probe', new Probe(), { after: 'the probe, and long' }]);
  for (const type of Array(256).keys())
    if (type !== 7) addExtension({ type, unpack: () => assert.fail(`extension ${type}`) });
  cache.set('k', value);
  expectExact(cache, 'k', value);
  const expected = ['before the probe', value, { after: 'the probe, and long' }];
  assert.deepEqual(unpack(message), expected);
  assert.deepEqual(unpackMultiple(Buffer.concat([message, message])), [expected, expected]);
  const frozen = new Unpackr({ freezeData: true, structures: [Object.keys(value)] });
  for (let i = 0; i < 5; i++) expect(Object.isFrozen(frozen.unpack(Buffer.of(0x40, 1, 2, 3)))).toBe(true);
  expect(Object.isFrozen(cache.get('k'))).toBe(false);
});

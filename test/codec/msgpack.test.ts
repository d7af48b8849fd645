// The structure is MessagePack, as another implementation reads and writes it.

import assert from 'node:assert/strict';
import { TieredCache } from 'coldpack';
import fc from 'fast-check';
import { Packr } from 'msgpackr';
import { expect, test } from 'vitest';
import { TAGGED } from '../../tiers/codec/format/blob.js';
import { flatten } from '../../tiers/codec/structure/flatten.js';
import { rebuild } from '../../tiers/codec/structure/rebuild.js';
import { atOnce } from '../../tiers/platform/steps.js';
import { Classes } from '../../tiers/values/classes.js';

const packr = new Packr({ useRecords: false });
const classes = new Classes([]);
/** Either side of each change of token. */
const EDGES = [4, 5, 7, 8, 15, 16, 31, 32].flatMap((bits) => [2 ** bits - 1, 2 ** bits, 2 ** bits + 1]);
const LENGTHS = [0, 10, 11, 14, 15, 16, 31, 32, 39, 40, 85, 86, 200, 201, 255, 256, 4097, 21846, 65534, 65535, 65536];

const leaf = fc.oneof(
  fc.constantFrom(null, true, false, ...EDGES, ...EDGES.map((edge) => -edge)),
  fc.integer(),
  fc.double().filter((number) => !Object.is(number, -0)),
  fc.string({ unit: 'grapheme' }).map((text) => text.replace(/^\ufeff+/, '')),
  fc
    .tuple(fc.constantFrom('a', 'é', '€', '😀'), fc.constantFrom(...LENGTHS))
    .map(([unit, count]) => unit.repeat(count)),
  fc.constantFrom(...LENGTHS).map((length) => Array(length).fill(1)),
);
const { value: nested } = fc.letrec((tie) => ({
  value: fc.oneof({ maxDepth: 3 }, leaf, fc.array(tie('value'), { maxLength: 6 })),
}));
const treeOf = (value) => (Array.isArray(value) ? [0, ...value.map(treeOf)] : value);

test('msgpackr reads what is packed here, and what it packs is read here', () => {
  fc.assert(
    fc.property(nested, (value) => {
      assert.deepEqual(packr.unpack(atOnce(flatten({ value, treeObjects: 0 }, classes)).structure), treeOf(value));
      assert.deepEqual(rebuild(TAGGED, packr.pack(treeOf(value)), [], classes, undefined).value, value);
    }),
    { seed: 3, numRuns: 400 },
  );
});

const busy = () => {
  const cache = new TieredCache({ maxBytes: '8MiB', hotRatio: 0 });
  cache.set('k', [{ first: 1, second: 2 }, 'text '.repeat(40000)]);
  cache.set('short', { first: 1, second: 2 });
  return cache.get('k')[1].length;
};

test("a cache that works in the middle of the host's msgpackr leaves its output whole", () => {
  const value = Object.defineProperty({ before: 'a' }, 'during', { get: busy, enumerable: true });
  expect(packr.unpack(packr.pack([value, 'after']))).toEqual([{ before: 'a', during: 200000 }, 'after']);
});

test('a cache that works in the middle of another leaves its blob whole', () => {
  const plain = () => ({ first: 'a', second: 200000 });
  const cache = new TieredCache({ maxBytes: '8MiB', hotRatio: 0 });
  cache.set('k', [{ other: 1 }, plain(), Object.defineProperty(plain(), 'second', { get: busy }), plain()]);
  expect(cache.get('k')).toEqual([{ other: 1 }, plain(), plain(), plain()]);
});

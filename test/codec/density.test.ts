// No kind of data takes much more room than zlib would give it.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import zlib from 'node:zlib';
import { TieredCache } from 'coldpack';
import { deflateSync } from 'fflate';
import { pack } from 'msgpackr';
import { describe, expect, test } from 'vitest';
import { decode } from '../../bench/lib/images.js';
import { RASTERS } from '../../bench/lib/rasters.js';
import { TEXTS } from '../../bench/lib/texts.js';
import { JOINED } from '../../tiers/codec/format/blob.js';
import { CORPUS, hasCorpus, noise, photo, random } from '../support/data.js';
import { storeOf } from '../support/inside.js';

const bytesOf = (view) => new Uint8Array(view.buffer, view.byteOffset, view.byteLength);

function blobOf(value) {
  const cache = new TieredCache({ maxBytes: '64MiB', hotRatio: 0 });
  cache.set('k', value);
  assert.deepEqual(cache.get('k'), value);
  return storeOf(cache).cold.read(storeOf(cache).find('k')).bytes;
}

function ofZlib(value) {
  return blobOf(value).length / zlib.deflateRawSync(ArrayBuffer.isView(value) ? bytesOf(value) : pack(value)).length;
}

describe.each(['a drawn image', 'kodim05'])('made from %s', (source) => {
  const isReal = source === 'kodim05';
  test.runIf(hasCorpus || !isReal).each(Object.keys(RASTERS))('%s', async (kind) => {
    const image = isReal ? await decode(readFileSync(`${CORPUS}/photos/kodim05.png`)) : photo(600, 400);
    expect(ofZlib((await RASTERS[kind](image)).value.data)).toBeLessThan(1.2);
  });
});

test.each(Object.keys(TEXTS))('%s', (kind) => {
  const samples = TEXTS[kind]().filter((_, i, all) => i % Math.ceil(all.length / 4) === 1);
  expect(Math.max(...samples.map(({ value }) => ofZlib(value)))).toBeLessThan(1.15);
});

const next = random(1);
const row = noise(9001);
test.each([
  ['prices', Float64Array.from({ length: 1e5 }, () => Math.round(900 + 300 * next()) / 100)],
  ['the hashes of categories', Int32Array.from({ length: 2e5 }, () => Math.imul(next() ** 3 * 500, 0x9e3779b1))],
  ['a texture that repeats far apart', Uint16Array.from({ length: 19e4 }, (_, i) => 9 * row[i % row.length])],
  [
    'the same samples twice',
    [1, 2].map(() => bytesOf(Float32Array.from(row, (byte, i) => i + byte / 7)).slice(0, 12000)),
  ],
  ['many small parts that are alike', Array.from({ length: 70 }, (_, i) => Buffer.from(row.subarray(i, i + 5000)))],
])('%s', (_what, value) => {
  expect(ofZlib(value)).toBeLessThan(1.1);
});

// The zlib in Node's own builds finds none, unlike other builds of zlib.
test('matches of three bytes are found, as fflate finds them', () => {
  const [, { value }] = TEXTS['Arrow tables']();
  expect(blobOf(value).length).toBeLessThan(1.05 * deflateSync(value).length);
});

test('parts that do not repeat each other keep their own filters', () => {
  const tiles = [1, 2, 3].map((seed) => photo(64, 64, seed));
  expect(blobOf(tiles)[0] & ~3).not.toBe(JOINED);
  expect(ofZlib(tiles)).toBeLessThan(0.9);
});

test('a few parts that repeat each other do not cost many others their filters', () => {
  const tiles = Array.from({ length: 30 }, (_, seed) => photo(100, 100, seed).data);
  expect(ofZlib([...[1, 2, 3, 4].map(() => row.slice()), ...tiles])).toBeLessThan(0.9);
});

test.each([Number.MAX_VALUE, 2 ** 53, 100, 50021])(
  'a number of %d beside the bytes cannot mislead the filter',
  (max) => {
    const data = Uint8Array.from({ length: 50021 }, (_, i) => (i % 100) + i / 100);
    expect(blobOf({ quality: 100, max, data }).length).toBeLessThan(5000);
  },
);

test('stated sides give the filter that a search finds', () => {
  const image = photo(640, 400);
  expect(Math.abs(blobOf(image).length - blobOf(image.data).length)).toBeLessThan(40);
});

test('an image whose parts were joined can be cropped', () => {
  const { data } = photo(64, 64);
  const value = { width: 64, height: 64, data, copies: [1, 2, 3].map(() => data.slice()), large: noise(70000) };
  expect(blobOf(value)[0] & ~3).toBe(JOINED);
  const cache = new TieredCache({ maxBytes: '4MiB', hotRatio: 0 });
  cache.set('k', value);
  expect(cache.crop('k', { left: 0, top: 2, width: 64, height: 1 }).data).toEqual(data.subarray(512, 768));
});

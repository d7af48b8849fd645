import { readFileSync } from 'node:fs';
import { TieredCache } from 'coldpack';
import { fromArrayBuffer, writeArrayBuffer } from 'geotiff';
import sharp from 'sharp';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { LongReader, sourceOf } from '../../tiers/codec/format/long-blob.js';
import { scheduledCompressor } from '../support/compressors.js';
import { deferred, noise, photo, ROOT, random, same } from '../support/data.js';
import { fixtureClasses, fixtureEntries } from '../support/fixture.js';
import { audit, storeOf, tamper } from '../support/inside.js';

afterEach(() => {
  vi.unstubAllGlobals();
  vi.restoreAllMocks();
});

const SEED = Number(process.env.COLDPACK_SEED ?? 1);
const BOX = { left: 3, top: 2, width: 10, height: 5 };
const bytesOf = (view) => new Uint8Array(view.buffer, view.byteOffset, view.byteLength);

/** An image as a typed array that has its own sides. */
const rasterOf = ({ data, ...sides }) => Object.assign(data.slice(), sides);

function create(options) {
  const errors = [];
  const onError = (error, key) => errors.push(`${key}: ${error.message}`);
  return { cache: new TieredCache({ maxBytes: '64MiB', hotRatio: 0, onError, ...options }), errors };
}

function slice({ width, height, data }, box) {
  const size = data.byteLength / (width * height);
  const rowAt = (y) => bytesOf(data).subarray((y * width + box.left) * size, (y * width + box.left + box.width) * size);
  return Buffer.concat(Array.from({ length: box.height }, (_, y) => rowAt(box.top + y)));
}

function expectCrop(cache, key, image, box = BOX) {
  const crop = cache.crop(key, box);
  expect(crop.width).toEqual(box.width);
  expect(crop.height).toEqual(box.height);
  expect(crop.data.constructor).toEqual(image.data.constructor);
  expect(same(new Uint8Array(crop.data.buffer), slice(image, box)), JSON.stringify(box)).toBe(true);
  return crop;
}

/** The whole, its corners, a row, a column, and random boxes. */
function boxesOf({ width, height }, next) {
  const below = (limit) => Math.floor(next() * limit);
  const any = () => {
    const [left, top] = [below(width), below(height)];
    return { left, top, width: 1 + below(width - left), height: 1 + below(height - top) };
  };
  return [
    ...Array.from({ length: 8 }, any),
    { left: 0, top: 0, width, height },
    { left: 0, top: 0, width: 1, height: 1 },
    { left: width - 1, top: height - 1, width: 1, height: 1 },
    { left: 0, top: below(height), width, height: 1 },
    { left: below(width), top: 0, width: 1, height },
  ];
}

/** The filter of a blob's first large binary. */
function filterOf(cache, key) {
  const { cold, entries } = storeOf(cache);
  const reader = new LongReader(sourceOf(cold.read(entries.index.find(key)).bytes));
  reader.head();
  reader.section(true);
  reader.strip();
  return reader.section(false).filter;
}

describe('a crop equals a slice of the whole', () => {
  const recast = (image, make) => ({ ...image, data: make(image.data) });
  const deep = (Type, convert) => (width, height, seed, channels) =>
    recast(photo(width, height, seed, channels), (data) => Type.from(data, convert));
  const KINDS = [
    photo,
    (...size) => recast(photo(...size), (data) => Buffer.from(data)),
    (...size) => recast(photo(...size), (data) => noise(data.length)),
    (...size) => recast(photo(...size), (data) => data.map((_, i) => i % 251)),
    deep(Uint8ClampedArray),
    deep(Int8Array),
    deep(Uint16Array, (byte) => byte * 200),
    deep(Int32Array, (byte) => byte * 70001),
    deep(Float32Array, (byte) => byte / 255),
    deep(Float64Array, (byte) => byte / 7),
    deep(BigInt64Array, BigInt),
  ];

  test.each([
    ['deflate', undefined],
    ['another compressor', scheduledCompressor()],
  ])('for every filter and type, hot or cold, under %s', (_name, compressor) => {
    const next = random(SEED);
    const { cache, errors } = create({ compressor, hotRatio: 0.5 });
    const filters = new Set();
    for (const make of KINDS) {
      for (const channels of [1, 2, 3, 4]) {
        const samples = 1e6 / make(1, 1, 1, channels).data.byteLength;
        const width = 200 + Math.floor(next() * 300);
        const image = make(width, Math.ceil(samples / width), SEED + channels, channels);
        cache.set('k', image);
        for (const tier of ['hot', 'cold']) {
          for (const box of boxesOf(image, next)) expect(expectCrop(cache, 'k', image, box).channels).toBe(channels);
          expect(cache.info('k').tier).toBe(tier);
          cache.demote();
        }
        const filter = filterOf(cache, 'k');
        filters.add(`${filter.kind} ${filter.channels ?? filter.size ?? 0}`);
      }
    }
    const pixels = [1, 2, 3, 4].map((channels) => `pixels ${channels}`);
    expect([...filters]).toEqual(expect.arrayContaining(['none 0', ...pixels, 'samples 2', 'samples 4', 'samples 8']));
    expect(errors).toEqual([]);
    audit(cache);
  });

  test.each([
    ['rows that are not those of the filter', { ...photo(600, 500), width: 500, height: 600 }],
    ['rows that are a multiple of those of the filter', { ...photo(600, 500), width: 1200, height: 250 }],
    ['rows that are longer than two strips', photo(250000, 3)],
    ['one column', photo(1, 200000)],
    ['a short blob', photo(20, 20)],
    ['a long blob of few bytes', { width: 900, height: 900, data: new Uint8Array(810000).fill(1, 400000) }],
    ['small data beside a large binary', { ...photo(20, 20), profile: noise(9000) }],
    ['large binaries on both sides', { mask: noise(900000), depth: noise(5000), ...photo(500, 400), z: noise(5000) }],
    ['data that is also elsewhere', ((image) => ({ first: image.data, ...image }))(photo(500, 400))],
    ['a structure of several strips', { ...photo(500, 400), text: 'ab'.repeat(500000) }],
    ['a view into a larger buffer', { width: 500, height: 399, data: photo(500, 400).data.subarray(2000) }],
  ])('with %s', (_name, image) => {
    const { cache } = create({ hotRatio: 0.5 });
    cache.set('k', image);
    expectCrop(cache, 'k', image, boxesOf(image, random(SEED))[0]);
    cache.demote();
    for (const box of boxesOf(image, random(SEED))) expectCrop(cache, 'k', image, box);
  });

  test.each([
    [Uint8Array, 5, 400],
    [Uint8Array, 8, 6],
    [Uint16Array, 13, 200],
    [Float32Array, 1, 600],
    [Float64Array, 224, 30],
  ])('for a %o of %i channels, in an object or with its own sides, from a dump too', async (Type, channels, width) => {
    const height = width - 1;
    const image = { width, height, data: Type.from(photo(width * channels, height, SEED, 1).data) };
    const values = { object: image, stated: { ...image, channels }, raster: rasterOf(image) };
    const [{ cache, errors }, restored] = [create({ hotRatio: 0.9 }), create()];
    const expectCrops = (from, tier) => {
      for (const key of Object.keys(values)) {
        for (const box of boxesOf(image, random(SEED))) {
          const crop = expectCrop(from, key, image, box);
          expect(crop.channels).toEqual(channels);
          expect(crop.data.width).toBeUndefined();
          expect(from.info(key).tier).toEqual(tier);
        }
      }
    };
    for (const [key, value] of Object.entries(values)) cache.set(key, value);
    expectCrops(cache, 'hot');
    cache.demote();
    expectCrops(cache, 'cold');
    await restored.cache.load(cache.dump());
    expectCrops(restored.cache, 'cold');
    expect(errors).toEqual([]);
    expect(restored.errors).toEqual([]);
  });

  test.each([0, 1])("for geotiff's interleaved rasters, with hotRatio %i", async (hotRatio) => {
    const image = { width: 120, height: 90, data: photo(600, 90, SEED, 1).data };
    const file = await fromArrayBuffer(writeArrayBuffer(image.data, { width: 120, height: 90 }));
    const { cache } = create({ hotRatio });
    cache.set('k', await file.readRasters({ interleave: true }));
    expect(expectCrop(cache, 'k', image).channels).toBe(5);
    cache.set('k', await file.readRasters());
    expect(() => cache.crop('k', BOX)).toThrow('its bands are separate arrays (interleave them');
  });

  test.each([0, 1])('for the data of a typed array that has one, with hotRatio %i', (hotRatio) => {
    const { cache } = create({ hotRatio });
    const image = photo(100, 80);
    cache.set('k', Object.assign(noise(8000), image));
    expectCrop(cache, 'k', image);
  });

  test('for the fixtures of version 1', async () => {
    const { cache } = create({ classes: fixtureClasses, now: () => 0 });
    await cache.load(readFileSync(`${ROOT}test/fixtures/v1.dump`));
    cache.set('blob', 0);
    tamper(cache, 'blob', () => readFileSync(`${ROOT}test/fixtures/v1-pixels.blob`));
    const image = new Map(fixtureEntries()).get('pixels');
    for (const key of ['pixels', 'blob'])
      for (const box of boxesOf(image, random(SEED))) expectCrop(cache, key, image, box);
  });

  test.each([
    ['uchar', 'srgb'],
    ['ushort', 'rgb16'],
    ['ushort', 'grey16'],
    ['float', 'srgb'],
  ])("for sharp's output as %s in %s", async (depth, space) => {
    const source = sharp(photo(300, 200, 1, 3).data, { raw: { width: 300, height: 200, channels: 3 } });
    const output = await source.toColourspace(space).raw({ depth }).toBuffer({ resolveWithObject: true });
    const { cache } = create();
    cache.set('k', output);
    const crop = expectCrop(cache, 'k', { ...output.info, data: output.data });
    expect(crop.channels).toBe(output.info.channels);
    cache.set('crop', crop);
    expect(cache.crop('crop', { ...BOX, left: 0, top: 0 })).toEqual(crop);
  });

  test('for an ImageData, and for instances of a class with a codec', () => {
    class ImageData {
      constructor(data, width, height) {
        if (data.length !== width * height * 4) throw new Error('wrong length');
        Object.assign(this, { data, width, height });
      }
    }
    class Inverted extends ImageData {}
    vi.stubGlobal('ImageData', ImageData);
    const invert = (data) => data.map((byte) => 255 - byte);
    const codec = {
      class: Inverted,
      encode: (image) => ({ ...image, data: invert(image.data) }),
      decode: ({ data, width, height }) => new Inverted(invert(data), width, height),
    };
    const { cache, errors } = create({ classes: [codec] });
    const data = new Uint8ClampedArray(photo(300, 200).data);
    const inverted = new Inverted(data, 300, 200);
    const decode = vi.spyOn(storeOf(cache).cold, 'decode');
    for (const image of [new ImageData(data, 300, 200), { inverted, ...photo(100, 100) }, inverted]) {
      expect(decode).not.toHaveBeenCalled();
      cache.set('k', image);
      expectCrop(cache, 'k', image);
    }
    expect(errors).toEqual([]);
  });
});

describe('a crop', () => {
  const image = photo(600, 1000);

  test('inflates only the strips that its box has bytes of', () => {
    const compressor = scheduledCompressor();
    const { cache } = create({ compressor });
    cache.set('k', image);
    const decompress = vi.spyOn(compressor, 'decompress');
    const inflated = (top, height) => {
      decompress.mockClear();
      expectCrop(cache, 'k', image, { ...BOX, top, height });
      return decompress.mock.calls.length;
    };
    // A strip holds 163 of these rows.
    expect([inflated(163, 163), inflated(162, 2), inflated(999, 1), inflated(0, 1000)]).toEqual([1, 2, 1, 7]);
  });

  test('of a typed array with five channels inflates only the strips under its box', () => {
    const bands = { width: 600, height: 1000, data: photo(3000, 1000, 1, 1).data };
    const compressor = scheduledCompressor();
    const { cache } = create({ compressor });
    cache.set('k', rasterOf(bands));
    const decompress = vi.spyOn(compressor, 'decompress');
    expectCrop(cache, 'k', bands, { ...BOX, top: 500, height: 1 });
    expect(decompress).toHaveBeenCalledTimes(1);
    cache.get('k');
    expect(decompress.mock.calls.length).toBeGreaterThan(8);
  });

  test.each([0, 1])('is a hit and a use, with hotRatio %i', (hotRatio) => {
    let time = 0;
    const { cache } = create({ hotRatio, maxIdle: 10, ttl: 25, now: () => time });
    cache.set('k', image);
    cache.set('other', 1);
    for (time of [8, 16, 24]) expectCrop(cache, 'k', image);
    expect([...storeOf(cache).entries.snapshot()]).toEqual(['k', 'other']);
    time = 25;
    expect(cache.crop('k', BOX)).toBeUndefined();
    expect(cache.crop('absent', BOX)).toBeUndefined();
    expect(cache.size).toBe(1);
    const hits = { hotHits: 3 * hotRatio, coldHits: 3 - 3 * hotRatio };
    expect(cache.stats()).toMatchObject({ ...hits, misses: 2, promotions: 0 });
  });

  test('sees a write that is waiting, and leaves an inflation that is under way whole', async () => {
    const gate = deferred();
    const { cache } = create({ compressor: scheduledCompressor(() => gate.promise) });
    cache.set('cold', image);
    const pending = [cache.setAsync('waiting', image), cache.fetch('cold')];
    for (const key of ['waiting', 'cold']) expectCrop(cache, key, image);
    expect(cache.stats()).toMatchObject({ hotHits: 1, coldHits: 1 });
    gate.resolve();
    const [kept, fetched] = await Promise.all(pending);
    expect(kept).toBe(true);
    expect(same(fetched.data, image.data)).toBe(true);
  });

  test('of a hot image is a copy, and lets its buffer be recycled', () => {
    const { cache } = create({ hotRatio: 0.5 });
    const given = photo(600, 1000);
    cache.set('k', given, { transfer: true });
    const whole = { left: 0, top: 0, width: 600, height: 1000 };
    const { data } = cache.crop('k', whole);
    cache.delete('k');
    expect(given.data.length).toBe(0);
    expect(same(data, image.data)).toBe(true);
  });

  test('charges what it keeps, which follows its entry and leaves with it', () => {
    const { cache, errors } = create({ dedupe: true });
    for (let i = 0; i < 3000; i++) cache.set(i, i);
    for (const key of ['a', 'b']) cache.set(key, image);
    const charges = () => [cache.stats().bytes.total, cache.info('b').bytes];
    const before = charges();
    expectCrop(cache, 'b', image);
    expectCrop(cache, 'b', image);
    const [total, own] = charges().map((bytes, i) => bytes - before[i]);
    expect(total).toBeGreaterThan(0);
    expect(total).toBeLessThan(700);
    expect(own).toEqual(total);

    cache.deleteWhere((key) => key !== 'b');
    const verify = vi.spyOn(storeOf(cache).codec, 'checkpointsOf');
    expectCrop(cache, 'b', image);
    expect(verify).toHaveBeenCalledTimes(0);
    expect(storeOf(cache).entries.index.find('b')).toBeLessThan(3000);
    audit(cache);
    cache.set('b', photo(600, 1000, 2));
    expectCrop(cache, 'b', photo(600, 1000, 2));
    cache.clear();
    expect(cache.stats().bytes.total).toBe(0);
    expect(errors).toEqual([]);
  });

  test('does not cost an entry that only just fits its place', () => {
    const { cache } = create();
    cache.set('k', image);
    storeOf(cache).room.freeUnused();
    cache.resize({ maxBytes: cache.stats().bytes.total });
    for (let i = 0; i < 2; i++) expectCrop(cache, 'k', image);
    audit(cache);
  });
});

describe.each([0, 1])('with hotRatio %i, a crop throws and changes nothing for', (hotRatio) => {
  const image = photo(100, 80);
  const { data } = image;

  test.each([
    [image, undefined, TypeError, 'the box of crop must be { left, top, width, height }, not undefined'],
    [image, { ...BOX, top: undefined }, TypeError, 'top must be a whole number of 0 or more, not undefined'],
    [image, { ...BOX, left: -1 }, RangeError, 'left must be a whole number of 0 or more, not -1'],
    [image, { ...BOX, width: 0 }, RangeError, 'width must be a whole number of 1 or more, not 0'],
    [image, { ...BOX, height: 1.5 }, RangeError, 'height must be'],
    [image, { ...BOX, left: 91 }, RangeError, 'box of 10x5 at left 91, top 2 must lie inside the image of 100x80'],
    [image, { ...BOX, height: Infinity }, RangeError, 'must lie inside'],
    [photo(4, 4), BOX, RangeError, 'must lie inside the image of 4x4'],
    [undefined, BOX, TypeError, 'its data is not a typed array or a Buffer'],
    [data, BOX, TypeError, 'it has no width and height'],
    [data, BOX, TypeError, 'or a typed array with a width and height'],
    [rasterOf(image), { ...BOX, left: 91 }, RangeError, 'must lie inside the image of 100x80'],
    [rasterOf({ ...image, height: 81 }), BOX, TypeError, 'its 32000 bytes of data are not 100x81 pixels'],
    [Object.assign([data, data], { width: 400, height: 80 }), BOX, TypeError, 'its bands are separate arrays'],
    [{ ...image, data: [data, data] }, BOX, TypeError, 'its bands are separate arrays'],
    [{ width: 1, height: 1, data: [1, 2, 3] }, BOX, TypeError, 'its data is not a typed array or a Buffer'],
    [{ ...image, data: new DataView(data.buffer) }, BOX, TypeError, 'its data is not a typed array or a Buffer'],
    [{ data, width: 100 }, BOX, TypeError, 'it has no width and height'],
    [{ ...image, height: 81 }, BOX, TypeError, 'are not 100x81 pixels of a whole number of channels'],
    [{ ...image, channels: 5 }, BOX, TypeError, 'not 100x80 pixels of 5 channels'],
    [{ ...image, channels: 3 }, BOX, TypeError, 'not 100x80 pixels of 3 channels'],
    [{ data, info: { width: 100, height: 80, format: 'png' } }, BOX, TypeError, 'its info.format is not "raw"'],
  ])('bad input %#', (value, box, Type, message) => {
    let time = 0;
    const { cache, errors } = create({ hotRatio, maxIdle: 10, now: () => time });
    cache.set('k', value);
    cache.set('newer', 1);
    time = 5;
    const state = () => [{ ...cache.stats(), codec: 0 }, cache.info('k'), [...cache.keys()]];
    const before = state();
    expect(() => cache.crop('k', box)).toThrow(Type);
    expect(() => cache.crop('k', box)).toThrow(message);
    expect(state()).toEqual(before);
    expect(errors).toEqual([]);
  });
});

describe('damage', () => {
  // Noise is stored as it is, so that nothing but a checksum can show a change to it.
  const image = { mask: noise(5000, 2), width: 1024, height: 1152, data: noise(3 * 393216) };
  const box = { left: 0, top: 384, width: 1024, height: 384 };
  const DAMAGED = [expect.stringMatching(/^k: the blob is damaged/)];

  /** Flips a bit of the stored blob where it lies, so that what the cache knows of the blob is kept. */
  function flip(cache, at, bit = 1) {
    const { cold, entries } = storeOf(cache);
    const slot = entries.index.find('k');
    const targets = [];
    const { set } = Uint8Array.prototype;
    const spy = vi.spyOn(Uint8Array.prototype, 'set').mockImplementation(function (block, offset) {
      if (at >= offset && at < offset + block.length) targets.push([block, at - offset]);
      set.call(this, block, offset);
    });
    cold.read(slot);
    spy.mockRestore();
    const [[block, index]] = targets;
    block[index] ^= bit;
  }

  function stored(isCropped, value = image) {
    const made = create();
    made.cache.set('k', value);
    const { cold, entries } = storeOf(made.cache);
    if (isCropped) expectCrop(made.cache, 'k', value);
    return { ...made, blob: Buffer.from(cold.read(entries.index.find('k')).bytes) };
  }

  const placeOf = (blob, strip) => blob.indexOf(image.data.subarray(strip * 393216, strip * 393216 + 32));

  test.each([0, 1, 2])('to strip %i makes a first crop a miss', (strip) => {
    const { cache, errors, blob } = stored(false);
    flip(cache, placeOf(blob, strip) + 1000);
    expect(cache.crop('k', box)).toBeUndefined();
    expect(errors).toEqual(DAMAGED);
    expect(cache.size).toBe(0);
    expect(cache.stats()).toMatchObject({ misses: 1, coldHits: 0, errors: 1 });
  });

  test.each([0, 1, 2])('to strip %i after a first crop makes a miss of just the crops that read it', (strip) => {
    const { cache, errors, blob } = stored(true);
    flip(cache, placeOf(blob, strip) + 1000);
    for (const other of [0, 1, 2]) if (other !== strip) expectCrop(cache, 'k', image, { ...box, top: other * 384 });
    expect(errors).toEqual([]);
    expect(cache.crop('k', { ...box, top: strip * 384 })).toBeUndefined();
    expect(errors).toEqual(DAMAGED);
    expect(cache.size).toBe(0);
    audit(cache);
  });

  test.each([false, true])('to any header before the box is a miss (cropped before: %s)', (isCropped) => {
    const { blob } = stored(false);
    const range = (from, to) => Array.from({ length: to - from }, (_, i) => from + i);
    const mask = blob.indexOf(image.mask.subarray(0, 32));
    const second = placeOf(blob, 1);
    for (const at of [...range(0, mask), ...range(mask + 5000, placeOf(blob, 0)), ...range(second - 4, second)]) {
      const { cache, errors } = stored(isCropped);
      flip(cache, at, 1 << (at % 8));
      expect(cache.crop('k', box), `byte ${at}`).toBeUndefined();
      expect(errors).toEqual(DAMAGED);
    }
  });

  test('to a short blob is a miss', () => {
    const { cache, errors } = stored(true, photo(20, 20));
    flip(cache, 100);
    expect(cache.crop('k', BOX)).toBeUndefined();
    expect(errors).toEqual(DAMAGED);
  });
});

test('a very large image crops exactly by the checkpoints that were noted when it was written', () => {
  const image = photo(2000, 1700);
  const cache = new TieredCache({ maxBytes: '64MiB', hotRatio: 0 });
  cache.set('k', image);
  const { bytes } = cache.info('k');
  for (const top of [0, 800, 1600]) expectCrop(cache, 'k', image, { left: 5, top, width: 100, height: 100 });
  expect(cache.info('k').bytes).toBe(bytes);
});

import { readFileSync } from 'node:fs';
import zlib from 'node:zlib';
import fc from 'fast-check';
import { deflateSync, inflateSync } from 'fflate';
import { expect, test } from 'vitest';
import { NO_FILTER } from '../../tiers/codec/filters/filter.js';
import { STRIP_BYTES } from '../../tiers/codec/format/limits.js';
import { kernel } from '../../tiers/codec/kernels/best.js';
import { noise, random, same } from '../support/data.js';
import { planesOf, SHAPES } from '../support/residuals.js';

const RUNS = 400 * Number(process.env.COLDPACK_EFFORT ?? 1);
const SEED = Number(process.env.COLDPACK_SEED ?? 5);

/** Deflates these very planes, by way of the strip whose residuals they are. */
function deflate(bytes, planes = 1) {
  const filter =
    planes === 3 ? { kind: 'pixels', channels: 3, width: 1 } : { kind: 'samples', size: planes, near: 0, far: 0 };
  return kernel().deflate(kernel().undoFilter(bytes, filter).slice(), filter, 'residuals').slice();
}

const withMatches = (bytes) => kernel().deflate(bytes, NO_FILTER, 'general').slice();

const inflate = (stream, length) => kernel().inflate(stream, length, NO_FILTER);

const inputs = fc
  .tuple(
    fc.constantFrom(1, 2, 3, 4, 8),
    fc.array(fc.constantFrom(...Object.keys(SHAPES)), { minLength: 8, maxLength: 8 }),
    fc.oneof(...[20, 600, 5000, 70000].map((max) => fc.noBias(fc.integer({ min: 1, max }))), fc.constant(Infinity)),
    fc.nat(),
  )
  .map(([planes, shapes, count, seed]) => ({
    planes,
    bytes: planesOf(shapes.slice(0, planes), Math.min(count, STRIP_BYTES / planes), seed),
  }));

test('zlib, fflate and our own reader read all that we write, which is never much longer than its input', () => {
  fc.assert(
    fc.property(inputs, ({ bytes, planes }) => {
      const stream = deflate(bytes, planes);
      expect(stream.length).toBeLessThan(bytes.length + 300);
      expect(same(zlib.inflateRawSync(stream), bytes)).toBe(true);
      expect(same(inflateSync(stream), bytes)).toBe(true);
      expect(same(inflate(stream, bytes.length), bytes)).toBe(true);
    }),
    { seed: SEED, numRuns: 2 * RUNS, endOnFailure: true },
  );
});

/** Stretches of new bytes, and copies from up to a little beyond deflate's reach. */
const repetitive = fc
  .tuple(
    fc.oneof(
      ...[40, 20000, STRIP_BYTES].map((max) => fc.noBias(fc.integer({ min: 1, max }))),
      fc.constantFrom(8192, 32752, 32768, 65536, 98288, STRIP_BYTES),
    ),
    fc.constantFrom(1, 15, 255),
    fc.array(
      fc.tuple(
        fc.oneof(fc.nat(12), fc.nat(600)),
        fc.oneof(fc.nat(40), fc.noBias(fc.nat(70000)), fc.constantFrom(0, 32767, 32768, 32769, 65536)),
      ),
      { minLength: 1, maxLength: 40 },
    ),
  )
  .map(([length, mask, copies]) => {
    const bytes = noise(length).map((byte) => byte & mask);
    for (let at = 0, i = 0; at < length; i++) {
      const [count, distance] = copies[i % copies.length];
      for (const end = Math.min(length, at + count + 1); at < end; at++) {
        if (distance <= at) bytes[at] = bytes[at - distance];
      }
    }
    return bytes;
  });

test('a search for matches gives streams that all three read, whatever the kernel did before', () => {
  fc.assert(
    fc.property(repetitive, inputs, (bytes, other) => {
      const stream = withMatches(bytes);
      expect(same(zlib.inflateRawSync(stream), bytes)).toBe(true);
      expect(same(inflateSync(stream), bytes)).toBe(true);
      expect(same(inflate(stream, bytes.length), bytes)).toBe(true);
      expect(same(zlib.inflateRawSync(withMatches(other.bytes)), other.bytes)).toBe(true);
      expect(same(withMatches(bytes), stream)).toBe(true);
    }),
    { seed: SEED, numRuns: RUNS, endOnFailure: true },
  );
});

/** Runs, copies of the row above and of earlier pixels, and new pixels, from few colours. */
const flatImages = fc
  .record({
    channels: fc.integer({ min: 1, max: 4 }),
    width: fc.oneof(fc.integer({ min: 1, max: 40 }), fc.noBias(fc.integer({ min: 1, max: 12000 }))),
    rows: fc.noBias(fc.integer({ min: 1, max: 300 })),
    longest: fc.constantFrom(3, 70, 5000),
    mask: fc.constantFrom(1, 0x81, 255),
    seed: fc.nat(),
  })
  .map(({ channels, width, rows, longest, mask, seed }) => {
    const [next, row] = [random(seed), channels * width];
    const below = (limit) => Math.floor(next() * limit);
    const bytes = new Uint8Array(row * Math.min(rows, Math.floor(STRIP_BYTES / row)));
    for (let at = 0; at < bytes.length; ) {
      const distance = [0, channels, row, channels * (1 + below(9000)), 1 + below(50)][below(seed % 8 ? 4 : 5)];
      const isNew = distance === 0 || distance > at;
      const end = Math.min(bytes.length, at + channels * (1 + below(isNew ? 2 : longest)));
      for (; at < end; at++) bytes[at] = isNew ? below(256) & mask : bytes[at - distance];
    }
    return { bytes, filter: { kind: 'pixels', channels, width } };
  });

test('flat images give streams that all three read, whatever the kernel did before', () => {
  let unfiltered = 0;
  fc.assert(
    fc.property(flatImages, inputs, ({ bytes, filter }, other) => {
      const { filtered, payload } = kernel().pack(bytes, filter);
      const stream = payload.slice();
      const expected = filtered ? kernel().applyFilter(bytes, filter).slice() : bytes;
      expect(same(zlib.inflateRawSync(stream), expected)).toBe(true);
      expect(same(inflateSync(stream), expected)).toBe(true);
      expect(same(kernel().inflate(stream, bytes.length, filtered ? filter : NO_FILTER), bytes)).toBe(true);
      withMatches(other.bytes);
      expect(same(kernel().pack(bytes, filter).payload, stream)).toBe(true);
      if (!filtered) unfiltered++;
    }),
    { seed: SEED, numRuns: RUNS, endOnFailure: true },
  );
  expect(unfiltered).toBeGreaterThan(RUNS / 4);
});

test.each([
  ['text', readFileSync('package-lock.json').subarray(0, STRIP_BYTES)],
  ['noise', noise(STRIP_BYTES)],
])("a search for matches makes %s as short as zlib's level 3 does", (_name, bytes) => {
  expect(withMatches(bytes).length).toBeLessThan(1.01 * zlib.deflateRawSync(bytes, { level: 3 }).length);
});

test('we read all that zlib and fflate write, at any level and by any strategy', () => {
  fc.assert(
    fc.property(
      inputs,
      fc.nat(6),
      fc.nat(4),
      fc.integer({ min: 1, max: 9 }),
      ({ bytes }, level, strategy, memLevel) => {
        for (const stream of [
          zlib.deflateRawSync(bytes, { level, strategy, memLevel }),
          deflateSync(bytes, { level }),
        ]) {
          expect(same(inflate(stream, bytes.length), bytes)).toBe(true);
        }
      },
    ),
    { seed: SEED, numRuns: RUNS, endOnFailure: true },
  );
});

test.each(['skewed', 'unsigned', 'flat', 'sparse', 'runs', 'dotted'])(
  '%s planes are about as short as zlib makes them',
  (shape) => {
    let [ours, theirs] = [0, 0];
    for (let seed = 0; seed < 20; seed++) {
      const bytes = planesOf([shape], 98304, seed);
      ours += deflate(bytes).length;
      theirs += zlib.deflateRawSync(bytes, { strategy: zlib.constants.Z_RLE }).length;
    }
    expect(ours).toBeLessThan(theirs * 1.04 + 20 * 30);
  },
);

test('the index after the last block is only a hint: a wrong one changes nothing', () => {
  const bytes = planesOf(['skewed', 'sparse'], 50000, 3);
  const stream = deflate(bytes, 2);
  const { bytesWritten } = zlib.inflateRawSync(stream, { info: true }).engine;
  expect(stream.length - bytesWritten).toBeGreaterThan(24);
  for (let at = bytesWritten; at < stream.length; at++) {
    for (const mask of [1, 8, 128]) {
      const changed = stream.slice();
      changed[at] ^= mask;
      expect(same(inflate(changed, bytes.length), bytes)).toBe(true);
    }
  }
});

/** A stream from its fields, each a value and a number of bits. */
function streamOf(...fields) {
  const bits = fields.flatMap(([value, count]) => Array.from({ length: count }, (_, i) => (value >> i) & 1));
  return Uint8Array.from({ length: Math.ceil(bits.length / 8) + 40 }, (_, at) =>
    bits.slice(8 * at, 8 * at + 8).reduce((byte, bit, i) => byte | (bit << i), 0),
  );
}

const GOOD = planesOf(['skewed'], 9000, 1);
const dynamic = (...lengths) => streamOf([5, 3], [0, 14], ...lengths.map((length) => [length, 3]));

test.each([
  ['is cut', () => deflate(GOOD).subarray(0, 700), 9000, /ends too soon/],
  ['has no last block', () => Uint8Array.of(0, 0, 0, 255, 255), 9000, /ends too soon/],
  ['holds too much', () => deflate(GOOD), 8999, /does not hold the length/],
  ['holds too little', () => deflate(GOOD), 9001, /does not hold the length/],
  ['stores more than it has', () => Uint8Array.of(1, 200, 0, 55, 255, 7), 200, /ends too soon/],
  ['has the reserved block type', () => streamOf([7, 3]), 10, /no known form/],
  ['has an over-subscribed code', () => dynamic(1, 1, 1, 0), 10, /over-subscribed/],
  ['has an incomplete code', () => dynamic(2, 2, 2, 0), 10, /incomplete code/],
  ['starts with a match', () => zlib.deflateRawSync(GOOD, { dictionary: GOOD }), 9000, /reaches outside/],
])('a stream that %s is refused by name, and the next is read', (_how, make, length, message) => {
  const stream = make();
  // What the last value left in the module's memory would complete some of them.
  expect(same(inflate(deflate(GOOD), GOOD.length), GOOD)).toBe(true);
  expect(() => inflate(stream, length)).toThrow(message);
  const other = noise(5000).map((byte) => byte & 7);
  expect(same(inflate(deflate(other), other.length), other)).toBe(true);
});

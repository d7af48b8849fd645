import zlib from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { NO_FILTER } from '../../tiers/codec/filters/filter.js';
import { findRow } from '../../tiers/codec/filters/rows.js';
import { MAX_WIDTH, STRIP_BYTES } from '../../tiers/codec/format/limits.js';
import { kernel, usesSimd } from '../../tiers/codec/kernels/best.js';
import { plainKernel } from '../../tiers/codec/kernels/plain.js';
import { atOnce } from '../../tiers/platform/steps.js';
import { noise, photo, same } from '../support/data.js';

function expectTwinsAgree(strip, filter) {
  const planes = plainKernel.applyFilter(strip, filter).slice();
  expect(same(kernel().applyFilter(strip, filter), planes)).toBe(true);
  expect(same(kernel().undoFilter(planes, filter), strip)).toBe(true);
  expect(same(plainKernel.undoFilter(planes, filter), strip)).toBe(true);
}

/** Noise, in which the channels whose bit is set in `flat` are constant. */
function expectPixelsAgree(width, rows, channels, flat) {
  const pixels = noise(width * rows * channels, width + rows).map((byte, i) =>
    (flat >> (i % channels)) & 1 ? 200 : byte,
  );
  expectTwinsAgree(pixels, { kind: 'pixels', width, channels });
}

test('the embedded WebAssembly runs here', () => {
  expect(usesSimd()).toBe(true);
});

test('the SIMD pixel filter and its plain twin agree at every small width and height', () => {
  for (let channels = 1; channels <= 4; channels++) {
    for (let width = 1; width <= 70; width++) {
      for (let rows = 1; rows <= 18; rows++) expectPixelsAgree(width, rows, channels, (width + rows) % 3 ? 0 : width);
    }
  }
});

test('they agree up to the widest row and the longest strip', () => {
  const widths = fc.oneof(fc.integer({ min: 1, max: MAX_WIDTH }), fc.constantFrom(1, MAX_WIDTH));
  fc.assert(
    fc.property(widths, fc.integer({ min: 1, max: 4 }), fc.nat(3), fc.nat(15), (width, channels, fewer, flat) => {
      expectPixelsAgree(width, Math.floor(STRIP_BYTES / (width * channels)) - fewer, channels, flat);
    }),
    { seed: 2, numRuns: 60 },
  );
});

test('the SIMD sample filter and its plain twin agree at every size and lag', () => {
  const counts = fc.oneof(
    { arbitrary: fc.integer({ min: 1, max: 300 }), weight: 30 },
    { arbitrary: fc.constant(Infinity), weight: 1 },
  );
  const lags = fc.oneof(fc.nat(17), fc.nat(400), fc.constantFrom(0, STRIP_BYTES));
  fc.assert(
    fc.property(fc.constantFrom(1, 2, 4, 8), counts, lags, lags, (size, count, near, far) => {
      expectTwinsAgree(noise(Math.min(size * count, STRIP_BYTES), near), { kind: 'samples', size, near, far });
    }),
    { seed: 3, numRuns: 3000 },
  );
});

test('the two kernels make the same estimates', () => {
  for (const bytes of [photo(90, 70).data, noise(25200), new Uint8Array(25200).map((_, i) => (i % 700) >> 3)]) {
    for (const filter of [NO_FILTER, { kind: 'pixels', width: 90, channels: 4 }]) {
      expect(Math.abs(kernel().entropyBytes(bytes, filter) - plainKernel.entropyBytes(bytes, filter))).toBeLessThan(5);
    }
    expect(kernel().matchedBytes(bytes) / plainKernel.matchedBytes(bytes)).toBeCloseTo(1, 1);
  }
});

test("the SIMD kernel's checksum is zlib's, at any length and from any seed", () => {
  const bytes = noise(STRIP_BYTES);
  const lengths = fc.oneof(fc.integer({ min: 8150, max: 8250 }), fc.nat(STRIP_BYTES));
  fc.assert(
    fc.property(lengths, fc.nat(2 ** 32 - 1), (length, seed) => {
      const piece = bytes.subarray(STRIP_BYTES - length);
      expect(kernel().crc32(piece, seed)).toBe(zlib.crc32(piece, seed));
    }),
    { seed: 4, numRuns: 500 },
  );
});

test('the length of a row is found from the bytes alone', () => {
  for (const [width, height, channels] of [
    [640, 480, 4],
    [501, 333, 3],
    [64, 64, 4],
    [1280, 90, 1],
  ]) {
    // Each row is the one above with a little added, so that nearer rows are more alike.
    const row = width * channels;
    const bytes = noise(row * height, width);
    for (let i = row; i < bytes.length; i++) bytes[i] = bytes[i - row] + (bytes[i] & 3);
    expect(atOnce(findRow(bytes, 1, 48, 8))).toBe(row);
  }
});

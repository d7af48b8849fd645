import zlib from 'node:zlib';
import { TieredCache } from 'coldpack';
import { zstd } from 'coldpack/zstd';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Dictionary } from '../../tiers/codec/deflate/dictionary.js';
import { NO_FILTER } from '../../tiers/codec/filters/filter.js';
import { SHORT_BYTES } from '../../tiers/codec/format/limits.js';
import { kernel } from '../../tiers/codec/kernels/best.js';
import { plainKernel } from '../../tiers/codec/kernels/plain.js';
import { platform as node } from '../../tiers/platform/node.js';
import { platform as portable } from '../../tiers/platform/portable.js';
import { collect, noise, photo, record, same } from '../support/data.js';
import { audit, storeOf } from '../support/inside.js';

function coldBytes(value, options = {}) {
  const cache = new TieredCache({ maxBytes: '64MiB', hotRatio: 0, ...options });
  cache.set('k', value);
  expect(same(new Uint8Array(cache.get('k').buffer), new Uint8Array(value.buffer))).toBe(true);
  return cache.info('k').bytes;
}

test.each([1, 2, 3, 4])('pixels of %i channels gain from the filter with no width given', (channels) => {
  const { data } = photo(501, 333, 1, channels);
  expect(coldBytes(data)).toBeLessThan(zlib.deflateRawSync(data).length * 0.8);
});

test.each([Int16Array, Int32Array, Float32Array, Float64Array])(
  'a smooth signal gains from the filter (%#)',
  (Type) => {
    const grain = noise(100003);
    const signal = Type.from(
      grain,
      (byte, i) => 9000 * Math.sin(i / 50) + (byte & 7) + (Type.name[0] === 'F' ? 2e4 : 0),
    );
    expect(coldBytes(signal)).toBeLessThan(zlib.deflateRawSync(signal).length * 0.9);
  },
);

test('noise is stored as it is, and a repeating pattern of noise is not', () => {
  expect(coldBytes(noise(1e6))).toBeLessThan(1.005e6);
  const pattern = noise(5003);
  expect(coldBytes(new Uint8Array(1e6).map((_, i) => pattern[i % 5003]))).toBeLessThan(5e4);
});

test('the two kernels read the strips of each other, and the platforms agree on checksums', () => {
  const { data } = photo(100, 100);
  const filter = { kind: 'pixels', width: 100, channels: 4 };
  for (const [writer, reader] of [
    [kernel(), plainKernel],
    [plainKernel, kernel()],
  ]) {
    for (const [content, applied] of [
      ['general', NO_FILTER],
      ['residuals', filter],
    ]) {
      expect(same(reader.inflate(writer.deflate(data, filter, content).slice(), data.length, applied), data)).toBe(
        true,
      );
    }
  }
  expect(portable.crc32(data, 7)).toBe(node.crc32(data, 7));
  expect(portable.crc32(Buffer.from('123456789'), 0)).toBe(0xcbf43926);
});

test('zlib, fflate and the kernel read the short blobs of each other, with more dictionaries than it has windows', () => {
  const sources = [1, 7, 255].map((mask) => noise(41000).map((byte) => byte & mask));
  const cases = sources.flatMap((source) =>
    [0, 1024, 5000, 32768].map((size) => [source, size ? new Dictionary(source.subarray(0, size)) : undefined]),
  );
  const pieces = fc.array(fc.tuple(fc.nat(40000), fc.nat(900)), { maxLength: 30 });
  fc.assert(
    fc.property(fc.constantFrom(...cases), pieces, ([source, preset], ranges) => {
      const parts = ranges.map(([at, length]) => source.subarray(at, at + length));
      const input = Buffer.concat([Buffer.of(200), ...parts, ...parts]).subarray(0, SHORT_BYTES);
      const options = { dictionary: preset?.bytes };
      const own = kernel().deflateShort(input, preset).slice();
      expect(same(zlib.inflateRawSync(own, options), input)).toBe(true);
      for (const stream of [own, zlib.deflateRawSync(input, options), plainKernel.deflateShort(input, preset)]) {
        for (const reader of [kernel(), plainKernel]) {
          expect(same(reader.inflateShort(stream, input.length, preset), input)).toBe(true);
        }
      }
      expect(same(kernel().deflateShort(input, preset), own)).toBe(true);
    }),
    { seed: 9, numRuns: 1000 },
  );
});

test("a short blob cannot reach back into another's dictionary", () => {
  const bytes = noise(4000);
  const preset = new Dictionary(bytes);
  const stream = kernel().deflateShort(bytes.subarray(0, 100), preset).slice();
  expect(same(kernel().inflateShort(stream, 100, preset), bytes.subarray(0, 100))).toBe(true);
  for (const other of [undefined, new Dictionary(bytes.subarray(1))]) {
    expect(() => kernel().inflateShort(stream, 100, other)).toThrow(/damaged.*reaches outside/);
  }
});

test('the cache learns a dictionary, renews it when the data drifts, and keeps each while a blob needs it', () => {
  const cache = new TieredCache({ maxBytes: '1MiB', hotRatio: 0 });
  const { cold } = storeOf(cache);
  const other = (i) => ({
    temperatureInCelsius: i % 40,
    stationName: `north ridge weather mast ${i % 9}`,
    batteryIsCharging: true,
  });
  const fill = (from, to, make) => {
    for (let i = from; i < to; i++) cache.set(i, make(i));
    return cold.bytesOf(storeOf(cache).find(to - 1));
  };
  const unlearned = fill(0, 1, record);
  expect(fill(1, 1000, record)).toBeLessThan(unlearned / 2);
  const drifted = fill(1000, 1001, other);
  expect(fill(1001, 3000, other)).toBeLessThan(drifted / 2);
  for (let i = 0; i < 3000; i++) expect(cache.get(i)).toEqual(i < 1000 ? record(i) : other(i));
  audit(cache);

  const { dictionary } = cold.read(storeOf(cache).find(999));
  for (let i = 0; i < 2000; i++) cache.delete(i);
  expect(cold.read(storeOf(cache).find(2999)).dictionary).not.toBe(dictionary);
  cache.clear();
  expect(cold.bytes).toBe(0);
});

test.runIf(zlib.zstdCompressSync)('zstd stores values, and a cache without it names what it lacks', async () => {
  const compressor = zstd();
  expect(coldBytes(photo(500, 400).data, { compressor })).toBeLessThan(400000);
  expect(coldBytes(new Uint8Array(3e7), { compressor })).toBeLessThan(40000);
  const cache = new TieredCache({ maxBytes: '8MiB', hotRatio: 0, compressor });
  await cache.setAsync('k', photo(500, 400).data);
  expect(same(await cache.fetch('k'), photo(500, 400).data)).toBe(true);
  await expect(new TieredCache({ maxBytes: '8MiB' }).load(await collect(cache.dump()))).rejects.toThrow(
    /compressor "zstd"/,
  );
});

test.skipIf(zlib.zstdCompressSync)('zstd names the Node that it needs', () => {
  expect(() => zstd()).toThrow(/Node 22\.15/);
});

test('with as many dictionaries as it can keep, the cache goes on using the last', () => {
  const cache = new TieredCache({ maxBytes: '128KiB', hotRatio: 0 });
  const { cold } = storeOf(cache);
  const dictionaries = new Set();
  for (let topic = 0; topic < 300; topic++) {
    const text = Buffer.from(noise(150, topic)).toString('hex');
    // Room for all dictionaries, each of which stays as small as the first budget made it.
    storeOf(cache).memory.total = 64 * 1024 * 1024;
    for (let i = 0; i < 400; i++) cache.set(`${topic}:${i}`, [i, text]);
    dictionaries.add(cold.read(storeOf(cache).find(`${topic}:399`)).dictionary);
  }
  expect(dictionaries.size).toBeGreaterThan(200);
  expect(dictionaries).not.toContain(undefined);
});

test("a compressor's result may be a plain array", () => {
  const compressor = {
    name: 'lists',
    compress: (bytes) => zlib.deflateRawSync(bytes),
    decompress: (bytes) => [...zlib.inflateRawSync(bytes)],
  };
  expect(coldBytes(new Uint8Array(Buffer.alloc(40000, 'some text')), { compressor })).toBeLessThan(1000);
});

import { totalmem } from 'node:os';
import timers from 'node:timers/promises';
import { inspect, promisify } from 'node:util';
import zlib, { type ZlibOptions } from 'node:zlib';
import { inflateSync } from 'fflate';
import type { Content } from './compressor.js';
import { crc32 } from './crc32.js';
import type { Platform } from './platform.js';

// Taken now, so that fake timers that are installed later cannot hold work up.
const { setImmediate } = timers;
const deflateRaw = promisify(zlib.deflateRaw);
const inflateRaw = promisify(zlib.inflateRaw);

// A chunk a little longer than the result makes it one allocation, and one trip to the thread pool.

function deflating(length: number, content: Content): ZlibOptions {
  const chunkSize = length + (length >> 8) + 64;
  return content === 'residuals' ? { chunkSize, strategy: zlib.constants.Z_RLE } : { chunkSize, level: 6 };
}

function inflating(length: number, dictionary?: Uint8Array): ZlibOptions {
  return { chunkSize: length + 64, maxOutputLength: length, dictionary };
}

/** As libuv reads it: text that is no number counts as 0, 0 as 1, and a negative number wraps round to the most. */
function poolSize(): number {
  const size = Number.parseInt(process.env.UV_THREADPOOL_SIZE ?? '4', 10) || 1;
  return size < 0 ? 1024 : Math.min(size, 1024);
}

export const platform: Platform = {
  deflate: {
    name: 'deflate',
    freshResults: true,
    compress: (bytes, content) => zlib.deflateRawSync(bytes, deflating(bytes.length, content)),
    decompress: (bytes, length) => zlib.inflateRawSync(bytes, inflating(length)),
    compressAsync: (bytes, content) => deflateRaw(bytes, deflating(bytes.length, content)),
    decompressAsync: (bytes, length) => inflateRaw(bytes, inflating(length)),
  },
  deflateShort: (bytes, dictionary) => zlib.deflateRawSync(bytes, { chunkSize: bytes.length + 64, dictionary }),
  inflateShort(bytes: Uint8Array, length: number, dictionary: Uint8Array | undefined): Uint8Array {
    // For so little, setting zlib up takes longer than fflate takes for the whole job.
    if (bytes.length <= 512) return inflateSync(bytes, { out: Buffer.allocUnsafe(length + 1), dictionary });
    return zlib.inflateRawSync(bytes, inflating(length, dictionary));
  },
  crc32: (bytes, seed) => (bytes.length > 64 && zlib.crc32 ? zlib.crc32(bytes, seed) : crc32(bytes, seed)),
  temporary: (length) => Buffer.allocUnsafe(length),
  unzeroed: (length) => (length < 4096 ? new ArrayBuffer(length) : Buffer.allocUnsafeSlow(length).buffer),

  mayHaveNamedProperties(list: object): boolean {
    // inspect is the one public way to list these without also listing every index.
    const options = { maxArrayLength: 0, depth: 0, customInspect: false, showHidden: false, colors: false };
    return !/^[^,]*more items?\s*\]$/.test(inspect(list, options));
  },

  memoryLimit(): number {
    // With no limit, this gives 0, undefined or 2^64, by version.
    return Math.min(process.constrainedMemory() || Infinity, totalmem());
  },

  pause: () => setImmediate(),

  // A quarter of the pool stays free for fs and DNS, and the rest is never taken for longer than a strip.
  threads: Math.max(1, Math.floor(poolSize() * 0.75)),
};

import { promisify } from 'node:util';
import zlib, { type ZstdOptions } from 'node:zlib';
import type { Compressor } from '../../tiers/platform/compressor.js';
import { check, checkOptions } from '../input/check.js';

/** The options of `zstd`. */
export interface ZstdCompressorOptions {
  /** For data that no filter suits, such as text and drawings: 1 (fastest) to 19. Default 3. */
  level?: number;
}

const checkLevel = check(
  'a whole number from 1 to 19',
  (n) => Number.isInteger(n) && Number(n) >= 1 && Number(n) <= 19,
);

/**
 * Zstandard from node:zlib, as a cache's `compressor`. Throws before Node 22.15.
 * Whatever reads the cache's dumps or shares its Redis needs it too. Node aborts the process if a worker is terminated
 * just as it starts a call of node:zlib, which the default compressor does not use.
 *
 * @example
 * const cache = new TieredCache({ maxBytes: '256MiB', compressor: zstd() });
 */
export function zstd(options: ZstdCompressorOptions = {}): Compressor {
  checkOptions('zstd', options, { level: checkLevel });
  if (typeof zlib.zstdCompressSync !== 'function') {
    throw new Error(`coldpack/zstd needs Node 22.15 or later, whose node:zlib has zstd; this is ${process.version}`);
  }
  const { constants } = zlib;
  const compress = promisify(zlib.zstdCompress);
  const decompress = promisify(zlib.zstdDecompress);

  const compressing = ({ length }: Uint8Array, isResidual: boolean): ZstdOptions => ({
    chunkSize: length + (length >> 7) + 128,
    // With the size known, zstd keeps its tables and its window small.
    pledgedSrcSize: length,
    params: { [constants.ZSTD_c_compressionLevel]: isResidual ? 1 : (options.level ?? 3) },
  });
  const decompressing = (length: number): ZstdOptions => ({
    chunkSize: length + 64,
    maxOutputLength: length,
    // A damaged frame could otherwise ask for a window of 128 MiB.
    params: { [constants.ZSTD_d_windowLogMax]: 20 },
  });

  return {
    name: 'zstd',
    freshResults: true,
    compress: (bytes, content) => zlib.zstdCompressSync(bytes, compressing(bytes, content === 'residuals')),
    decompress: (bytes, length) => zlib.zstdDecompressSync(bytes, decompressing(length)),
    compressAsync: (bytes, content) => compress(bytes, compressing(bytes, content === 'residuals')),
    decompressAsync: (bytes, length) => decompress(bytes, decompressing(length)),
  };
}

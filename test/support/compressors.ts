import { deflateRawSync, inflateRawSync } from 'node:zlib';

/** A compressor whose asynchronous calls finish when `schedule` lets them. */
export function scheduledCompressor(schedule = () => Promise.resolve()) {
  const compressor = {
    name: 'test',
    compress: (bytes) => deflateRawSync(bytes, { level: 1 }),
    decompress: (bytes, length) => inflateRawSync(bytes, { maxOutputLength: length }),
    compressAsync: (bytes) => schedule().then(() => compressor.compress(bytes)),
    decompressAsync: (bytes, length) => schedule().then(() => compressor.decompress(bytes, length)),
  };
  return compressor;
}

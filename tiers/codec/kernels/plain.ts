import { deflateSync, inflateSync } from 'fflate';
import { platform } from '#platform';
import { entropyBytes, repeatShare } from '../filters/estimate.js';
import { type Filter, planesOf } from '../filters/filter.js';
import { joinPixels, splitPixels } from '../filters/pixels.js';
import { joinSamples, splitSamples } from '../filters/samples.js';
import { orDamaged } from '../format/bytes.js';
import { STRIP_BYTES } from '../format/limits.js';
import type { Kernel } from './kernel.js';

let inbox: Uint8Array | undefined;

function applyFilter(strip: Uint8Array, filter: Filter): Uint8Array {
  if (filter.kind === 'pixels') return splitPixels(strip, filter);
  return filter.kind === 'samples' ? splitSamples(strip, filter) : strip;
}

/** The kernel where WebAssembly SIMD is missing. It defines what the filters do. */
export const plainKernel: Kernel = {
  applyFilter,
  undoFilter(planes: Uint8Array, filter: Filter): Uint8Array {
    if (filter.kind === 'pixels') return joinPixels(planes, filter);
    return filter.kind === 'samples' ? joinSamples(planes, filter) : planes;
  },
  entropyBytes: (strip, filter) => entropyBytes(applyFilter(strip, filter), planesOf(filter)),
  repeatShare,
  crc32: (bytes, seed) => platform.crc32(bytes, seed),
  deflateShort: (bytes, preset) => deflateSync(bytes, { dictionary: preset?.bytes }),
  // fflate cuts its output to fit without a word. One spare byte shows that there was too much.
  inflateShort: (payload, length, preset) =>
    orDamaged(() => inflateSync(payload, { out: new Uint8Array(length + 1), dictionary: preset?.bytes })),
  inbox(length: number): Uint8Array {
    inbox ??= new Uint8Array(STRIP_BYTES);
    return inbox.subarray(0, length);
  },
};

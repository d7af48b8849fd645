import { deflateSync, inflateSync } from 'fflate';
import { platform } from '#platform';
import type { Content } from '../../platform/compressor.js';
import { entropyBytes, matchedBytes } from '../filters/estimate.js';
import { type Filter, planesOf } from '../filters/filter.js';
import { joinPixels, splitPixels } from '../filters/pixels.js';
import { joinSamples, splitSamples } from '../filters/samples.js';
import { damaged, orDamaged } from '../format/bytes.js';
import { STRIP_BYTES } from '../format/limits.js';
import { classify, type Kernel, type Packed, type Preset } from './kernel.js';

let inbox: Uint8Array | undefined;

function applyFilter(strip: Uint8Array, filter: Filter): Uint8Array {
  if (filter.kind === 'pixels') return splitPixels(strip, filter);
  return filter.kind === 'samples' ? splitSamples(strip, filter) : strip;
}

function undoFilter(planes: Uint8Array, filter: Filter): Uint8Array {
  if (filter.kind === 'pixels') return joinPixels(planes, filter);
  return filter.kind === 'samples' ? joinSamples(planes, filter) : planes;
}

function deflate(strip: Uint8Array, filter: Filter, content: Content): Uint8Array {
  return content === 'general' ? deflateSync(strip) : deflateSync(applyFilter(strip, filter), { level: 1 });
}

function inflate(payload: Uint8Array, length: number, preset?: Preset): Uint8Array {
  // fflate cuts its output to fit without a word. One spare byte shows that there was too much.
  return orDamaged(() => inflateSync(payload, { out: new Uint8Array(length + 1), dictionary: preset?.bytes }));
}

/** The kernel where WebAssembly SIMD is missing. It defines what the filters do. */
export const plainKernel: Kernel = {
  applyFilter,
  undoFilter,
  entropyBytes: (strip, filter) => entropyBytes(applyFilter(strip, filter), planesOf(filter)),
  matchedBytes,
  crc32: (bytes, seed) => platform.crc32(bytes, seed),
  deflateShort: (bytes, preset) => deflateSync(bytes, { dictionary: preset?.bytes }),
  inflateShort: inflate,
  deflate,
  pack(strip: Uint8Array, filter: Filter): Packed | undefined {
    const content = classify(plainKernel, strip, filter);
    return content && { filtered: content === 'residuals', payload: deflate(strip, filter, content) };
  },
  inflate(payload: Uint8Array, length: number, filter: Filter): Uint8Array {
    const planes = inflate(payload, length);
    if (planes.length !== length) throw damaged(`a strip does not hold ${length} bytes`);
    return undoFilter(planes, filter);
  },
  inbox(length: number): Uint8Array {
    inbox ??= new Uint8Array(STRIP_BYTES);
    return inbox.subarray(0, length);
  },
};

import type { Content } from '../../platform/compressor.js';
import { type Filter, NO_FILTER } from '../filters/filter.js';
import { TINY_BYTES } from '../format/limits.js';

/** A dictionary, as the kernel needs it. */
export interface Preset {
  readonly bytes: Uint8Array;
  /** Above 0, and no other's on this thread. */
  readonly id: number;
}

/** A compressed strip. */
export interface Packed {
  filtered: boolean;
  payload: Uint8Array;
}

/** The loops that touch every byte of a strip. A result may be scratch memory, good until the next call. */
export interface Kernel {
  applyFilter(strip: Uint8Array, filter: Filter): Uint8Array;
  undoFilter(planes: Uint8Array, filter: Filter): Uint8Array;
  /** The bytes that a Huffman code for each plane would need, after the filter. */
  entropyBytes(strip: Uint8Array, filter: Filter): number;
  /** About the bytes that deflate would need with no filter. */
  matchedBytes(strip: Uint8Array): number;
  /** CRC-32 of up to a strip's length, continued from `seed`. It leaves its input as it is. */
  crc32(bytes: Uint8Array, seed: number): number;
  /** Scratch for up to a strip's length, which the other calls take without a copy. */
  inbox(length: number): Uint8Array;
  /** Deflates the few bytes of a short blob. */
  deflateShort(bytes: Uint8Array, preset: Preset | undefined): Uint8Array;
  /** Gives other than `length` bytes, or throws, if the payload does not hold just so many. */
  inflateShort(payload: Uint8Array, length: number, preset: Preset | undefined): Uint8Array;
  /** Filters and deflates in one, or searches a `'general'` strip for matches. */
  deflate(strip: Uint8Array, filter: Filter, content: Content): Uint8Array;
  /** Deflates in the better of those ways. `undefined` for noise. */
  pack(strip: Uint8Array, filter: Filter): Packed | undefined;
  /** Inflates to exactly `length` bytes and undoes the filter, or throws. */
  inflate(payload: Uint8Array, length: number, filter: Filter): Uint8Array;
}

/** By estimates alone, whether to compress a strip filtered, as it is, or (undefined) not at all. */
export function classify(kernel: Kernel, strip: Uint8Array, filter: Filter): Content | undefined {
  if (strip.length < TINY_BYTES) return undefined;
  const matched = kernel.matchedBytes(strip);
  if (filter.kind !== 'none') return matched < kernel.entropyBytes(strip, filter) ? 'general' : 'residuals';
  const noise = 0.99 * strip.length;
  return matched > noise && kernel.entropyBytes(strip, NO_FILTER) > noise ? undefined : 'general';
}

import type { Content } from '../../platform/compressor.js';
import type { Filter } from '../filters/filter.js';

/** A dictionary, as the kernel needs it. */
export interface Preset {
  readonly bytes: Uint8Array;
  /** Above 0, and no other's on this thread. */
  readonly id: number;
}

/** The loops that touch every byte of a strip. A result may be scratch memory, good until the next call. */
export interface Kernel {
  applyFilter(strip: Uint8Array, filter: Filter): Uint8Array;
  undoFilter(planes: Uint8Array, filter: Filter): Uint8Array;
  /** The bytes that a Huffman code for each plane would need, after the filter. */
  entropyBytes(strip: Uint8Array, filter: Filter): number;
  /** The share of positions, `step` bytes apart, whose next twelve bytes were seen at an earlier one. */
  repeatShare(bytes: Uint8Array, step: number): number;
  /** CRC-32 of up to a strip's length, continued from `seed`. It leaves its input as it is. */
  crc32(bytes: Uint8Array, seed: number): number;
  /** Scratch for up to a strip's length, which the other calls take without a copy. */
  inbox(length: number): Uint8Array;
  /** Deflates the few bytes of a short blob. */
  deflateShort(bytes: Uint8Array, preset: Preset | undefined): Uint8Array;
  /** Gives other than `length` bytes, or throws, if the payload does not hold just so many. */
  inflateShort(payload: Uint8Array, length: number, preset: Preset | undefined): Uint8Array;
  /** Filters and deflates in one, or searches a `'general'` strip for matches. Without it, the platform deflates. */
  deflate?(strip: Uint8Array, filter: Filter, content: Content): Uint8Array;
  /** Inflates to exactly `length` bytes and undoes the filter, or throws. */
  inflate?(payload: Uint8Array, length: number, filter: Filter): Uint8Array;
}

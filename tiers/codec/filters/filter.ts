import { STRIP_BYTES } from '../limits.js';
import { pixelFilter } from './pixels.js';
import { joinSamples, type SampleFilter, splitSamples } from './samples.js';

/** A reversible rewrite of a binary that makes it compress better. */
export type Filter = { kind: 'none' } | { kind: 'pixels'; channels: number; width: number } | SampleFilter;

export const NO_FILTER: Filter = { kind: 'none' };

/** The bytes that a filter cannot split: a row of pixels, or a sample. */
export function unitOf(filter: Filter): number {
  if (filter.kind === 'pixels') return filter.width * filter.channels;
  return filter.kind === 'samples' ? filter.size : 1;
}

/** Cuts a binary into strips of whole units. */
export function* stripsOf(bytes: Uint8Array, filter: Filter): Generator<Uint8Array> {
  const step = stripLength(filter);
  const { length } = bytes;
  for (let at = 0; at < length; at += step) yield bytes.subarray(at, at + step);
}

export function stripLength(filter: Filter): number {
  return STRIP_BYTES - (STRIP_BYTES % unitOf(filter));
}

/** Filters one strip. The result is good until the next call. */
export function applyFilter(strip: Uint8Array, filter: Filter): Uint8Array {
  if (filter.kind === 'pixels') return pixelFilter().forward(strip, filter.width, filter.channels);
  return filter.kind === 'samples' ? splitSamples(strip, filter) : strip;
}

/** Restores one strip. The result is good until the next call. */
export function undoFilter(strip: Uint8Array, filter: Filter): Uint8Array {
  if (filter.kind === 'pixels') return pixelFilter().inverse(strip, filter.width, filter.channels);
  return filter.kind === 'samples' ? joinSamples(strip, filter) : strip;
}

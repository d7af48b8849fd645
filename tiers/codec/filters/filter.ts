import { STRIP_BYTES } from '../format/limits.js';
import type { PixelFilter } from './pixels.js';
import type { SampleFilter } from './samples.js';

/** A reversible rewrite of a binary that makes it compress better. */
export type Filter = { kind: 'none' } | PixelFilter | SampleFilter;

export const NO_FILTER: Filter = { kind: 'none' };

/** The bytes that a filter cannot split: a row of pixels, or a sample. */
export function unitOf(filter: Filter): number {
  if (filter.kind === 'pixels') return filter.width * filter.channels;
  return filter.kind === 'samples' ? filter.size : 1;
}

/** The planes that a filter makes: one for each byte of a pixel or a sample. */
export function planesOf(filter: Filter): number {
  return filter.kind === 'pixels' ? filter.channels : unitOf(filter);
}

/** A binary is cut into strips of whole units. */
export function stripLength(filter: Filter): number {
  return STRIP_BYTES - (STRIP_BYTES % unitOf(filter));
}

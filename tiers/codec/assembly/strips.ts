// All that is done to one strip, in one call, so that a worker thread needs no logic of its own.
// A filter is given as its numbers in the format.
import { ESTIMATED_PARTS, TINY_BYTES } from '../format/limits';
import { deflateMatches } from './deflate/blocks';
import { deflate } from './deflate/deflate';
import { inflate } from './deflate/inflate';
import { entropyBytes, matchedBytes } from './filters/estimate';
import { joinPixels, splitPixels } from './filters/pixels';
import { joinSamples, splitSamples } from './filters/samples';
import { OUTER, PLANES, STASH } from './memory';

/** From `OUTER` into `PLANES`. */
export function applyFilter(length: usize, kind: u32, planes: usize, near: usize, far: usize): void {
  if (kind === 0) memory.copy(PLANES, OUTER, length);
  else if (kind === 1) splitPixels(length, planes, near);
  else splitSamples(length, planes, near, far);
}

/** From `PLANES` into `OUTER`. */
export function undoFilter(length: usize, kind: u32, planes: usize, near: usize, far: usize): void {
  if (kind === 0) memory.copy(OUTER, PLANES, length);
  else if (kind === 1) joinPixels(length, planes, near);
  else joinSamples(length, planes, near, far);
}

/** A first estimate looks at fewer parts. Where the filter's result is under this share of it, there is no second. */
const ROUGH_PARTS = 7;
const CLEAR_WIN: f32 = 0.75;
/** The second is as often a little too high as too low, and only too high loses bytes. */
const FAIR_CHANCE: f32 = 0.97;

function packUnfiltered(length: u32): i32 {
  if (length < (TINY_BYTES as u32)) return 0;
  const noise: f32 = 0.99 * (length as f32);
  memory.copy(PLANES, OUTER, length);
  return matchedBytes(length, ROUGH_PARTS) > noise && entropyBytes(length, 1) > noise ? 0 : deflateMatches(length);
}

/**
 * Deflates `OUTER` where it is. Returns the new length, negative if the filter was used, or 0 for noise.
 * A search for matches takes ten times as long as the filter, so it runs only where estimates give it a chance.
 */
export function packStrip(length: u32, kind: u32, planes: usize, near: usize, far: usize): i32 {
  if (kind === 0) return packUnfiltered(length);
  const rough = matchedBytes(length, ROUGH_PARTS);
  applyFilter(length, kind, planes, near, far);
  const filtered = deflate(length, planes) as i32;
  if ((filtered as f32) < CLEAR_WIN * rough) return -filtered;
  memory.copy(STASH, OUTER, filtered);
  undoFilter(length, kind, planes, near, far);
  if (FAIR_CHANCE * matchedBytes(length, ESTIMATED_PARTS) < (filtered as f32)) {
    memory.copy(PLANES, OUTER, length);
    const searched = deflateMatches(length) as i32;
    if (searched < filtered) return searched;
  }
  memory.copy(OUTER, STASH, filtered);
  return -filtered;
}

/** Inflates `OUTER` where it is. Returns `length`, or the fault of `inflate` as a negative number. */
export function unpackStrip(inputLength: u32, kind: u32, planes: usize, near: usize, far: usize, length: u32): i32 {
  const fault = inflate(inputLength, length);
  if (fault !== 0) return -fault;
  undoFilter(length, kind, planes, near, far);
  return length;
}

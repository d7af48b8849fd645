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

// Where there are matches an estimate is uncertain, and only too high a one loses bytes. So it counts for less, and much
// less if it is the first, which looks at fewer parts.
const ROUGH_PARTS = 7;
const ROUGH_WEIGHT: f32 = 0.75;
const WEIGHT: f32 = 0.96;

function packUnfiltered(length: u32): i32 {
  if (length < (TINY_BYTES as u32)) return 0;
  const noise: f32 = 0.99 * (length as f32);
  memory.copy(PLANES, OUTER, length);
  return matchedBytes(length, ROUGH_PARTS, 1) > noise && entropyBytes(length, 1) > noise ? 0 : deflateMatches(length);
}

/**
 * Deflates `OUTER` where it is. Returns the new length, negative if the filter was used, or 0 for noise.
 * A search for matches takes ten times as long as the filter, so it runs only where estimates give it a chance.
 */
export function packStrip(length: u32, kind: u32, planes: usize, near: usize, far: usize): i32 {
  if (kind === 0) return packUnfiltered(length);
  const rough = matchedBytes(length, ROUGH_PARTS, ROUGH_WEIGHT);
  applyFilter(length, kind, planes, near, far);
  const filtered = deflate(length, planes) as i32;
  const goal = filtered as f32;
  if (rough > goal) return -filtered;
  memory.copy(STASH, OUTER, filtered);
  undoFilter(length, kind, planes, near, far);
  if (matchedBytes(length, ESTIMATED_PARTS, WEIGHT) < goal) {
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

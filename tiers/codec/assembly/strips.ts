// All that is done to one strip, in one call, so that a worker thread needs no logic of its own.
// A filter is given as its numbers in the format.
import { ESTIMATED_PARTS, TINY_BYTES } from '../format/limits';
import { deflateMatches } from './deflate/blocks';
import { deflate } from './deflate/deflate';
import { inflate } from './deflate/inflate';
import { entropyBytes, matchedBytes, matchesWhole, residualBytes } from './filters/estimate';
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
/** One part is enough to show that most strips are no noise. */
const NOISE_PARTS = 1;
/** A strip is flat if matches would leave less than this of it. */
const FLAT: f32 = 0.125;
/** A flat strip is read twice as fast without the filter, which therefore has to save much. */
const READING_WEIGHT: f32 = 0.66;

/** Deflates `OUTER` where it is, by matches of whole units, of which a row has `row` bytes. Returns the new length. */
export function packMatches(length: u32, unit: u32, row: u32): i32 {
  const searched = deflateMatches(length, unit, row);
  memory.copy(OUTER, STASH, searched);
  return searched;
}

function packUnfiltered(length: u32): i32 {
  if (length < (TINY_BYTES as u32)) return 0;
  const noise: f32 = 0.99 * (length as f32);
  if (matchedBytes(length, NOISE_PARTS, 1) > noise && matchedBytes(length, ROUGH_PARTS, 1) > noise) {
    memory.copy(PLANES, OUTER, length);
    if (entropyBytes(length, 1) > noise) return 0;
  }
  return packMatches(length, 1, 0);
}

/**
 * Deflates `OUTER` where it is. Returns the new length, negative if the filter was used, or 0 for noise.
 * Estimates choose between the filter and a search for matches. Both run only for a strip that is full of detail, where
 * the search takes ten times as long as the filter, and there only if it has a chance.
 */
export function packStrip(length: u32, kind: u32, planes: u32, near: u32, far: u32): i32 {
  if (kind === 0) return packUnfiltered(length);
  const isPixels = kind === 1;
  const whole = min<u32>(planes, 4);
  const row = planes * (isPixels ? near : far);
  const rough = matchedBytes(length, ROUGH_PARTS, ROUGH_WEIGHT);
  if (rough < FLAT * (length as f32) && (isPixels || far === 0)) {
    const left = isPixels ? planes : planes * near;
    if (READING_WEIGHT * rough < residualBytes(length, whole, left, row, isPixels && planes >= 3))
      return packMatches(length, matchesWhole(whole) ? whole : 1, row);
  }
  applyFilter(length, kind, planes, near, far);
  const filtered = deflate(length, planes) as i32;
  const goal = filtered as f32;
  if (rough > goal) return -filtered;
  memory.copy(STASH, OUTER, filtered);
  undoFilter(length, kind, planes, near, far);
  memory.copy(PLANES, STASH, filtered);
  if (matchedBytes(length, ESTIMATED_PARTS, WEIGHT) < goal) {
    const searched = deflateMatches(length, matchesWhole(whole) ? whole : 1, row) as i32;
    if (searched < filtered) {
      memory.copy(OUTER, STASH, searched);
      return searched;
    }
  }
  memory.copy(OUTER, PLANES, filtered);
  return -filtered;
}

/** Inflates `OUTER` where it is. Returns `length`, or the fault of `inflate` as a negative number. */
export function unpackStrip(inputLength: u32, kind: u32, planes: usize, near: usize, far: usize, length: u32): i32 {
  // With no filter to undo, it is the shorter side that moves.
  if (kind === 0) memory.copy(PLANES, OUTER, inputLength);
  const fault = kind === 0 ? inflate(PLANES, inputLength, OUTER, length) : inflate(OUTER, inputLength, PLANES, length);
  if (fault !== 0) return -fault;
  if (kind !== 0) undoFilter(length, kind, planes, near, far);
  return length;
}

// The fast form of ../../filters/estimate.ts.
import { ESTIMATED_PARTS, TINY_BYTES } from '../../format/limits';
import { COUNTS, countBytes } from '../deflate/census';
import { repeatedBytes } from '../deflate/runs';
import { OUTER, PLANES, STASH } from '../memory';
import { residualsAt } from './pixels';
import { split } from './planes';

const TOKENS: u32 = 512;
const WINDOW: u32 = 32768;
const SPACING: u32 = 64;
/** A prime, so that the sample is not of a few columns. */
const ONE_VECTOR_IN: usize = 13;
/** About the most that deflate shrinks anything. */
const RUN_RATIO: f32 = 1000;

const SEEN = memory.data(4 * 4096, 64);
const UNMATCHED = memory.data(TOKENS, 16);

/** The distances of the matches that `matchedBytes` last found, but for those that start with a run of one byte. */
const DISTANCES = memory.data(2 * ESTIMATED_PARTS * TOKENS, 16);
let distancesEnd: usize = 0;

/** Whether those matches were of whole units, as among pixels. Text shows as 32 in a row of which most are not. */
export function matchesWhole(unit: u32): bool {
  let misfits: u32 = 0;
  for (let at = DISTANCES; at < distancesEnd; at += 2) {
    misfits = (misfits << 1) | u32(load<u16>(at) % unit !== 0);
    if (popcnt(misfits) > 18) return false;
  }
  return true;
}

/** To within 0.0002. */
function log2(values: v128): v128 {
  const exponent = f32x4.convert_i32x4_s(i32x4.sub(i32x4.shr_u(values, 23), i32x4.splat(127)));
  const rest = f32x4.sub(v128.or(v128.and(values, i32x4.splat(0x7fffff)), f32x4.splat(1)), f32x4.splat(1));
  let sum = f32x4.add(f32x4.splat(0.321879), f32x4.mul(rest, f32x4.splat(-0.08213)));
  sum = f32x4.add(f32x4.splat(-0.677784), f32x4.mul(rest, sum));
  sum = f32x4.add(f32x4.splat(1.438068), f32x4.mul(rest, sum));
  return f32x4.add(exponent, f32x4.mul(rest, sum));
}

function entropyBits(start: usize, count: usize): f32 {
  const whole = log2(f32x4.splat(count as f32));
  let bits = f32x4.splat(0);
  countBytes(start, start + count);
  for (let i: usize = 0; i < 1024; i += 16) {
    const counts = v128.load(i, COUNTS);
    if (!v128.any_true(counts)) continue;
    const weights = f32x4.convert_i32x4_s(counts);
    const cost = f32x4.add(f32x4.mul(weights, f32x4.sub(whole, inline.always(log2(weights)))), f32x4.splat(0.72));
    bits = f32x4.add(bits, v128.and(cost, i32x4.gt_s(counts, i32x4.splat(0))));
  }
  const pairs = f32x4.add(bits, i64x2.shuffle(bits, bits, 1, 0));
  return f32x4.extract_lane(pairs, 0) + f32x4.extract_lane(pairs, 1);
}

export function entropyBytes(length: usize, planes: usize): f32 {
  const count = length / planes;
  let bits: f32 = 0;
  for (let plane: usize = 0; plane < planes; plane++) bits += entropyBits(PLANES + plane * count, count);
  return bits / 8;
}

/** About what `OUTER` takes filtered, from a sample of its residuals. A vector of zeros is part of a run. */
export function residualBytes(length: u32, unit: u32, left: u32, row: u32, isColour: bool): f32 {
  const above = row > 0 && row * 2 <= length ? row : left;
  const taken: usize = 16 - (16 % unit);
  let end = STASH;
  for (let at = OUTER + above + left; at + 16 <= OUTER + length; at += ONE_VECTOR_IN * taken) {
    const residuals = inline.always(residualsAt(at, left, above));
    v128.store(end, residuals);
    if (v128.any_true(residuals)) end += taken;
  }
  const runs = (length as f32) / RUN_RATIO;
  if (end === STASH) return runs;
  split(STASH, PLANES, (end - STASH) / unit, unit, isColour);
  return runs + entropyBytes(end - STASH, unit) * (ONE_VECTOR_IN as f32);
}

function placeOf(at: u32): usize {
  return ((load<u32>(at) * 0x9e3779b1) >> 20) * 4;
}

/** The bits for each byte from `start` on. */
function rateOf(start: u32, end: u32, weight: f32): f32 {
  for (let at = start - min<u32>(WINDOW, start - (OUTER as u32)); at < start; at += SPACING)
    store<u32>(placeOf(at), at, SEEN);
  let eighths: u32 = 0;
  let literals: u32 = 0;
  let at = start;
  for (let tokens: u32 = 0; tokens < TOKENS && at < end; tokens++) {
    const place = inline.always(placeOf(at));
    const distance = at - load<u32>(place, SEEN);
    store<u32>(place, at, SEEN);
    if (distance - 1 >= WINDOW || load<u32>(at - distance) !== load<u32>(at)) {
      store<u8>(literals++, load<u8>(at++), UNMATCHED);
      continue;
    }
    const length = max<u32>(4, inline.always(repeatedBytes(at, distance, end - at)));
    eighths += 32 + 5 * (32 - clz(distance)) + 24 * (29 - clz(length)) + (length >> 4);
    store<u16>(distancesEnd, distance);
    distancesEnd += load<u32>(at) !== load<u32>(at, 1) ? 2 : 0;
    at += length;
  }
  const literalBits = entropyBits(UNMATCHED, literals);
  return max(literalBits, weight * (literalBits + (eighths as f32) / 8)) / ((at - start) as f32);
}

/** Of `OUTER`. Times `weight`, but never less than its literals take. */
export function matchedBytes(length: u32, mostParts: u32, weight: f32): f32 {
  distancesEnd = DISTANCES;
  if (length < (TINY_BYTES as u32)) return length as f32;
  const parts = min(mostParts, (length >> 11) | 1);
  const part = (length - 3) / parts;
  let rates: f32 = 0;
  // An empty place is out of reach.
  memory.fill(SEEN, 127, 4 * 4096);
  for (let i: u32 = 0; i < parts; i++)
    rates += rateOf((OUTER as u32) + i * part, (OUTER as u32) + (i + 1) * part, weight);
  return (rates * (length as f32)) / (parts as f32) / 8;
}

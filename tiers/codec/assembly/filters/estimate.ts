// The fast form of ../../filters/estimate.ts.
import { COUNTS, countBytes } from '../deflate/census';
import { OUTER, PLANES } from '../memory';

const SEEN = memory.data(4 * 4096, 64);
// biome-ignore lint/correctness/noPrecisionLoss: AssemblyScript has 64-bit integers
const ODD: u64 = 0x9e3779b97f4a7c15;

/** To within 0.0002. */
function log2(values: v128): v128 {
  const exponent = f32x4.convert_i32x4_s(i32x4.sub(i32x4.shr_u(values, 23), i32x4.splat(127)));
  const rest = f32x4.sub(v128.or(v128.and(values, i32x4.splat(0x7fffff)), f32x4.splat(1)), f32x4.splat(1));
  let sum = f32x4.add(f32x4.splat(0.321879), f32x4.mul(rest, f32x4.splat(-0.08213)));
  sum = f32x4.add(f32x4.splat(-0.677784), f32x4.mul(rest, sum));
  sum = f32x4.add(f32x4.splat(1.438068), f32x4.mul(rest, sum));
  return f32x4.add(exponent, f32x4.mul(rest, sum));
}

export function entropyBytes(length: usize, planes: usize): f32 {
  const count = length / planes;
  const whole = log2(f32x4.splat(count as f32));
  let bits = f32x4.splat(0);
  for (let plane: usize = 0; plane < planes; plane++) {
    countBytes(PLANES + plane * count, PLANES + (plane + 1) * count);
    for (let i: usize = 0; i < 1024; i += 16) {
      const counts = v128.load(i, COUNTS);
      if (!v128.any_true(counts)) continue;
      const weights = f32x4.convert_i32x4_s(counts);
      const cost = f32x4.add(f32x4.mul(weights, f32x4.sub(whole, inline.always(log2(weights)))), f32x4.splat(0.72));
      bits = f32x4.add(bits, v128.and(cost, i32x4.gt_s(counts, i32x4.splat(0))));
    }
  }
  const pairs = f32x4.add(bits, i64x2.shuffle(bits, bits, 1, 0));
  return (f32x4.extract_lane(pairs, 0) + f32x4.extract_lane(pairs, 1)) / 8;
}

export function repeatShare(length: usize, step: usize): f32 {
  let repeats: u32 = 0;
  memory.fill(SEEN, 0, 4 * 4096);
  for (let at = OUTER; at + 12 < OUTER + length; at += step) {
    const first = (load<u64>(at) + 1) * ODD;
    const hash = (((first ^ (first >> 32) ^ (load<u32>(at, 8) as u64)) * ODD) >> 32) as u32;
    const place = (hash >> 20) * 4;
    repeats += (load<u32>(place, SEEN) === hash) as u32;
    store<u32>(place, hash, SEEN);
  }
  return ((repeats * (step as u32)) as f32) / (length as f32);
}

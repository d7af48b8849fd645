// The SIMD form of ../../filters/samples.ts, which defines the result. `T` is a word: a sample, or half of an 8-byte one.
import { OUTER, PLANES } from '../memory';
import { join, split } from './planes';
import { highWords, laneNumbers, lowWords } from './zip';

const PICKS = memory.data(16, 16);

/** Takes from each word the one `lag` bytes before it. */
export function subtractEarlier<T>(start: usize, length: usize, lag: usize): void {
  if (lag === 0 || lag >= length) return;
  let at = start + length;
  while (at >= start + lag + 16) {
    at -= 16;
    v128.store(at, v128.sub<T>(v128.load(at), v128.load(at - lag)));
  }
  while (at > start + lag) {
    at -= sizeof<T>();
    store<T>(at, load<T>(at) - load<T>(at - lag));
  }
}

/** Undoes `subtractEarlier`. */
function addEarlier<T>(start: usize, length: usize, lag: usize): void {
  if (lag === 0) return;
  const end = start + length;
  if (lag >= 16) {
    for (let at = start + lag; at < end; at += 16) v128.store(at, v128.add<T>(v128.load(at), v128.load(at - lag)));
    return;
  }
  // Sums within a vector take four doublings of the lag at most. A pick that is out of range gives zero.
  const once = i8x16.sub(laneNumbers(), i8x16.splat(lag as i8));
  const twice = i8x16.sub(laneNumbers(), i8x16.splat((2 * lag) as i8));
  const fourTimes = i8x16.sub(laneNumbers(), i8x16.splat((4 * lag) as i8));
  const eightTimes = i8x16.sub(laneNumbers(), i8x16.splat((8 * lag) as i8));
  for (let i: usize = 0; i < 16; i++) store<u8>(PICKS + i, 16 - lag + (i % lag));
  const carried = v128.load(PICKS);
  let last = i8x16.splat(0);
  for (let at = start; at < end; at += 16) {
    let sums = v128.load(at);
    sums = v128.add<T>(sums, i8x16.swizzle(sums, once));
    sums = v128.add<T>(sums, i8x16.swizzle(sums, twice));
    if (sizeof<T>() < 4) sums = v128.add<T>(sums, i8x16.swizzle(sums, fourTimes));
    if (sizeof<T>() < 2) sums = v128.add<T>(sums, i8x16.swizzle(sums, eightTimes));
    last = v128.add<T>(sums, i8x16.swizzle(last, carried));
    v128.store(at, last);
  }
}

function subtractAll<T>(length: usize, near: usize, far: usize): void {
  subtractEarlier<T>(OUTER, length, near);
  subtractEarlier<T>(OUTER, length, far);
  for (let at = OUTER; at < OUTER + length; at += 16) {
    const words = v128.load(at);
    v128.store(at, v128.xor(v128.add<T>(words, words), v128.lt<T>(words, i8x16.splat(0))));
  }
}

function addAll<T>(length: usize, near: usize, far: usize): void {
  const one = v128.splat<T>(1);
  for (let at = OUTER; at < OUTER + length; at += 16) {
    const words = v128.load(at);
    v128.store(at, v128.xor(v128.shr<T>(words, 1), v128.neg<T>(v128.and(words, one))));
  }
  addEarlier<T>(OUTER, length, far);
  addEarlier<T>(OUTER, length, near);
}

/** Puts the low words of all 8-byte samples first, and the high ones at `half`. */
function splitWords(count: usize, half: usize): void {
  for (let i: usize = 0; i < 4 * count; i += 16) {
    const a = v128.load(OUTER + 2 * i);
    const b = v128.load(OUTER + 2 * i, 16);
    v128.store(OUTER + i, i32x4.shuffle(a, b, 0, 2, 4, 6));
    v128.store(PLANES + i, i32x4.shuffle(a, b, 1, 3, 5, 7));
  }
  memory.copy(half, PLANES, 4 * count);
}

export function splitSamples(length: usize, size: usize, near: usize, far: usize): void {
  if (size === 1) subtractAll<i8>(length, near, far);
  else if (size === 2) subtractAll<i16>(length, 2 * near, 2 * far);
  else subtractAll<i32>(length, size * near, size * far);
  const count = length / size;
  if (size === 8) splitWords(count, OUTER + 4 * count);
  split(OUTER, PLANES, count, min<usize>(size, 4), false);
  if (size === 8) split(OUTER + 4 * count, PLANES + 4 * count, count, 4, false);
}

function joinWords(count: usize): void {
  memory.copy(PLANES, OUTER, 8 * count);
  for (let i: usize = 0; i < 4 * count; i += 16) {
    const low = v128.load(PLANES + i);
    const high = v128.load(PLANES + 4 * count + i);
    v128.store(OUTER + 2 * i, lowWords(low, high));
    v128.store(OUTER + 2 * i, highWords(low, high), 16);
  }
}

export function joinSamples(length: usize, size: usize, near: usize, far: usize): void {
  const count = length / size;
  join(PLANES, OUTER, count, min<usize>(size, 4), false);
  if (size === 8) {
    join(PLANES + 4 * count, OUTER + 4 * count, count, 4, false);
    joinWords(count);
  }
  if (size === 1) addAll<u8>(length, near, far);
  else if (size === 2) addAll<u16>(length, 2 * near, 2 * far);
  else addAll<u32>(length, size * near, size * far);
}

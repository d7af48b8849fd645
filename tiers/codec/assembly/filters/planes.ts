// Between interleaved bytes and one plane for each. Splitting runs backwards, so that what spills over the end of
// a plane is written again.
import { highBytes, lowBytes, storeZipped } from './zip';

const GROUP_THREE = memory.data<u8>([0, 3, 6, 9, 1, 4, 7, 10, 2, 5, 8, 11, 0, 0, 0, 0], 16);
const GROUP_FOUR = memory.data<u8>([0, 4, 8, 12, 1, 5, 9, 13, 2, 6, 10, 14, 3, 7, 11, 15], 16);
const DROP_FOURTH = memory.data<u8>([0, 1, 2, 4, 5, 6, 8, 9, 10, 12, 13, 14, 0, 0, 0, 0], 16);

function splitTwo(from: usize, to: usize, count: usize): void {
  for (let i = ((count - 1) & ~15) as isize; i >= 0; i -= 16) {
    const a = v128.load(from + 2 * i);
    const b = v128.load(from + 2 * i, 16);
    const low = i16x8.splat(255);
    v128.store(to + i, i8x16.narrow_i16x8_u(v128.and(a, low), v128.and(b, low)));
    v128.store(to + count + i, i8x16.narrow_i16x8_u(i16x8.shr_u(a, 8), i16x8.shr_u(b, 8)));
  }
}

function splitMany(from: usize, to: usize, count: usize, planes: usize, isColour: bool): void {
  const grouping = v128.load(planes === 3 ? GROUP_THREE : GROUP_FOUR);
  const colour = i8x16.splat(isColour ? -1 : 0);
  const bias = i8x16.splat(isColour ? -128 : 0);
  for (let i = ((count - 1) & ~15) as isize; i >= 0; i -= 16) {
    const at = from + planes * i;
    const a = i8x16.swizzle(v128.load(at), grouping);
    const b = i8x16.swizzle(v128.load(at + planes * 4), grouping);
    const c = i8x16.swizzle(v128.load(at + planes * 8), grouping);
    const d = i8x16.swizzle(v128.load(at + planes * 12), grouping);
    const ab0 = i32x4.shuffle(a, b, 0, 4, 1, 5);
    const ab1 = i32x4.shuffle(a, b, 2, 6, 3, 7);
    const cd0 = i32x4.shuffle(c, d, 0, 4, 1, 5);
    const cd1 = i32x4.shuffle(c, d, 2, 6, 3, 7);
    const green = i64x2.shuffle(ab0, cd0, 1, 3);
    const base = v128.xor(v128.and(green, colour), bias);
    v128.store(to + i, i8x16.sub(i64x2.shuffle(ab0, cd0, 0, 2), base));
    v128.store(to + count + i, green);
    v128.store(to + 2 * count + i, i8x16.sub(i64x2.shuffle(ab1, cd1, 0, 2), base));
    if (planes === 4) v128.store(to + 3 * count + i, i64x2.shuffle(ab1, cd1, 1, 3));
  }
}

/** Makes 1 to 4 planes of `count` bytes. With `isColour`, the first and third are less the second, less 128. */
export function split(from: usize, to: usize, count: usize, planes: usize, isColour: bool): void {
  if (planes === 1) memory.copy(to, from, count);
  else if (planes === 2) splitTwo(from, to, count);
  else splitMany(from, to, count, planes, isColour);
}

function joinTwo(from: usize, to: usize, count: usize): void {
  for (let i: usize = 0; i < count; i += 16) {
    const a = v128.load(from + i);
    const b = v128.load(from + count + i);
    v128.store(to + 2 * i, lowBytes(a, b));
    v128.store(to + 2 * i, highBytes(a, b), 16);
  }
}

function joinThree(from: usize, to: usize, count: usize): void {
  const packing = v128.load(DROP_FOURTH);
  for (let i: usize = 0; i < count; i += 16) {
    const green = v128.load(from + count + i);
    const base = v128.xor(green, i8x16.splat(-128));
    const red = i8x16.add(v128.load(from + i), base);
    const blue = i8x16.add(v128.load(from + 2 * count + i), base);
    const rb0 = lowBytes(red, blue);
    const rb1 = highBytes(red, blue);
    const gg0 = lowBytes(green, green);
    const gg1 = highBytes(green, green);
    const at = to + 3 * i;
    v128.store(at, i8x16.swizzle(lowBytes(rb0, gg0), packing));
    v128.store(at, i8x16.swizzle(highBytes(rb0, gg0), packing), 12);
    v128.store(at, i8x16.swizzle(lowBytes(rb1, gg1), packing), 24);
    v128.store(at, i8x16.swizzle(highBytes(rb1, gg1), packing), 36);
  }
}

function joinFour(from: usize, to: usize, count: usize, isColour: bool): void {
  const colour = i8x16.splat(isColour ? -1 : 0);
  const bias = i8x16.splat(isColour ? -128 : 0);
  for (let i: usize = 0; i < count; i += 16) {
    const green = v128.load(from + count + i);
    const base = v128.xor(v128.and(green, colour), bias);
    const red = i8x16.add(v128.load(from + i), base);
    const blue = i8x16.add(v128.load(from + 2 * count + i), base);
    inline.always(storeZipped(to + 4 * i, red, green, blue, v128.load(from + 3 * count + i)));
  }
}

/** Undoes `split`. Three planes are always colour. */
export function join(from: usize, to: usize, count: usize, planes: usize, isColour: bool): void {
  if (planes === 1) memory.copy(to, from, count);
  else if (planes === 2) joinTwo(from, to, count);
  else if (planes === 3) joinThree(from, to, count);
  else joinFour(from, to, count, isColour);
}

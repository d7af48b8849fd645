// AssemblyScript. The SIMD form of ../filters/pixels-plain.ts, which defines the result.
// Every loop works in whole vectors and may run past the end of a row, so each region has padding.

const REGION: usize = 393216 + 256;
const LINE: usize = 16384 * 4 + 128;

export const INPUT: usize = 1024;
export const OUTPUT: usize = INPUT + REGION;
/** Five lines of working rows, each with zeros on its left. */
const LINES: usize = OUTPUT + REGION + 16;

function predict(left: v128, above: v128, corner: v128): v128 {
  const high = i8x16.max_u(left, above);
  const low = i8x16.min_u(left, above);
  return i8x16.sub(i8x16.add(left, above), i8x16.min_u(high, i8x16.max_u(low, corner)));
}

/** Picks 16 bytes out of the 64 at `at`. */
function gather(at: usize, picks: v128): v128 {
  const a = i8x16.swizzle(v128.load(at), picks);
  const b = i8x16.swizzle(v128.load(at, 16), i8x16.sub(picks, i8x16.splat(16)));
  const c = i8x16.swizzle(v128.load(at, 32), i8x16.sub(picks, i8x16.splat(32)));
  const d = i8x16.swizzle(v128.load(at, 48), i8x16.sub(picks, i8x16.splat(48)));
  return v128.or(v128.or(a, b), v128.or(c, d));
}

export function forward(width: usize, rows: usize, channels: usize): void {
  const lanes = i8x16(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
  let starts = i8x16.splat(0);
  for (let i: usize = 0; i < channels; i++) starts = i8x16.add(starts, lanes);
  const greens = i8x16.add(starts, i8x16.splat(1));

  let out = OUTPUT;
  for (let channel: usize = 0; channel < channels; channel++) {
    const picks = i8x16.add(starts, i8x16.splat(channel as i8));
    const lessGreen = channels >= 3 && (channel & 1) === 0;
    let line = LINES;
    let previous = LINES + LINE;
    memory.fill(previous, 0, width);
    for (let y: usize = 0; y < rows; y++) {
      const row = INPUT + y * width * channels;
      for (let x: usize = 0; x < width; x += 16) {
        let v = inline.always(gather(row + x * channels, picks));
        if (lessGreen) v = v128.xor(i8x16.sub(v, inline.always(gather(row + x * channels, greens))), i8x16.splat(-128));
        v128.store(line + x, v);
      }
      for (let x: usize = 0; x < width; x += 16) {
        const guess = inline.always(
          predict(v128.load(line + x - 1), v128.load(previous + x), v128.load(previous + x - 1)),
        );
        v128.store(out + x, i8x16.sub(v128.load(line + x), guess));
      }
      out += width;
      const swap = line;
      line = previous;
      previous = swap;
    }
  }
}

/** Spreads one row of each plane into four bytes a pixel. Lanes past `channels` hold junk. */
function interleave(row: usize, plane: usize, channels: usize, width: usize, line: usize): void {
  const second = channels > 1 ? row + plane : row;
  const third = channels > 2 ? row + plane * 2 : row;
  const fourth = channels > 3 ? row + plane * 3 : row;
  for (let x: usize = 0; x < width; x += 16) {
    const a = v128.load(row + x);
    const b = v128.load(second + x);
    const c = v128.load(third + x);
    const d = v128.load(fourth + x);
    const ab0 = i8x16.shuffle(a, b, 0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23);
    const ab1 = i8x16.shuffle(a, b, 8, 24, 9, 25, 10, 26, 11, 27, 12, 28, 13, 29, 14, 30, 15, 31);
    const cd0 = i8x16.shuffle(c, d, 0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23);
    const cd1 = i8x16.shuffle(c, d, 8, 24, 9, 25, 10, 26, 11, 27, 12, 28, 13, 29, 14, 30, 15, 31);
    const at = line + x * 4;
    v128.store(at, i16x8.shuffle(ab0, cd0, 0, 8, 1, 9, 2, 10, 3, 11));
    v128.store(at, i16x8.shuffle(ab0, cd0, 4, 12, 5, 13, 6, 14, 7, 15), 16);
    v128.store(at, i16x8.shuffle(ab1, cd1, 0, 8, 1, 9, 2, 10, 3, 11), 32);
    v128.store(at, i16x8.shuffle(ab1, cd1, 4, 12, 5, 13, 6, 14, 7, 15), 48);
  }
}

/**
 * Turns the residuals in lines 1 to 4 into pixels, under the finished row in line 0. A pixel needs its left
 * neighbour, so one row cannot be vectorised. Four rows can, when each lags the one above by a pixel.
 */
function wavefront(width: usize): void {
  let left = i8x16.splat(0);
  let corner = i8x16.splat(0);
  const end = LINES + (width + 3) * 4;
  for (let at = LINES; at < end; at += 4) {
    let residual = v128.load32_zero(at, LINE);
    residual = v128.load32_lane(at + LINE * 2 - 4, residual, 1);
    residual = v128.load32_lane(at + LINE * 3 - 8, residual, 2);
    residual = v128.load32_lane(at + LINE * 4 - 12, residual, 3);
    const above = i32x4.shuffle(v128.load32_splat(at), left, 3, 4, 5, 6);
    left = i8x16.add(residual, inline.always(predict(left, above, corner)));
    corner = above;
    v128.store32_lane(at + LINE, left, 0);
    v128.store32_lane(at + LINE * 2 - 4, left, 1);
    v128.store32_lane(at + LINE * 3 - 8, left, 2);
    v128.store32_lane(at + LINE * 4 - 12, left, 3);
  }
}

/** Adds green back and packs a line down to `channels` bytes a pixel. */
function emit(line: usize, width: usize, channels: usize, to: usize): void {
  let packing = i8x16(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
  if (channels === 3) packing = i8x16(0, 1, 2, 4, 5, 6, 8, 9, 10, 12, 13, 14, 0, 0, 0, 0);
  if (channels === 2) packing = i8x16(0, 1, 4, 5, 8, 9, 12, 13, 0, 0, 0, 0, 0, 0, 0, 0);
  if (channels === 1) packing = i8x16(0, 4, 8, 12, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0);
  const greens = channels >= 3 ? i8x16(1, -1, 1, -1, 5, -1, 5, -1, 9, -1, 9, -1, 13, -1, 13, -1) : i8x16.splat(-1);
  const bias = i32x4.splat(channels >= 3 ? 0x00800080 : 0);
  for (let x: usize = 0; x < width; x += 4) {
    const v = v128.load(line + x * 4);
    v128.store(to + x * channels, i8x16.swizzle(i8x16.add(v128.xor(v, bias), i8x16.swizzle(v, greens)), packing));
  }
}

export function inverse(width: usize, rows: usize, channels: usize): void {
  memory.fill(LINES, 0, width * 4);
  for (let y: usize = 0; y < rows; y += 4) {
    const count = min<usize>(4, rows - y);
    for (let i: usize = 0; i < count; i++) {
      interleave(INPUT + (y + i) * width, width * rows, channels, width, LINES + (i + 1) * LINE);
    }
    wavefront(width);
    for (let i: usize = 0; i < count; i++) {
      emit(LINES + (i + 1) * LINE, width, channels, OUTPUT + (y + i) * width * channels);
    }
    memory.copy(LINES, LINES + 4 * LINE, width * 4);
  }
}

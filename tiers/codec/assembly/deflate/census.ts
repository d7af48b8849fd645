// How often each symbol occurs in a plane whose runs have been found.
import { END_OF_BLOCK, MAX_MATCH, SYMBOLS } from './alphabet';
import { RUNS } from './runs';

export const COUNTS: usize = memory.data(4 * SYMBOLS, 16);
/** Four tallies take turns, since equal bytes would wait for each other in one. */
const TALLIES = memory.data(4 * 1024, 64);
const EXTREMES = memory.data(32, 16);

/** About this many literals of a plane are counted. */
const SAMPLE: usize = 8192;

/** How much of a run the next match takes, so that what is left is no shorter than a match can be. */
export function matchLength(left: u32): u32 {
  return left <= MAX_MATCH ? left : min(MAX_MATCH, left - 3);
}

export function extraBits(length: u32): u32 {
  return length === MAX_MATCH ? 0 : max<i32>(0, 29 - clz(length - 3));
}

export function matchSymbol(length: u32): u32 {
  return length === MAX_MATCH ? SYMBOLS - 1 : 257 + 4 * extraBits(length) + ((length - 3) >> extraBits(length));
}

function add(at: usize, amount: u32): void {
  store<u32>(at, load<u32>(at) + amount);
}

function tallyFour(at: usize): void {
  const bytes = load<u32>(at);
  add(TALLIES + ((bytes << 2) & 1020), 1);
  add(TALLIES + 1024 + ((bytes >> 6) & 1020), 1);
  add(TALLIES + 2048 + ((bytes >> 14) & 1020), 1);
  add(TALLIES + 3072 + ((bytes >> 22) & 1020), 1);
}

function tally(start: usize, end: usize): void {
  let at = start;
  for (; at + 4 <= end; at += 4) inline.always(tallyFour(at));
  for (; at < end; at++) add(TALLIES + 4 * (load<u8>(at) as usize), 1);
}

/** Moves the tallies to `COUNTS`, times `scale`. */
function sumTallies(scale: u32): void {
  for (let i: usize = 0; i < 1024; i += 16) {
    const first = i32x4.add(v128.load(i, TALLIES), v128.load(i, TALLIES + 1024));
    const second = i32x4.add(v128.load(i, TALLIES + 2048), v128.load(i, TALLIES + 3072));
    v128.store(i, i32x4.mul(i32x4.add(first, second), i32x4.splat(scale)), COUNTS);
  }
  memory.fill(TALLIES, 0, 4096);
}

/** Counts every byte, as a literal. */
export function countBytes(start: usize, end: usize): void {
  tally(start, end);
  sumTallies(1);
}

function allow(byte: u32): void {
  if (load<u32>(COUNTS + 4 * byte) === 0) store<u32>(COUNTS + 4 * byte, 1);
}

/** Gives a count to each byte that a sample may have missed: all between the least and the greatest. */
function allowAll(plane: usize, end: usize): void {
  // The first is predicted from nothing, and so is far from the others.
  allow(load<u8>(plane));
  let least = v128.load(end - 16);
  let greatest = least;
  for (let at = plane + 1; at + 32 <= end + 16; at += 32) {
    const a = v128.load(at);
    const b = v128.load(min(at + 16, end - 16));
    least = i8x16.min_s(least, i8x16.min_s(a, b));
    greatest = i8x16.max_s(greatest, i8x16.max_s(a, b));
  }
  v128.store(EXTREMES, least);
  v128.store(EXTREMES, greatest, 16);
  let low = 127;
  let high = -128;
  for (let i: usize = 0; i < 16; i++) {
    low = min<i32>(low, load<i8>(EXTREMES + i));
    high = max<i32>(high, load<i8>(EXTREMES + i, 16));
  }
  for (let byte = low; byte <= high; byte++) allow(byte & 255);
}

/** Fills `COUNTS`. Of many `literals`, only a few stretches are counted. */
export function countSymbols(plane: usize, end: usize, literals: usize): void {
  // Odd, so that the sample does not keep to the same columns.
  const scale: usize = literals < 2 * SAMPLE ? 1 : (literals / SAMPLE - 1) | 1;
  memory.fill(COUNTS + 4 * END_OF_BLOCK, 0, 4 * (SYMBOLS - END_OF_BLOCK));
  add(COUNTS + 4 * END_OF_BLOCK, 1);
  let at = plane;
  for (let run = RUNS; ; run += 8) {
    const start = load<u32>(run) as usize;
    const length = load<u32>(run, 4) - (start as u32);
    if (scale === 1) {
      tally(at, start);
      at = start;
    } else for (; at < start; at += 16 * scale) inline.always(tally(at, min(at + 16, start)));
    if (length === 0) break;
    at += length;
    for (let left = length; left > 0; left -= matchLength(left)) add(COUNTS + 4 * matchSymbol(matchLength(left)), 1);
  }
  sumTallies(scale as u32);
  if (scale > 1) allowAll(plane, end);
}

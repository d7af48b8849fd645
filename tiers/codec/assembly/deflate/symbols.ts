// Decodes the symbols of one block, in one lane or in several at once.
import { LANES } from './alphabet';
import {
  amountOf,
  DISTANCE_ROOT_BITS,
  DISTANCE_TABLE,
  LITERAL,
  LITERALS,
  lookUp,
  MATCH,
  MAX_LITERALS,
  ROOT_BITS,
  SYMBOL_TABLE,
} from './tables';

// A lane is four words: its place in the input, in bits, and in the output, and the bounds of its output.
const BIT = 0;
const OUT = 4;
const START = 8;
const END = 12;
export const LANE_SIZE: u32 = 16;
export const FIRST_LANE: usize = memory.data(16 * LANES, 64);

const UNREAD = memory.data(8, 8);

/** A stride is five looks, on one refill. The most that it adds to the output, and what it may touch beyond that. */
const STRIDE_BYTES: u32 = 5 * MAX_LITERALS;
const SPILL_BYTES: u32 = 8 - MAX_LITERALS;
const INDEX_MASK: u32 = ((1 << ROOT_BITS) - 1) * 8;

/** Places a lane. Its matches may reach back to `start`. */
export function setLane(lane: usize, bit: u32, out: u32, start: u32, end: u32): void {
  store<u32>(lane, bit, BIT);
  store<u32>(lane, out, OUT);
  store<u32>(lane, start, START);
  store<u32>(lane, end, END);
}

export function bitOf(lane: usize): u32 {
  return load<u32>(lane, BIT);
}

export function outOf(lane: usize): u32 {
  return load<u32>(lane, OUT);
}

function advance(lane: usize, bit: u32, out: u32): void {
  store<u32>(lane, bit, BIT);
  store<u32>(lane, out, OUT);
}

/** At least 57 bits of the input. */
export function bitsAt(bit: u32): u64 {
  return load<u64>(bit >> 3) >> (bit & 7);
}

/** For each distance under 16: which byte of a pattern of that length stands in each lane. */
const PATTERNS = memory.data(256, 16);
for (let i: usize = 16; i < 256; i++) store<u8>(PATTERNS + i, (i & 15) % (i >> 4));

function copyMatch(out: u32, length: u32, distance: u32, end: u32): void {
  if (out + length + 32 > end) {
    for (let at = out; at < out + length; at++) store<u8>(at, load<u8>(at - distance));
  } else if (distance < 16) {
    const repeated = i8x16.swizzle(v128.load(out - distance), v128.load(16 * distance, PATTERNS));
    const whole: u32 = (distance & (distance - 1)) === 0 ? 16 : 16 - (16 % distance);
    for (let at = out; at < out + length; at += 2 * whole) {
      v128.store(at, repeated);
      v128.store(at + whole, repeated);
    }
  } else {
    let at = out;
    do {
      v128.store(at, v128.load(at - distance));
      v128.store(at, v128.load(at - distance, 16), 16);
      at += 32;
    } while (at < out + length);
  }
}

/**
 * Decodes a symbol at a time, to the block's end, to the lane's, or to a fault. If `isOnce`, it stops after a literal or
 * a match. False if it decoded nothing.
 */
function decodeSymbols(lane: usize, isOnce: bool): bool {
  const start = load<u32>(lane, START);
  const end = load<u32>(lane, END);
  let out = outOf(lane);
  // `bits` has `count` bits, which end where the byte `next` starts. Only the lowest six bits of `count` are right.
  let next = (bitOf(lane) >> 3) + 7;
  let count = 56 - (bitOf(lane) & 7);
  let bits = bitsAt(bitOf(lane));
  let entry = inline.always(lookUp(SYMBOL_TABLE, ROOT_BITS, bits as u32));
  do {
    if ((entry & LITERAL) !== 0) {
      if (out >= end) break;
      store<u8>(out++, entry >> 16);
      bits >>= entry;
      count -= entry;
      entry = inline.always(lookUp(SYMBOL_TABLE, ROOT_BITS, bits as u32));
      bits |= load<u64>(next) << count;
      next += (~count >> 3) & 7;
      count |= 56;
      continue;
    }
    const rest = bits >> entry;
    const far = inline.always(lookUp(DISTANCE_TABLE, DISTANCE_ROOT_BITS, rest as u32));
    const length = inline.always(amountOf(entry, bits));
    const distance = inline.always(amountOf(far, rest));
    if ((entry & far & MATCH) === 0 || distance > out - start || length > end - out) break;
    count -= entry + far;
    bits = (rest >> far) | (load<u64>(next) << count);
    next += (~count >> 3) & 7;
    count |= 56;
    entry = inline.always(lookUp(SYMBOL_TABLE, ROOT_BITS, bits as u32));
    inline.always(copyMatch(out, length, distance, end));
    out += length;
  } while (!isOnce);
  const hasMoved = out !== outOf(lane);
  advance(lane, 8 * next - (count & 63), out);
  return hasMoved;
}

export function decodeLane(lane: usize): void {
  inline.always(decodeSymbols(lane, false));
}

function step(lane: usize): bool {
  return inline.always(decodeSymbols(lane, true));
}

/** A lane's next bits, times eight so that they are an offset, under a 1 that will show how many have gone. */
function refill(lane: usize): u64 {
  return (bitsAt(bitOf(lane)) << 3) | ((1 as u64) << 63);
}

// A look is `pass` and `emit`, and has no branch: what is no literal takes no bits, and so stays until the last look.
// Both store their result at once. Otherwise V8 puts the arithmetic off, and runs out of registers.

/** The bits that are left after the next few literals. */
function pass(bits: u64): u64 {
  const rest = bits >> (load<u8>((bits as u32) & INDEX_MASK, LITERALS + 6) as u64);
  store<u64>(UNREAD, rest);
  return rest;
}

/** Writes the next few literals at `out`, and returns where they end. */
function emit(lane: usize, bits: u64, out: u32): u32 {
  const at = (bits as u32) & INDEX_MASK;
  store<u64>(out, load<u64>(at, LITERALS));
  const end = out + (load<u8>(at, LITERALS + 7) as u32);
  store<u32>(lane, end, OUT);
  return end;
}

/** The last look of a stride. False if it found no literal. */
function lookLast(lane: usize, bits: u64, out: u32): bool {
  store<u32>(lane, bitOf(lane) + (clz(inline.always(pass(bits))) as u32), BIT);
  return inline.always(emit(lane, bits, out)) !== out;
}

/** How many strides are sure to stay inside a lane. */
function stridesLeft(lane: usize): i32 {
  return ((load<u32>(lane, END) - outOf(lane) - SPILL_BYTES) as i32) / (STRIDE_BYTES as i32);
}

/** Like `decodeLane`, for one of the four once they no longer run side by side. */
export function finishLane(lane: usize): void {
  while (outOf(lane) + STRIDE_BYTES + SPILL_BYTES <= load<u32>(lane, END)) {
    let bits = inline.always(refill(lane));
    let out = outOf(lane);
    for (let i = 0; i < 4; i++) {
      out = inline.always(emit(lane, bits, out));
      bits = inline.always(pass(bits));
    }
    if (!inline.always(lookLast(lane, bits, out)) && !step(lane)) return;
  }
  decodeLane(lane);
}

/** Decodes the four lanes side by side, since each look-up waits for the one before, until one of them is near its end. */
export function decodeLanes(): void {
  const A = FIRST_LANE;
  const B = FIRST_LANE + LANE_SIZE;
  const C = FIRST_LANE + 2 * LANE_SIZE;
  const D = FIRST_LANE + 3 * LANE_SIZE;
  for (;;) {
    let strides = min(min(stridesLeft(A), stridesLeft(B)), min(stridesLeft(C), stridesLeft(D)));
    if (strides <= 0) return;
    for (; strides > 0; strides--) {
      let a = inline.always(refill(A));
      let b = inline.always(refill(B));
      let c = inline.always(refill(C));
      let d = inline.always(refill(D));
      let outA = outOf(A);
      let outB = outOf(B);
      let outC = outOf(C);
      let outD = outOf(D);
      for (let i = 0; i < 4; i++) {
        outA = inline.always(emit(A, a, outA));
        a = inline.always(pass(a));
        outB = inline.always(emit(B, b, outB));
        b = inline.always(pass(b));
        outC = inline.always(emit(C, c, outC));
        c = inline.always(pass(c));
        outD = inline.always(emit(D, d, outD));
        d = inline.always(pass(d));
      }
      const isAMoving = inline.always(lookLast(A, a, outA));
      const isBMoving = inline.always(lookLast(B, b, outB));
      const isCMoving = inline.always(lookLast(C, c, outC));
      const isDMoving = inline.always(lookLast(D, d, outD));
      if (isAMoving && isBMoving && isCMoving && isDMoving) continue;
      if (!(isAMoving || step(A)) || !(isBMoving || step(B)) || !(isCMoving || step(C)) || !(isDMoving || step(D)))
        return;
      break;
    }
  }
}

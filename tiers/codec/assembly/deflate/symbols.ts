// Decodes the symbols of one block, in one lane or in several at once.
import { DISTANCES, END_OF_BLOCK, LANES, MAX_MATCH, SYMBOLS } from './alphabet';
import { LITERALS, lookUp, MAX_LITERALS, ROOT_BITS, TABLE_BYTES } from './tables';

export const SYMBOL_TABLE: usize = memory.data(TABLE_BYTES, 64);
export const DISTANCE_TABLE: usize = memory.data(TABLE_BYTES, 64);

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
  if (out + length + 16 > end) {
    for (let at = out; at < out + length; at++) store<u8>(at, load<u8>(at - distance));
  } else if (distance < 16) {
    const repeated = i8x16.swizzle(v128.load(out - distance), v128.load(16 * distance, PATTERNS));
    const whole: u32 = (distance & (distance - 1)) === 0 ? 16 : 16 - (16 % distance);
    for (let at = out; at < out + length; at += whole) v128.store(at, repeated);
  } else for (let at = out; at < out + length; at += 16) v128.store(at, v128.load(at - distance));
}

/** A long run is the longest match, again and again. This takes all that have the same `used` bits as the first. */
function fillRun(lane: usize, used: u32): void {
  const mask = ((1 as u64) << used) - 1;
  const match = bitsAt(bitOf(lane)) & mask;
  const room = load<u32>(lane, END) - outOf(lane);
  let bit = bitOf(lane);
  let length: u32 = 0;
  for (; length + MAX_MATCH <= room && (bitsAt(bit) & mask) === match; bit += used) length += MAX_MATCH;
  memory.fill(outOf(lane), load<u8>(outOf(lane) - 1), length);
  advance(lane, bit, outOf(lane) + length);
}

/** Decodes one literal or match. False, with nothing done, at the end of the block or the lane, or at a fault. */
function step(lane: usize): bool {
  const out = outOf(lane);
  const end = load<u32>(lane, END);
  const bits = bitsAt(bitOf(lane));
  const entry = inline.always(lookUp(SYMBOL_TABLE, bits as u32));
  const symbol = entry >> 4;
  let used = entry & 15;
  if (symbol < END_OF_BLOCK && out < end) {
    store<u8>(out, symbol);
    advance(lane, bitOf(lane) + used, out + 1);
    return true;
  }
  if (symbol <= END_OF_BLOCK || symbol >= SYMBOLS) return false;

  const rank = symbol - (END_OF_BLOCK + 1);
  let length = symbol === SYMBOLS - 1 ? MAX_MATCH : rank + 3;
  if (rank >= 8 && symbol !== SYMBOLS - 1) {
    const extra = (rank >> 2) - 1;
    length = 3 + ((4 | (rank & 3)) << extra) + (((bits >> used) as u32) & ((1 << extra) - 1));
    used += extra;
  }
  const distanceEntry = inline.always(lookUp(DISTANCE_TABLE, (bits >> used) as u32));
  const distanceRank = distanceEntry >> 4;
  used += distanceEntry & 15;
  let distance = distanceRank + 1;
  if (distanceRank >= 4) {
    if (distanceRank >= DISTANCES) return false;
    const extra = (distanceRank >> 1) - 1;
    distance = 1 + ((2 | (distanceRank & 1)) << extra) + (((bits >> used) as u32) & ((1 << extra) - 1));
    used += extra;
  }
  if (distance > out - load<u32>(lane, START) || length > end - out) return false;
  if (length === MAX_MATCH && distance === 1) fillRun(lane, used);
  else {
    inline.always(copyMatch(out, length, distance, end));
    advance(lane, bitOf(lane) + used, out + length);
  }
  return true;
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

/** Decodes for as long as it can: to the block's end, to the lane's, or to a fault. */
export function decodeLane(lane: usize): void {
  while (outOf(lane) + STRIDE_BYTES + SPILL_BYTES <= load<u32>(lane, END)) {
    let bits = inline.always(refill(lane));
    let out = outOf(lane);
    for (let i = 0; i < 4; i++) {
      out = inline.always(emit(lane, bits, out));
      bits = inline.always(pass(bits));
    }
    if (!inline.always(lookLast(lane, bits, out)) && !step(lane)) return;
  }
  decodeEach(lane);
}

/** The same, a symbol at a time. */
export function decodeEach(lane: usize): void {
  while (inline.always(step(lane)));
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

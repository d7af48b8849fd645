// Decodes the symbols of one block. A place is a position in the input, in bits, above an address in the output.
import { DISTANCES, END_OF_BLOCK, MAX_MATCH, SYMBOLS } from './alphabet';
import { LITERALS, lookUp, MAX_LITERALS, ROOT_BITS, TABLE_BYTES } from './tables';

export const SYMBOL_TABLE: usize = memory.data(TABLE_BYTES, 64);
export const DISTANCE_TABLE: usize = memory.data(TABLE_BYTES, 64);

/** Added to a place that cannot be passed: the block ends there, or is wrong. */
const STUCK: u32 = 1 << 30;
/** Added to a place whose next symbol is not in `LITERALS`. */
const RARE: u32 = 1 << 29;
/** The output that five look-ups may touch. */
const REACH: u32 = 4 * MAX_LITERALS + 8;
const INDEX_MASK: u32 = ((1 << ROOT_BITS) - 1) * 8;

export function placeOf(bit: u32, out: u32): u64 {
  return ((bit as u64) << 32) | out;
}

export function bitOf(place: u64): u32 {
  return (place >> 32) as u32;
}

/** At least 57 bits of the input. */
export function bitsAt(bit: u32): u64 {
  return load<u64>(bit >> 3) >> (bit & 7);
}

function copyMatch(out: u32, length: u32, distance: u32, end: u32): void {
  if (out + length + 16 > end || (distance > 1 && distance < 16)) {
    for (let at = out; at < out + length; at++) store<u8>(at, load<u8>(at - distance));
  } else if (distance === 1) {
    const repeated = v128.load8_splat(out - 1);
    for (let at = out; at < out + length; at += 16) v128.store(at, repeated);
  } else for (let at = out; at < out + length; at += 16) v128.store(at, v128.load(at - distance));
}

/** Decodes one literal or match, which must keep between `start` and `end`. */
function step(place: u64, start: u32, end: u32): u64 {
  const out = place as u32;
  const bits = bitsAt(bitOf(place));
  const entry = inline.always(lookUp(SYMBOL_TABLE, bits as u32));
  const symbol = entry >> 4;
  let used = entry & 15;
  if (symbol < END_OF_BLOCK && out < end) {
    store<u8>(out, symbol);
    return place + placeOf(used, 1);
  }
  if (symbol <= END_OF_BLOCK || symbol >= SYMBOLS) return place + STUCK;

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
    if (distanceRank >= DISTANCES) return place + STUCK;
    const extra = (distanceRank >> 1) - 1;
    distance = 1 + ((2 | (distanceRank & 1)) << extra) + (((bits >> used) as u32) & ((1 << extra) - 1));
    used += extra;
  }
  if (distance > out - start || length > end - out) return place + STUCK;
  inline.always(copyMatch(out, length, distance, end));
  return place + placeOf(used, length);
}

/**
 * Five look-ups of several literals each, with no branch between them: an entry for anything else takes no bits, and
 * so stays until the last. The bits are kept times eight, as an offset, under a 1 that shows how many have gone.
 */
function stride(place: u64): u64 {
  let bits = (bitsAt(bitOf(place)) << 3) | ((1 as u64) << 63);
  let out = place as u32;
  let at = (bits as u32) & INDEX_MASK;
  store<u64>(out, load<u64>(at, LITERALS));
  bits >>= load<u8>(at, LITERALS + 6) as u64;
  out += load<u8>(at, LITERALS + 7) as u32;
  at = (bits as u32) & INDEX_MASK;
  store<u64>(out, load<u64>(at, LITERALS));
  bits >>= load<u8>(at, LITERALS + 6) as u64;
  out += load<u8>(at, LITERALS + 7) as u32;
  at = (bits as u32) & INDEX_MASK;
  store<u64>(out, load<u64>(at, LITERALS));
  bits >>= load<u8>(at, LITERALS + 6) as u64;
  out += load<u8>(at, LITERALS + 7) as u32;
  at = (bits as u32) & INDEX_MASK;
  store<u64>(out, load<u64>(at, LITERALS));
  bits >>= load<u8>(at, LITERALS + 6) as u64;
  out += load<u8>(at, LITERALS + 7) as u32;
  at = (bits as u32) & INDEX_MASK;
  store<u64>(out, load<u64>(at, LITERALS));
  bits >>= load<u8>(at, LITERALS + 6) as u64;
  const count = load<u8>(at, LITERALS + 7) as u32;
  return placeOf(bitOf(place) + (clz(bits) as u32), out + count + ((count - 1) & RARE));
}

function passRare(place: u64, start: u32, end: u32): u64 {
  return ((place as u32) & RARE) === 0 ? place : step(place - RARE, start, end);
}

function hasRoom(place: u64, end: u32): bool {
  return (place as u32) <= end - REACH;
}

/** Decodes for as long as it can: to the block's end, to `end`, or to a fault. */
export function decodeLane(from: u64, start: u32, end: u32): u64 {
  let place = from;
  while (hasRoom(place, end)) place = inline.always(passRare(inline.always(stride(place)), start, end));
  while ((place as u32) < STUCK) place = step(place, start, end);
  return place - STUCK;
}

/**
 * `decodeLane` from four places at once, since each look-up waits for the one before. The last three are only hints:
 * the result is 0 unless each lane ends just where the next began, and so all are what one lane would have read.
 */
export function decodeLanes(first: u64, second: u64, third: u64, fourth: u64, start: u32, end: u32): u64 {
  const endA = second as u32;
  const endB = third as u32;
  const endC = fourth as u32;
  if ((first as u32) > endA || endA > endB || endB > endC || endC > end) return 0;
  let a = first;
  let b = second;
  let c = third;
  let d = fourth;
  while (hasRoom(a, endA) && hasRoom(b, endB) && hasRoom(c, endC) && hasRoom(d, end)) {
    // With no call in this loop, the places stay in registers.
    do {
      a = inline.always(stride(a));
      b = inline.always(stride(b));
      c = inline.always(stride(c));
      d = inline.always(stride(d));
    } while (
      ((endA - REACH - (a as u32)) |
        (endB - REACH - (b as u32)) |
        (endC - REACH - (c as u32)) |
        (end - REACH - (d as u32))) <
      RARE
    );
    a = inline.always(passRare(a, start, endA));
    b = inline.always(passRare(b, endA, endB));
    c = inline.always(passRare(c, endB, endC));
    d = inline.always(passRare(d, endC, end));
  }
  const areJoined =
    decodeLane(a, start, endA) === second &&
    decodeLane(b, endA, endB) === third &&
    decodeLane(c, endB, endC) === fourth;
  return areJoined ? decodeLane(d, endC, end) : 0;
}

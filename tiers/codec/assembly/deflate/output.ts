// Writes codes, in the form of `codeOf`. Bits enter at the top of a 64-bit word and the older ones move down, so one
// shift and one `or` add a code. Its length spoils the lowest six bits, which are never used.
import { codeOf } from './huffman';

export const LITERAL_CODES: usize = memory.data(8 * 288, 64);

/** Residuals are mostly small, so a table has the codes of each pair out of 63 neighbouring values. */
const WINDOW: u32 = 64;
const PAIRS = memory.data(8 * WINDOW * WINDOW, 64);
const WINDOW_CODES = memory.data(8 * WINDOW, 16);
const PAIR_OFFSETS = memory.data(2 * 256, 64);
/** The most bits that can wait. It is too many for a pair with a value outside the window, so that one is noticed. */
const MAX_PENDING: u32 = 58;

/** The most literals in one call. */
export const MAX_SPAN: usize = 512;

let word: u64 = 0;
/** The address of the next bit, in bits. */
export let position: u32 = 0;
/** Added to a byte to give its place in the window, or -1 if there is no table of pairs. */
let bias: i32 = -1;

export function seek(bit: u32): void {
  position = bit;
  word = (bit & 7) === 0 ? 0 : (load<u8>(bit >> 3) as u64) << (64 - (bit & 7));
}

/** Writes one code, or several in one word. */
export function put(code: u64): void {
  const length = (code as u32) & 63;
  word = (word >> code) | code;
  store<u64>(position >> 3, word >> (0 - ((position & 7) + length)));
  position += length;
}

export function putBits(bits: u32, length: u32): void {
  if (length > 0) put(codeOf(bits, length));
}

export function skipPairs(): void {
  bias = -1;
}

/** Fills the table of pairs, for a window that starts at 0 or lies around it. */
export function preparePairs(isSigned: bool): void {
  bias = isSigned ? WINDOW / 2 : 0;
  for (let i: u32 = 0; i < WINDOW; i++)
    store<u64>(WINDOW_CODES + 8 * i, load<u64>(LITERAL_CODES + 8 * ((i - bias) & 255)));
  const lengths = i64x2.splat(63);
  for (let i: u32 = 0; i < WINDOW; i++) {
    const second = load<u64>(WINDOW_CODES + 8 * i);
    const added = i64x2.splat(second);
    const row = PAIRS + 8 * WINDOW * i;
    for (let at: usize = 0; at < 8 * WINDOW; at += 16) {
      const firsts = v128.load(WINDOW_CODES + at);
      const moved = i64x2.shr_u(firsts, second as i32);
      v128.store(row + at, i64x2.add(v128.bitselect(firsts, moved, lengths), added));
    }
  }
  for (let i: u32 = 0; i < WINDOW; i++) {
    store<u64>(PAIRS + 8 * (WINDOW * i + WINDOW - 1), MAX_PENDING + 1);
    store<u64>(PAIRS + 8 * (WINDOW * (WINDOW - 1) + i), MAX_PENDING + 1);
  }
}

function literalAt(at: usize): u64 {
  return load<u64>(8 * (load<u8>(at) as usize), LITERAL_CODES);
}

/** Notes where in `PAIRS` each two of these bytes are. */
function locatePairs(start: usize, length: usize): void {
  const biases = i8x16.splat(bias as i8);
  const last = i8x16.splat((WINDOW - 1) as i8);
  for (let i: usize = 0; i < length; i += 16) {
    const places = i8x16.min_u(i8x16.add(v128.load(start + i), biases), last);
    const firsts = i16x8.shr_u(i16x8.shl(places, 8), 5);
    v128.store(i, v128.or(firsts, i16x8.shl(i16x8.shr_u(places, 8), 9)), PAIR_OFFSETS);
  }
}

/** Writes literals three at a time, which always fit one word. */
function putEach(start: usize, end: usize): void {
  let bits = word;
  let bit = position;
  let at = start;
  for (; at + 3 <= end; at += 3) {
    const a = literalAt(at);
    const b = literalAt(at + 1);
    const c = literalAt(at + 2);
    const length = ((a + b + c) as u32) & 255;
    bits = (((((bits >> a) | a) >> b) | b) >> c) | c;
    store<u64>(bit >> 3, bits >> (0 - ((bit & 7) + length)));
    bit += length;
  }
  word = bits;
  position = bit;
  for (; at < end; at++) inline.always(put(literalAt(at)));
}

/** Writes the located literals eight at a time, from the offset `start` up to the first eight that do not fit one word. */
function putPairs(start: usize, end: usize): usize {
  let bits = word;
  let to = position >> 3;
  let pending = position & 7;
  let i = start;
  do {
    const a = load<u64>(load<u16>(i, PAIR_OFFSETS), PAIRS);
    const b = load<u64>(load<u16>(i, PAIR_OFFSETS + 2), PAIRS);
    const c = load<u64>(load<u16>(i, PAIR_OFFSETS + 4), PAIRS);
    const d = load<u64>(load<u16>(i, PAIR_OFFSETS + 6), PAIRS);
    const total = (pending + (a as u32) + (b as u32) + (c as u32) + (d as u32)) & 255;
    if (total > MAX_PENDING) break;
    bits = (((((((bits >> a) | a) >> b) | b) >> c) | c) >> d) | d;
    store<u64>(to, bits >> (0 - total));
    to += total >> 3;
    pending = total & 7;
    i += 8;
  } while (i < end);
  word = bits;
  position = 8 * to + pending;
  return i;
}

export function putLiterals(start: usize, length: usize): void {
  const paired: usize = bias < 0 ? 0 : length & ~7;
  inline.always(locatePairs(start, paired));
  for (let i: usize = 0; i < paired; i += 8) {
    i = putPairs(i, paired);
    if (i < paired) putEach(start + i, start + i + 8);
  }
  if (paired < length) putEach(start + paired, start + length);
}

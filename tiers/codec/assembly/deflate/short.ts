// Deflates the input of a window into OUTER, as one block.
import { OUTER } from '../memory';
import { DISTANCES, END_OF_BLOCK, fillFixedLengths, MAX_BITS, MAX_MATCH, SYMBOLS } from './alphabet';
import { putHeader } from './header';
import { assignCodes, chooseLengths } from './huffman';
import { findMatches, TOKENS } from './matches';
import { position, put, putBits, seek } from './output';

/** Under this many bytes with the fixed code, a code that is made for the input does not repay its table. */
const FIXED_CODE_BYTES: u32 = 192;

// Each of these has 288 entries for the literals and lengths, and then 32 for the distances.
const COUNTS = memory.data(4 * 320, 8);
const LENGTHS = memory.data(320, 8);
const CODES = memory.data(8 * 320, 8);
const FIXED_CODES = memory.data(8 * 320, 8);

function assignBoth(codes: usize, symbols: u32, distances: u32): void {
  assignCodes(LENGTHS, symbols, codes);
  assignCodes(LENGTHS + 288, distances, codes + 8 * 288);
}

fillFixedLengths(LENGTHS);
assignBoth(FIXED_CODES, 288, 32);

function putSymbol(codes: usize, symbol: u32): void {
  store<u32>(4 * symbol, load<u32>(4 * symbol, COUNTS) + 1, COUNTS);
  inline.always(put(load<u64>(codes + 8 * symbol)));
}

/** Counts the symbols too, and returns the length of the stream. */
function putTokens(end: usize, codes: usize): u32 {
  for (let at = TOKENS; at < end; at += 4) {
    const token = load<u32>(at);
    if (token <= 0xffff) {
      inline.always(putSymbol(codes, token));
      continue;
    }
    const length = (token & 0xffff) - 3;
    const isLongest = length === MAX_MATCH - 3;
    const lengthBits = isLongest ? 0 : (max(0, 29 - (clz(length) as i32)) as u32);
    inline.always(
      putSymbol(codes, isLongest ? SYMBOLS - 1 : END_OF_BLOCK + 1 + 4 * lengthBits + (length >> lengthBits)),
    );
    inline.always(putBits(length & ((1 << lengthBits) - 1), lengthBits));
    const distance = (token >> 16) - 1;
    const distanceBits = max(0, 30 - (clz(distance) as i32)) as u32;
    inline.always(putSymbol(codes, 288 + 2 * distanceBits + (distance >> distanceBits)));
    inline.always(putBits(distance & ((1 << distanceBits) - 1), distanceBits));
  }
  putSymbol(codes, END_OF_BLOCK);
  return ((position + 7) >> 3) - (OUTER as u32);
}

function putFixedBlock(end: usize): u32 {
  seek(8 * (OUTER as u32));
  putBits(3, 3);
  return putTokens(end, FIXED_CODES);
}

export function deflateShort(window: u32, length: u32): u32 {
  const end = findMatches(window, length);
  memory.fill(COUNTS, 0, 4 * 320);
  const fixedLength = putFixedBlock(end);
  if (fixedLength < FIXED_CODE_BYTES) return fixedLength;

  // A code needs two symbols.
  for (let at = COUNTS + 4 * 288; at < COUNTS + 4 * 290; at += 4) store<u32>(at, max(1, load<u32>(at)));
  chooseLengths(COUNTS, SYMBOLS, MAX_BITS, LENGTHS);
  chooseLengths(COUNTS + 4 * 288, DISTANCES, MAX_BITS, LENGTHS + 288);
  assignBoth(CODES, SYMBOLS, DISTANCES);
  seek(8 * (OUTER as u32));
  putHeader(LENGTHS, LENGTHS + 288, DISTANCES, true);
  const ownLength = putTokens(end, CODES);
  return ownLength < fixedLength ? ownLength : putFixedBlock(end);
}

// Writes deflate with matches into OUTER, for the input of a window or for a strip.
import { OUTER } from '../memory';
import { DISTANCES, fillFixedLengths, MAX_BITS, SYMBOLS } from './alphabet';
import { putHeader } from './header';
import { assignCodes, chooseLengths } from './huffman';
import { findMatches, isFinished, startStrip, startWindow, TOKENS } from './matches';
import { position, putBits, seek } from './output';
import { countTokens, putTokens } from './tokens';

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
assignBoth(FIXED_CODES, 288, DISTANCES);

function putFixedBlock(start: u32, end: usize): void {
  seek(start);
  putBits(isFinished() ? 3 : 2, 3);
  putTokens(TOKENS, end, FIXED_CODES);
}

function putBlock(end: usize): void {
  const start = position;
  putFixedBlock(start, end);
  const fixedEnd = position;
  if (fixedEnd - start < 8 * FIXED_CODE_BYTES) return;

  countTokens(TOKENS, end, COUNTS);
  // A code needs two symbols.
  for (let at = COUNTS + 4 * 288; at < COUNTS + 4 * 290; at += 4) store<u32>(at, max(1, load<u32>(at)));
  chooseLengths(COUNTS, SYMBOLS, MAX_BITS, LENGTHS);
  chooseLengths(COUNTS + 4 * 288, DISTANCES, MAX_BITS, LENGTHS + 288);
  assignBoth(CODES, SYMBOLS, DISTANCES);
  seek(start);
  putHeader(LENGTHS, LENGTHS + 288, DISTANCES, isFinished());
  putTokens(TOKENS, end, CODES);
  if (position >= fixedEnd) putFixedBlock(start, end);
}

/** Returns the length of the stream. */
function putBlocks(): u32 {
  seek(8 * (OUTER as u32));
  do putBlock(findMatches());
  while (!isFinished());
  return ((position + 7) >> 3) - (OUTER as u32);
}

export function deflateShort(window: u32, length: u32): u32 {
  startWindow(window, length);
  return putBlocks();
}

/** Noise may grow by an eighth, and so run over the start of `PLANES`, but only when that is long out of reach. */
export function deflateMatches(length: u32): u32 {
  startStrip(length);
  return putBlocks();
}

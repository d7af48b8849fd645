// Writes deflate with matches, for the input of a window or for a strip.
import { OUTER, STASH } from '../memory';
import { DISTANCES, fillFixedLengths, MAX_BITS, SYMBOLS } from './alphabet';
import { putHeader } from './header';
import { assignCodes, chooseLengths } from './huffman';
import { findMatches, isFinished, startStrip, startWindow, TOKENS } from './matches';
import { position, putBits, seek } from './output';
import { countTokens, putTokens } from './tokens';

/** With fewer tokens, a code that is made for the input does not repay its table. */
const FEW_TOKENS: usize = 96;

// Each of these has 288 entries for the literals and lengths, and then 32 for the distances.
const COUNTS = memory.data(4 * 320, 8);
const LENGTHS = memory.data(320, 8);
const CODES = memory.data(8 * 320, 8);
const FIXED_LENGTHS = memory.data(320, 8);
const FIXED_CODES = memory.data(8 * 320, 8);

function assignBoth(lengths: usize, codes: usize, symbols: u32): void {
  assignCodes(lengths, symbols, codes);
  assignCodes(lengths + 288, DISTANCES, codes + 8 * 288);
}

fillFixedLengths(FIXED_LENGTHS);
assignBoth(FIXED_LENGTHS, FIXED_CODES, 288);

/** Writes the header of a code that is made for the tokens. False if the fixed code would be as short. */
function putOwnCode(end: usize): bool {
  countTokens(TOKENS, end, COUNTS);
  // A code needs two symbols.
  for (let at = COUNTS + 4 * 288; at < COUNTS + 4 * 290; at += 4) store<u32>(at, max(1, load<u32>(at)));
  chooseLengths(COUNTS, SYMBOLS, MAX_BITS, LENGTHS);
  chooseLengths(COUNTS + 4 * 288, DISTANCES, MAX_BITS, LENGTHS + 288);
  let limit = position;
  for (let i: usize = 0; i < 288 + DISTANCES; i++)
    limit += load<u32>(4 * i, COUNTS) * ((load<u8>(i, FIXED_LENGTHS) as u32) - (load<u8>(i, LENGTHS) as u32));
  assignBoth(LENGTHS, CODES, SYMBOLS);
  putHeader(LENGTHS, LENGTHS + 288, DISTANCES, isFinished());
  return position < limit;
}

/** Returns the length of the stream. */
function putBlocks(to: usize): u32 {
  seek(8 * (to as u32));
  do {
    const start = position;
    const end = findMatches();
    const hasOwnCode = end - TOKENS >= 4 * FEW_TOKENS && putOwnCode(end);
    if (!hasOwnCode) {
      seek(start);
      putBits(isFinished() ? 3 : 2, 3);
    }
    putTokens(TOKENS, end, hasOwnCode ? CODES : FIXED_CODES);
  } while (!isFinished());
  return ((position + 7) >> 3) - (to as u32);
}

/** Into `OUTER`. */
export function deflateShort(window: u32, length: u32): u32 {
  startWindow(window, length);
  return putBlocks(OUTER);
}

/** From `OUTER`, which stays as it is, into `STASH`. Noise may grow by an eighth. */
export function deflateMatches(length: u32, unit: u32, row: u32): u32 {
  startStrip(length, unit, row);
  return putBlocks(STASH);
}

// Reads any deflate stream, and refuses just what zlib does.

import { OUTER } from '../memory';
import {
  DISTANCES,
  END_OF_BLOCK,
  fillFixedLengths,
  HEADER_ORDER,
  HEADER_SYMBOLS,
  INDEX_MARK,
  LANE_BYTES,
  LANES,
  SYMBOLS,
} from './alphabet';
import { bitOf, bitsAt, decodeLane, decodeLanes, FIRST_LANE, finishLane, LANE_SIZE, outOf, setLane } from './symbols';
import {
  BLOCK_END,
  buildLiterals,
  buildTable,
  DISTANCE_ROOT_BITS,
  DISTANCE_TABLE,
  lookUp,
  ROOT_BITS,
  SYMBOL_TABLE,
} from './tables';

// The results, which ../../kernels/simd.ts puts into words.
const DONE = 0;
const CUT = 1;
const BAD_BLOCK = 2;
const BAD_CODE = 3;
const BAD_SYMBOL = 4;
const WRONG_LENGTH = 5;

/** With room for a repeat that runs over. */
const LENGTHS = memory.data(288 + 32 + 138, 16);

/** Where the stream starts, and where its output does. */
let input: u32 = 0;
let output: u32 = 0;
let bit: u32 = 0;
let out: u32 = 0;
/** Whether the tables are those of the fixed code, which short blobs use one after another. */
let hasFixedCodes = false;

function take(count: u32): u32 {
  const bits = (bitsAt(bit) as u32) & ((1 << count) - 1);
  bit += count;
  return bits;
}

function useCodes(symbols: u32, distances: u32): bool {
  if (load<u8>(LENGTHS + END_OF_BLOCK) === 0) return false;
  return (
    buildTable(DISTANCE_TABLE, LENGTHS + symbols, distances, false) && buildTable(SYMBOL_TABLE, LENGTHS, symbols, false)
  );
}

/** Lanes need more of a code than its tables, and so have it built anew. */
function useFixedCodes(hasLanes: bool): bool {
  if (!hasFixedCodes || hasLanes) {
    fillFixedLengths(LENGTHS);
    hasFixedCodes = useCodes(288, 32);
  }
  return true;
}

function readCodes(): bool {
  hasFixedCodes = false;
  const symbols = take(5) + 257;
  const distances = take(5) + 1;
  const given = take(4) + 4;
  for (let i: u32 = 0; i < HEADER_SYMBOLS; i++)
    store<u8>(LENGTHS + load<u8>(HEADER_ORDER + i), i < given ? take(3) : 0);
  if (symbols > SYMBOLS || distances > DISTANCES || !buildTable(DISTANCE_TABLE, LENGTHS, HEADER_SYMBOLS, true))
    return false;

  let count: u32 = 0;
  while (count < symbols + distances) {
    const entry = lookUp(DISTANCE_TABLE, DISTANCE_ROOT_BITS, bitsAt(bit) as u32);
    const symbol = entry >> 16;
    bit += entry & 15;
    if (symbol < 16) {
      store<u8>(LENGTHS + count++, symbol);
      continue;
    }
    if (symbol === 16 && count === 0) return false;
    const repeats: u32 = symbol === 16 ? 3 + take(2) : symbol === 17 ? 3 + take(3) : 11 + take(7);
    const length: u8 = symbol === 16 ? load<u8>(LENGTHS + count - 1) : 0;
    for (let i: u32 = 0; i < repeats; i++) store<u8>(LENGTHS + count++, length);
  }
  return count === symbols + distances && useCodes(symbols, distances);
}

function copyStored(inputEnd: u32, end: u32): i32 {
  bit = (bit + 7) & ~7;
  const length = take(16);
  if ((length ^ take(16)) !== 0xffff) return BAD_BLOCK;
  if ((bit >> 3) + length > inputEnd) return CUT;
  if (length > end - out) return WRONG_LENGTH;
  memory.copy(out, bit >> 3, length);
  bit += 8 * length;
  out += length;
  return DONE;
}

/** Where an entry of the index says that a lane starts. */
function listedBit(entry: u32): u32 {
  return 8 * input + (load<u32>(entry) & 0xffffff);
}

function listedOut(entry: u32): u32 {
  return output + (load<u32>(entry, 3) & 0xffffff);
}

function passLane(lane: usize): void {
  bit = bitOf(lane);
  out = outOf(lane);
}

/** False unless each lane ends just where the next began, and so all are what one lane would have read. */
function readLanes(entries: u32, inputEnd: u32, end: u32): bool {
  for (let i: u32 = 0; i < LANES; i++) {
    const entry = entries + i * LANE_BYTES;
    const laneEnd = i === LANES - 1 ? end : listedOut(entry + LANE_BYTES);
    if (listedBit(entry) > inputEnd * 8 || listedOut(entry) > laneEnd) return false;
    setLane(
      FIRST_LANE + i * LANE_SIZE,
      listedBit(entry),
      listedOut(entry),
      i === 0 ? output : listedOut(entry),
      laneEnd,
    );
  }
  buildLiterals();
  decodeLanes();
  for (let i: u32 = 0; i < LANES; i++) {
    if (bit !== listedBit(entries + i * LANE_BYTES) || out !== listedOut(entries + i * LANE_BYTES)) return false;
    finishLane(FIRST_LANE + i * LANE_SIZE);
    passLane(FIRST_LANE + i * LANE_SIZE);
  }
  return true;
}

/** The index runs from `index` up to the last three bytes of the input. Matches may reach back to `floor`. */
function readBlocks(inputEnd: u32, floor: u32, end: u32, index: u32): i32 {
  let lanes = index;
  bit = 8 * input;
  out = output;
  for (let isLast = false; !isLast; ) {
    isLast = take(1) === 1;
    const type = take(2);
    let result = type === 3 ? BAD_BLOCK : DONE;
    if (type === 0) result = copyStored(inputEnd, end);
    else if (type < 3 && !(type === 1 ? useFixedCodes(lanes + 3 < inputEnd) : readCodes())) result = BAD_CODE;
    else if (type < 3) {
      if (lanes + 3 < inputEnd && listedBit(lanes) === bit && listedOut(lanes) === out) {
        if (!readLanes(lanes, inputEnd, end)) return BAD_SYMBOL;
        lanes += LANES * LANE_BYTES;
      } else {
        setLane(FIRST_LANE, bit, out, floor, end);
        decodeLane(FIRST_LANE);
        passLane(FIRST_LANE);
      }
      const entry = lookUp(SYMBOL_TABLE, ROOT_BITS, bitsAt(bit) as u32);
      bit += entry & 15;
      if ((entry & BLOCK_END) === 0) result = out === end ? WRONG_LENGTH : BAD_SYMBOL;
    }
    if (bit > inputEnd * 8) return CUT;
    if (result !== DONE) return result;
  }
  return out === end ? DONE : WRONG_LENGTH;
}

/** Inflates `inputLength` bytes, which must give exactly `length`. */
export function inflate(from: usize, inputLength: u32, to: usize, length: u32): i32 {
  input = from as u32;
  output = to as u32;
  const inputEnd = input + inputLength;
  const end = output + length;
  const indexBytes: u32 = 3 + LANES * LANE_BYTES * (load<u8>(inputEnd - 3) as u32);
  const hasIndex = indexBytes < inputLength && (load<u16>(inputEnd - 2) as u32) === INDEX_MARK;
  // Any stream may end in what looks like an index, so one that misleads is no fault.
  if (hasIndex && readBlocks(inputEnd, output, end, inputEnd - indexBytes) === DONE) return DONE;
  return readBlocks(inputEnd, output, end, inputEnd);
}

/** The same, from `OUTER` to `start`, which a dictionary stands before. */
export function inflateShort(inputLength: u32, start: u32, length: u32, dictionaryLength: u32): i32 {
  input = OUTER as u32;
  output = start;
  return readBlocks(input + inputLength, start - dictionaryLength, start + length, input + inputLength);
}

// Writes deflate for residuals, from PLANES into OUTER. They gain almost nothing from matches, so there is no search:
// each plane is a block of literals and runs, under a code of its own.
import { STRIP_BYTES } from '../../format/limits';
import { OUTER, PLANES } from '../memory';
import { END_OF_BLOCK, INDEX_MARK, LANE_BYTES, LANES, MAX_BITS, MAX_STORED, SYMBOLS } from './alphabet';
import { COUNTS, countSymbols, extraBits, matchLength, matchSymbol } from './census';
import { putHeader } from './header';
import { assignCodes, chooseLengths } from './huffman';
import { LITERAL_CODES, MAX_SPAN, position, preparePairs, put, putBits, putLiterals, seek, skipPairs } from './output';
import { findRuns, LONG_RUN, RUNS, SHORT_RUN } from './runs';

/** With fewer literals, a block repays neither a table of pairs nor a place in the index. */
const MANY_LITERALS: usize = 2048;
/** A run takes a reader about as long as this many bits of literals. */
const RUN_WORK: u32 = 24;
/** A much longer plane is cut into blocks of about this size, so that its code follows the image. */
const BLOCK_BYTES: usize = STRIP_BYTES / 4;
const TRIAL_BYTES: usize = 2048;
const MARK_SPACING: usize = 256;

const LENGTHS = memory.data(SYMBOLS + 2, 16);
/** Only the distance 1 is used. A second makes the code complete, as some readers insist. */
const DISTANCE_LENGTHS = memory.data<u8>([1, 1]);
/** Places where a lane could start: the bit, the byte, and the reader's work up to there. */
const MARKS = memory.data(12 * (STRIP_BYTES / (MARK_SPACING as i32) + 2), 4);
const INDEX = memory.data(8 * LANES * LANE_BYTES + 1);
let indexEnd: usize = 0;

function putStored(plane: usize, end: usize, isLast: bool): void {
  for (let at = plane; at < end; at += MAX_STORED) {
    const length = min<usize>(MAX_STORED, end - at) as u32;
    putBits(isLast && at + length === end ? 1 : 0, 3);
    const to = (position + 7) >> 3;
    store<u32>(to, length | (~length << 16));
    memory.copy(to + 4, at, length);
    seek(8 * (to + 4 + length));
  }
}

function putRun(run: u32): void {
  for (let left = run; left > 0; left -= matchLength(left)) {
    const length = matchLength(left);
    const extra = extraBits(length);
    put(load<u64>(LITERAL_CODES + 8 * matchSymbol(length)));
    // The code of the distance is a single 0.
    putBits((length - 3) & ((1 << extra) - 1), extra + 1);
  }
}

/** Adds a block's lanes to the index, so that each has a like share of the reader's work. */
function addLanes(marksEnd: usize): void {
  const first = load<u32>(MARKS, 8);
  const share = (load<u32>(marksEnd - 4) - first) / LANES;
  let mark = MARKS;
  for (let lane: u32 = 0; lane < LANES; lane++) {
    while (load<u32>(mark, 8) < first + lane * share) mark += 12;
    store<u32>(indexEnd, load<u32>(mark) - 8 * (OUTER as u32));
    store<u32>(indexEnd, load<u32>(mark, 4) - (PLANES as u32), 3);
    indexEnd += LANE_BYTES;
  }
}

/** Writes the plane's symbols. False if they pass the bit `limit`, as when the sample that made the code misled. */
function putSymbols(plane: usize, limit: u32, isIndexed: bool): bool {
  let mark = MARKS;
  let nextMark = plane;
  let at = plane;
  for (let run = RUNS; ; run += 8) {
    const start = load<u32>(run) as usize;
    while (at < start) {
      if (at >= nextMark) {
        store<u32>(mark, position);
        store<u32>(mark, at, 4);
        store<u32>(mark, position + (RUN_WORK * ((run - RUNS) as u32)) / 8, 8);
        mark += 12;
        nextMark = at + MARK_SPACING;
      }
      const length = min(start - at, MAX_SPAN);
      putLiterals(at, length);
      at += length;
      if (position > limit) return false;
    }
    at = load<u32>(run, 4);
    if (at === start) break;
    putRun((at - start) as u32);
  }
  put(load<u64>(LITERAL_CODES + 8 * END_OF_BLOCK));
  if (isIndexed) addLanes(mark);
  return true;
}

/** What `plan` last left between the runs. */
let literals: usize = 0;

/** Finds a block's runs and the lengths of its codes. Returns about how many bits it will take. */
function plan(start: usize, end: usize, shortestRun: usize): u32 {
  literals = end - start - findRuns(start, end, shortestRun);
  countSymbols(start, end, literals);
  chooseLengths(COUNTS, SYMBOLS, MAX_BITS, LENGTHS);
  let bits: u32 = 0;
  for (let symbol: u32 = 0; symbol < SYMBOLS; symbol++) {
    const extra = symbol > END_OF_BLOCK ? 1 + max<i32>(0, ((symbol - 261) as i32) >> 2) : 0;
    bits += load<u32>(COUNTS + 4 * symbol) * (extra + load<u8>(LENGTHS + symbol));
  }
  return bits;
}

/** Short runs pay where most residuals are 0 and the others come at regular distances, as in a drawn gradient. */
function shortestRunFor(plane: usize, length: usize): usize {
  if (length < 4 * TRIAL_BYTES) return LONG_RUN;
  const start = plane + length / 2;
  const end = start + TRIAL_BYTES;
  let zeros: usize = 0;
  for (let at = start; at < end; at += 16) zeros += popcnt(i8x16.bitmask(i8x16.eq(v128.load(at), i8x16.splat(0))));
  if (zeros < TRIAL_BYTES - TRIAL_BYTES / 4 || zeros > TRIAL_BYTES - TRIAL_BYTES / 64) return LONG_RUN;
  return plan(start, end, SHORT_RUN) * 16 < plan(start, end, LONG_RUN) * 15 ? SHORT_RUN : LONG_RUN;
}

function putBlock(plane: usize, length: usize, isLast: bool): void {
  const end = plane + length;
  const bits = plan(plane, end, shortestRunFor(plane, length));
  const start = position;
  // Stored bytes are read many times as fast, which is worth a fiftieth of their size.
  const most = (length * 8 - length / 6) as u32;
  if (bits < most) {
    assignCodes(LENGTHS, SYMBOLS, LITERAL_CODES);
    putHeader(LENGTHS, DISTANCE_LENGTHS, 2, isLast);
    // Long codes, too, would seldom fit eight to a word.
    if (literals < MANY_LITERALS || bits > (literals as u32) * 6) skipPairs();
    else preparePairs(load<u32>(COUNTS + 4 * 255) * 4 > load<u32>(COUNTS + 4));
    if (putSymbols(plane, start + most, literals >= MANY_LITERALS)) return;
    seek(start);
  }
  putStored(plane, end, isLast);
}

function putPlanes(length: usize, count: usize, blocks: usize): usize {
  const size = (count + blocks - 1) / blocks;
  seek(8 * (OUTER as u32));
  indexEnd = INDEX;
  for (let plane = PLANES; plane < PLANES + length; plane += count) {
    for (let at = plane; at < plane + count; at += size) {
      const end = min(at + size, plane + count);
      putBlock(at, end - at, end === PLANES + length);
    }
  }
  const end = ((position + 7) >> 3) as usize;
  const indexBytes = indexEnd - INDEX;
  if (indexBytes === 0) return end - OUTER;
  memory.copy(end, INDEX, indexBytes);
  store<u32>(end + indexBytes, (indexBytes as u32) / (LANES * LANE_BYTES) + (INDEX_MARK << 8));
  return end + indexBytes + 3 - OUTER;
}

/** Deflates `length` bytes in up to eight equal planes. Returns the length of the result. */
export function deflate(length: usize, planes: usize): usize {
  const count = length / planes;
  const result = putPlanes(length, count, max<usize>(1, (count + BLOCK_BYTES / 2) / BLOCK_BYTES));
  // Where there is little but runs, the blocks' headers count for more than their codes.
  return result * 256 < length ? putPlanes(length, length, 1) : result;
}

// The reader's tables. Each is indexed by the next bits of the stream.
import {
  DISTANCES,
  END_OF_BLOCK,
  MAX_BITS,
  MAX_MATCH,
  nextCode,
  SORTED,
  SYMBOLS,
  sortByLength,
  sortedEnd,
} from './alphabet';

export const ROOT_BITS: u32 = 11;
export const DISTANCE_ROOT_BITS: u32 = 8;

// A table of single symbols has an entry of 32 bits for each. From the lowest: 8 for all the bits that it takes, 4 for
// those of its code, these flags, and 16 for its byte, or for the length or distance that its extra bits add to.
export const LITERAL: u32 = 1 << 12;
export const MATCH: u32 = 1 << 13;
export const BLOCK_END: u32 = 1 << 14;
/** It leads to a branch for the bits past the root, of which there is at most one for every two symbols. */
const BRANCH: u32 = 1 << 15;
const NO_SYMBOL: u32 = 0x101;

export const SYMBOL_TABLE: usize = memory.data(4 * ((1 << ROOT_BITS) + (145 << (MAX_BITS - ROOT_BITS))), 64);
export const DISTANCE_TABLE: usize = memory.data(
  4 * ((1 << DISTANCE_ROOT_BITS) + (17 << (MAX_BITS - DISTANCE_ROOT_BITS))),
  64,
);

/** Each symbol's entry without its code, and from 288 on each distance's. */
const MEANINGS = memory.data(4 * 320, 4);
for (let i: u32 = 0; i < END_OF_BLOCK; i++) store<u32>(4 * i, (i << 16) | LITERAL, MEANINGS);
store<u32>(4 * END_OF_BLOCK, BLOCK_END, MEANINGS);
for (let i: u32 = 0; i < 28; i++) {
  const extra: u32 = max<u32>(1, i >> 2) - 1;
  store<u32>(4 * (END_OF_BLOCK + 1 + i), ((3 + ((i - 4 * extra) << extra)) << 16) | MATCH | extra, MEANINGS);
}
store<u32>(4 * (SYMBOLS - 1), (MAX_MATCH << 16) | MATCH, MEANINGS);
for (let i: u32 = 0; i < DISTANCES; i++) {
  const extra: u32 = max<u32>(1, i >> 1) - 1;
  store<u32>(4 * (288 + i), ((1 + ((i - 2 * extra) << extra)) << 16) | MATCH | extra, MEANINGS);
}

/** Eight bytes an entry: up to six literals, the bits that they take, and their count. All 0 if no literal is next. */
export const LITERALS: usize = memory.data(8 << ROOT_BITS, 64);
export const MAX_LITERALS: u32 = 6;

/** Every string of literals that fits an entry, shortest first: its entry, and its bits. */
const STRINGS = memory.data(16 * (2 << ROOT_BITS), 16);
const STRING_ENDS = memory.data(4 * (ROOT_BITS + 2), 4);
/** The code of each symbol in `SORTED`. */
const CODES = memory.data(2 * 288, 2);

/** The entry for the symbol that `bits` start with. */
export function lookUp(table: usize, rootBits: u32, bits: u32): u32 {
  const entry = load<u32>(table + 4 * (bits & ((1 << rootBits) - 1)));
  if ((entry & BRANCH) === 0) return entry;
  return load<u32>(table + 4 * ((entry >> 16) + ((bits & ((1 << MAX_BITS) - 1)) >> rootBits)));
}

/** The length or the distance that `bits` start with. */
export function amountOf(entry: u32, bits: u64): u32 {
  return (entry >> 16) + (((bits as u32) & ~(-1 << entry)) >> ((entry >> 8) & 15));
}

/**
 * False if the lengths are no code: too many of them, or too few unless there is at most one. The code of a header may not
 * be so lone, and its symbols read as literals.
 */
export function buildTable(table: usize, lengths: usize, symbols: u32, isHeader: bool): bool {
  sortByLength(lengths, symbols);
  let free: i32 = 1;
  for (let length: u32 = 1; length <= MAX_BITS; length++) free = 2 * free - (sortedEnd(length) - sortedEnd(length - 1));
  if (free < 0 || (free > 0 && (isHeader || sortedEnd(1) !== symbols))) return false;

  const rootBits = table === SYMBOL_TABLE ? ROOT_BITS : DISTANCE_ROOT_BITS;
  const meanings = MEANINGS + (table === DISTANCE_TABLE && !isHeader ? 4 * 288 : 0);
  const branchSize: u32 = 1 << (MAX_BITS - rootBits);
  store<u32>(table, NO_SYMBOL);
  let code: u32 = 0;
  let root: u32 = ~0;
  let branch: u32 = (1 << rootBits) - branchSize;
  for (let length: u32 = 1; length <= MAX_BITS; length++) {
    // With one more bit, each shorter code stands twice.
    if (length <= rootBits) memory.copy(table + (2 << length), table, 2 << length);
    for (let i = sortedEnd(length - 1); i < sortedEnd(length); i++) {
      const entry = load<u32>(meanings + 4 * (load<u16>(SORTED + 2 * i) as u32)) + 0x101 * length;
      if (length <= rootBits) store<u32>(table + 4 * code, entry);
      else {
        if ((code & ((1 << rootBits) - 1)) !== root) {
          root = code & ((1 << rootBits) - 1);
          branch += branchSize;
          store<u32>(table + 4 * root, (branch << 16) | BRANCH);
        }
        for (let rest = code >> rootBits; rest < branchSize; rest += 1 << (length - rootBits)) {
          store<u32>(table + 4 * (branch + rest), entry);
        }
      }
      store<u16>(CODES + 2 * i, code);
      code = nextCode(code, length);
    }
  }
  return true;
}

/** Fills `LITERALS` for the code that `buildTable` was last given, by adding a literal to each shorter string. */
export function buildLiterals(): void {
  let end = STRINGS + 16;
  store<u32>(STRING_ENDS, STRINGS);
  store<u32>(STRING_ENDS, end, 4);
  store<u64>(LITERALS, 0);
  for (let total: u32 = 1; total <= ROOT_BITS; total++) {
    memory.copy(LITERALS + (4 << total), LITERALS, 4 << total);
    for (let length: u32 = 1; length <= total; length++) {
      const before = total - length;
      const first = load<u32>(STRING_ENDS + 4 * before) as usize;
      const last = load<u32>(STRING_ENDS + 4 * before, 4) as usize;
      const growth = ((1 as u64) << 56) | ((length as u64) << 48);
      for (let i = sortedEnd(length - 1); i < sortedEnd(length); i++) {
        const symbol = load<u16>(SORTED + 2 * i) as u64;
        if (symbol >= END_OF_BLOCK) break;
        const code = (load<u16>(CODES + 2 * i) as u32) << before;
        for (let string = first; string < last; string += 16) {
          const shorter = load<u64>(string);
          const count = shorter >> 56;
          if (count === MAX_LITERALS) continue;
          const entry = shorter + growth + (symbol << (8 * count));
          const bits = load<u32>(string, 8) | code;
          store<u64>(LITERALS + 8 * bits, entry);
          store<u64>(end, entry);
          store<u32>(end, bits, 8);
          end += 16;
        }
      }
    }
    store<u32>(STRING_ENDS + 4 * total, end, 4);
  }
}

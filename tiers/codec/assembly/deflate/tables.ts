// The reader's tables. Each is indexed by the next bits of the stream.
import { END_OF_BLOCK, MAX_BITS, nextCode, SORTED, sortByLength, sortedEnd } from './alphabet';

export const ROOT_BITS: u32 = 11;
const ROOT_MASK: u32 = (1 << ROOT_BITS) - 1;
const BRANCH_SIZE: u32 = 1 << (MAX_BITS - ROOT_BITS);

/**
 * A table of single symbols has 16-bit entries: the symbol times 16, plus the length of its code. A length of 0 leads
 * to a branch for the bits past the root, of which there is at most one for every two symbols.
 */
export const TABLE_BYTES: i32 = 2 * ((1 << ROOT_BITS) + 145 * BRANCH_SIZE);
/** A symbol that no alphabet has. */
const NO_SYMBOL: u32 = (511 << 4) | 1;

/** Eight bytes an entry: up to six literals, the bits that they take, and their count. All 0 if no literal is next. */
export const LITERALS: usize = memory.data(8 << ROOT_BITS, 64);
export const MAX_LITERALS: u32 = 6;

/** Every string of literals that fits an entry, shortest first: its entry, and its bits. */
const STRINGS = memory.data(16 * (2 << ROOT_BITS), 16);
const STRING_ENDS = memory.data(4 * (ROOT_BITS + 2), 4);
/** The code of each symbol in `SORTED`. */
const CODES = memory.data(2 * 288, 2);

/** The entry for the symbol that `bits` start with. */
export function lookUp(table: usize, bits: u32): u32 {
  const entry = load<u16>(table + 2 * (bits & ROOT_MASK)) as u32;
  return (entry & 15) !== 0 ? entry : load<u16>(table + 2 * (entry + ((bits >> ROOT_BITS) & (BRANCH_SIZE - 1))));
}

/** False if the lengths are no code: too many of them, or too few unless `mayBeLone` and there is at most one. */
export function buildTable(table: usize, lengths: usize, symbols: u32, mayBeLone: bool): bool {
  sortByLength(lengths, symbols);
  let free: i32 = 1;
  for (let length: u32 = 1; length <= MAX_BITS; length++) free = 2 * free - (sortedEnd(length) - sortedEnd(length - 1));
  if (free < 0 || (free > 0 && !(mayBeLone && sortedEnd(1) === symbols))) return false;

  store<u16>(table, NO_SYMBOL);
  let code: u32 = 0;
  let root: u32 = ~0;
  let branch: u32 = (1 << ROOT_BITS) - BRANCH_SIZE;
  for (let length: u32 = 1; length <= MAX_BITS; length++) {
    // With one more bit, each shorter code stands twice.
    if (length <= ROOT_BITS) memory.copy(table + (1 << length), table, 1 << length);
    for (let i = sortedEnd(length - 1); i < sortedEnd(length); i++) {
      const entry = ((load<u16>(SORTED + 2 * i) as u32) << 4) | length;
      if (length <= ROOT_BITS) store<u16>(table + 2 * code, entry);
      else {
        if ((code & ROOT_MASK) !== root) {
          root = code & ROOT_MASK;
          branch += BRANCH_SIZE;
          store<u16>(table + 2 * root, branch);
        }
        for (let rest = code >> ROOT_BITS; rest < BRANCH_SIZE; rest += 1 << (length - ROOT_BITS)) {
          store<u16>(table + 2 * (branch + rest), entry);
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

// Makes a code from how often each symbol occurs.
import { MAX_BITS, nextCode, SORTED, sortByLength, sortedEnd } from './alphabet';

/** The symbols that occur, rarest first, each as its count times 512 plus itself. */
const KEYS = memory.data(4 * 288, 8);
const BUCKETS: u32 = 128;
const STARTS = memory.data(4 * (BUCKETS + 1), 8);
/** For each inner node of the tree: its weight, then its parent, then its depth. */
const NODES = memory.data(4 * 288, 8);
const PER_LENGTH = memory.data(4 * (MAX_BITS + 2), 8);

function get(list: usize, i: u32): u32 {
  return load<u32>(list + 4 * i);
}

function set(list: usize, i: u32, value: u32): void {
  store<u32>(list + 4 * i, value);
}

/** Small counts have a bucket each, and larger ones four to a doubling. */
function bucketOf(count: u32): u32 {
  return count < 64 ? count : 44 + 4 * (30 - clz(count)) + ((count >> (29 - clz(count))) & 3);
}

/** Fills `KEYS`, and returns how many there are. */
function sortByCount(counts: usize, symbols: u32): u32 {
  memory.fill(STARTS, 0, 4 * (BUCKETS + 1));
  for (let symbol: u32 = 0; symbol < symbols; symbol++) {
    const count = get(counts, symbol);
    if (count > 0) set(STARTS, bucketOf(count) + 1, get(STARTS, bucketOf(count) + 1) + 1);
  }
  let used: u32 = 0;
  for (let bucket: u32 = 1; bucket <= BUCKETS; bucket++) {
    used += get(STARTS, bucket);
    set(STARTS, bucket, used);
  }
  for (let symbol: u32 = 0; symbol < symbols; symbol++) {
    const count = get(counts, symbol);
    if (count === 0) continue;
    const place = get(STARTS, bucketOf(count));
    set(STARTS, bucketOf(count), place + 1);
    set(KEYS, place, (count << 9) | symbol);
  }
  for (let i: u32 = 1; i < used; i++) {
    const key = get(KEYS, i);
    let place = i;
    for (; place > 0 && get(KEYS, place - 1) > key; place--) set(KEYS, place, get(KEYS, place - 1));
    set(KEYS, place, key);
  }
  return used;
}

/** Fills `PER_LENGTH` with the number of codes of each length, none longer than `limit`. */
function countLengths(used: u32, limit: u32): void {
  let leaf: u32 = 0;
  let child: u32 = 0;
  for (let node: u32 = 0; node < used - 1; node++) {
    let weight: u32 = 0;
    for (let side = 0; side < 2; side++) {
      if (leaf < used && (child === node || get(KEYS, leaf) >> 9 <= get(NODES, child)))
        weight += get(KEYS, leaf++) >> 9;
      else {
        weight += get(NODES, child);
        set(NODES, child++, node);
      }
    }
    set(NODES, node, weight);
  }

  // From the root down, each inner node turns one leaf into two. One that is too deep splits a shallower leaf instead.
  memory.fill(PER_LENGTH, 0, 4 * (MAX_BITS + 2));
  set(PER_LENGTH, 1, 2);
  set(NODES, used - 2, 0);
  for (let node = (used as i32) - 3; node >= 0; node--) {
    let depth = get(NODES, get(NODES, node)) + 1;
    set(NODES, node, depth);
    if (depth >= limit) for (depth = limit - 1; get(PER_LENGTH, depth) === 0; ) depth--;
    set(PER_LENGTH, depth, get(PER_LENGTH, depth) - 1);
    set(PER_LENGTH, depth + 1, get(PER_LENGTH, depth + 1) + 2);
  }
}

/** Writes a byte of length for each symbol, 0 if it does not occur. At least two must. */
export function chooseLengths(counts: usize, symbols: u32, limit: u32, lengths: usize): void {
  countLengths(sortByCount(counts, symbols), limit);
  memory.fill(lengths, 0, symbols);
  let place: u32 = 0;
  for (let length = limit; length > 0; length--) {
    for (let left = get(PER_LENGTH, length); left > 0; left--) store<u8>(lengths + (get(KEYS, place++) & 511), length);
  }
}

/** A code as the writer takes it: its bits at the top of 64, and their number at the bottom. */
export function codeOf(bits: u32, length: u32): u64 {
  return ((bits as u64) << (64 - length)) | length;
}

/** Writes eight bytes of `codeOf` for each symbol that has a length. */
export function assignCodes(lengths: usize, symbols: u32, codes: usize): void {
  sortByLength(lengths, symbols);
  let code: u32 = 0;
  for (let length: u32 = 1; length <= MAX_BITS; length++) {
    for (let i = sortedEnd(length - 1); i < sortedEnd(length); i++) {
      store<u64>(codes + 8 * (load<u16>(SORTED + 2 * i) as usize), codeOf(code, length));
      code = nextCode(code, length);
    }
  }
}

// Links places of an input to the last one with the same first few bytes, and to the last with the same first eight.
// Most matches are long, and by eight there are few to try.
//
// A place is an offset from `base`, of which heads and links keep 16 bits. Input starts at `INPUT`, so 0 is out of reach
// until places wrap. After that a stale one only leads to bytes of the input that are compared in vain.
import { MAX_DICTIONARY_BYTES, SHORT_BYTES, WINDOWS } from '../../format/limits';
import { OUTER } from '../memory';

const LONG: u32 = 8;
const LONG_FACTOR = ((0x9e3779b1 as u64) << 32) | 0x85ebca87;
const WINDOW_HASH_BITS: u32 = 13;
const STRIP_HASH_BITS: u32 = 15;

// A window is a dictionary and a short input, then two links for each place, then the heads as they are after the
// dictionary. zlib and fflate index the whole dictionary on every call, which takes longer than the compression.
export const INPUT: u32 = MAX_DICTIONARY_BYTES + 16;
const LINKS: u32 = INPUT + SHORT_BYTES + 512;
const KEPT_HEADS: u32 = 5 * LINKS;
const WINDOW_BYTES = KEPT_HEADS + (4 << WINDOW_HASH_BITS);
const FIRST_WINDOW = memory.data(WINDOWS * WINDOW_BYTES, 64);
/** For each hash, the latest place with it as a short one, and as a long one. */
const HEADS = memory.data(4 << STRIP_HASH_BITS, 64);
const STRIP_LINKS = memory.data(4 << 16, 64);

export let base: usize = 0;
/** Four bytes a place: its short link, then its long one. */
export let links: usize = 0;
/** The bytes that a short link goes by: four, or in a strip of smaller units three, as columns of numbers repeat. */
export let shortMask: u32 = 0;
let hashBits: u32 = 0;

/** Where a window's input starts. */
export function windowAt(window: u32): usize {
  return FIRST_WINDOW + window * WINDOW_BYTES + INPUT;
}

function enterWindow(window: u32): void {
  base = windowAt(window) - INPUT;
  links = base + LINKS;
  hashBits = WINDOW_HASH_BITS;
  shortMask = 0xffffffff;
}

/** Call once a window's dictionary is in place. */
export function indexWindow(window: u32, length: u32): void {
  enterWindow(window);
  memory.fill(HEADS, 0, 4 << WINDOW_HASH_BITS);
  for (let place = INPUT - length; place < INPUT - LONG; place++) link(base, links, headMask(), shortMask, place);
  memory.copy(base + KEPT_HEADS, HEADS, 4 << WINDOW_HASH_BITS);
}

export function useWindow(window: u32): void {
  enterWindow(window);
  memory.copy(HEADS, base + KEPT_HEADS, 4 << WINDOW_HASH_BITS);
}

/** The strip is in `OUTER`. */
export function useStrip(length: u32, unit: u32): void {
  base = OUTER - INPUT;
  links = STRIP_LINKS;
  hashBits = min(STRIP_HASH_BITS, 32 - clz(length));
  shortMask = unit === 4 ? 0xffffffff : 0xffffff;
  memory.fill(HEADS, 0, 4 << hashBits);
  store<u32>(STRIP_LINKS, 0);
}

export function headMask(): u32 {
  return (4 << hashBits) - 4;
}

/** Links a place, and returns its links. It takes this module's variables as arguments, so that they stay in registers. */
export function link(bytes: usize, ring: usize, heads: u32, first: u32, place: u32): u32 {
  const word = load<u64>(bytes + place);
  const short = ((((word as u32) & first) * 0x9e3779b1) >> (30 - STRIP_HASH_BITS)) & heads;
  const long = (((word * LONG_FACTOR) >> (62 - STRIP_HASH_BITS)) as u32) & heads;
  const both = (load<u16>(short, HEADS) as u32) | ((load<u16>(long, HEADS + 2) as u32) << 16);
  store<u32>(ring + 4 * (place & 0xffff), both);
  store<u16>(short, place, HEADS);
  store<u16>(long, place, HEADS + 2);
  return both;
}

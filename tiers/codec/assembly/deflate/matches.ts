// Finds the matches of a short input, in itself and in the dictionary that stands before it in its window.
// zlib and fflate index the whole dictionary on every call, which takes longer than the compression. A window keeps its.
import { MAX_DICTIONARY_BYTES, SHORT_BYTES, WINDOWS } from '../../format/limits';
import { MAX_MATCH } from './alphabet';

// Earlier places are found by their first four bytes, and by their first twelve. Most matches are long, and by twelve
// there are few to try. A place is an offset in the window, where 0 is none.
const SHORT: u32 = 4;
const LONG: u32 = 12;
const SHORT_TRIES = 6;
const LONG_TRIES = 10;
/** After a match of this length, no longer one is looked for at the next byte. */
const GOOD_ENOUGH: u32 = 32;
const HASH_BITS = 13;
const HEADS_BYTES = 2 * (2 << HASH_BITS);

/** A window: a dictionary that ends at `INPUT`, the input, two links for each place, and the dictionary's heads. */
const INPUT = 16 + MAX_DICTIONARY_BYTES;
const LINKS = INPUT + SHORT_BYTES + 64;
const KEPT_HEADS = LINKS + 4 * LINKS;
const WINDOW_BYTES = KEPT_HEADS + HEADS_BYTES;
const FIRST_WINDOW = memory.data(WINDOWS * WINDOW_BYTES, 64);
/** The latest place with each hash: those of the short ones, then of the long ones. */
const HEADS = memory.data(HEADS_BYTES, 64);

/** Four bytes each: a literal, or a match's length with its distance in the upper half. */
export const TOKENS: usize = memory.data(4 * SHORT_BYTES, 16);

let base: usize = 0;

/** Where a window's input starts. */
export function windowAt(window: u32): usize {
  return FIRST_WINDOW + window * WINDOW_BYTES + INPUT;
}

function shortHead(at: usize): usize {
  return HEADS + 2 * ((load<u32>(at) * 0x9e3779b1) >> (32 - HASH_BITS));
}

function longHead(at: usize): usize {
  const mixed = (load<u64>(at) ^ rotl(load<u64>(at, LONG - 8), 29)) * (((0x9e3779b9 as u64) << 32) | 0x7f4a7c15);
  return HEADS + HEADS_BYTES / 2 + 2 * ((mixed >> (64 - HASH_BITS)) as usize);
}

function insert(from: u32, to: u32): void {
  const window = base;
  for (let place = from; place < to; place++) {
    const short = inline.always(shortHead(window + place));
    const long = inline.always(longHead(window + place));
    store<u32>(window + 4 * place, (load<u16>(short) as u32) | ((load<u16>(long) as u32) << 16), LINKS);
    store<u16>(short, place);
    store<u16>(long, place);
  }
}

/** Call once a window's dictionary is in place. */
export function indexWindow(window: u32, length: u32): void {
  base = windowAt(window) - INPUT;
  memory.fill(HEADS, 0, HEADS_BYTES);
  insert(INPUT - length, INPUT - LONG);
  memory.copy(base + KEPT_HEADS, HEADS, HEADS_BYTES);
}

/** Follows a chain, and returns the token of the longest match if that is longer than `token`'s. */
function search(place: u32, first: u32, links: usize, tries: i32, most: u32, token: u32): u32 {
  const window = base;
  const at = window + place;
  let best = token;
  let left = tries;
  for (let from = first; from > 0 && left > 0; left--, from = load<u16>(links + 4 * from)) {
    const beyond = (best & 0xffff) - 3;
    if (load<u32>(window + from + beyond) !== load<u32>(at + beyond)) continue;
    if (place - from > (MAX_DICTIONARY_BYTES as u32)) break;
    let length: u32 = 0;
    for (let same: u32 = 16; same === 16 && length < most; length += same) {
      same = ctz(~i8x16.bitmask(i8x16.eq(v128.load(window + from + length), v128.load(at + length))));
    }
    length = min(length, most);
    if (length > (best & 0xffff)) best = length | ((place - from) << 16);
    if (length === most) break;
  }
  return best;
}

/** The token of the longest match at a place, or just `toBeat` if there is none longer. */
function longest(place: u32, end: u32, toBeat: u32): u32 {
  const most = min(MAX_MATCH, end - place);
  if (most <= toBeat) return toBeat;
  const at = base + place;
  const token = inline.always(search(place, load<u16>(longHead(at)), base + LINKS + 2, LONG_TRIES, most, toBeat));
  if ((token & 0xffff) >= LONG - 1) return token;
  return inline.always(search(place, load<u16>(shortHead(at)), base + LINKS, SHORT_TRIES, most, token));
}

/** Fills `TOKENS` for a window's input, and returns where they end. */
export function findMatches(window: u32, length: u32): usize {
  base = windowAt(window) - INPUT;
  memory.copy(HEADS, base + KEPT_HEADS, HEADS_BYTES);
  const end: u32 = INPUT + length;
  // Hashes reach past the end, and equal inputs must give equal bytes.
  v128.store(base + end, i8x16.splat(0));
  let tokens = TOKENS;
  for (let place: u32 = INPUT; place < end; tokens += 4) {
    let token = longest(place, end, SHORT - 1);
    insert(place, place + 1);
    // A literal is worth its byte if a longer match starts right after it.
    while (token > 0xffff && (token & 0xffff) < GOOD_ENOUGH) {
      const next = longest(place + 1, end, (token & 0xffff) + 1);
      if (next <= 0xffff) break;
      store<u32>(tokens, load<u8>(base + place++));
      tokens += 4;
      insert(place, place + 1);
      token = next;
    }
    const step = token > 0xffff ? token & 0xffff : 1;
    store<u32>(tokens, token > 0xffff ? token : load<u8>(base + place));
    insert(place + 1, place + step);
    place += step;
  }
  return tokens;
}

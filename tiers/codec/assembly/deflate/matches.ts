// Finds the matches of a strip in itself, and of a short input also in the dictionary that stands before it in its window.
// zlib and fflate index the whole dictionary on every call, which takes longer than the compression. A window keeps its.
import { MAX_DICTIONARY_BYTES, SHORT_BYTES, WINDOWS } from '../../format/limits';
import { PLANES } from '../memory';
import { MAX_MATCH } from './alphabet';
import { literalToken, matchToken } from './tokens';

// Each place is linked to the last one with the same first few bytes, and to the last with the same first eight. Most
// matches are long, and by eight there are few to try. A place is an offset from `base`, of which heads and links keep
// 16 bits. Input starts at `INPUT`, so 0 is out of reach until places wrap. After that a stale one only leads to bytes
// of the input that are compared in vain.
const SHORT: u32 = 4;
const LONG: u32 = 8;
const SHORT_TRIES = 6;
/** A match of three bytes does not pay from further back. */
const FARTHEST_THREE: u32 = 4096;
/** How far the long chain is followed. With this many, a strip comes out as short as from zlib's level 6. */
const STRIP_TRIES = 32;
const WINDOW_TRIES = 6;
/** After a match this long, the next place is not tried for a longer one. */
const GOOD_ENOUGH: u32 = 32;
const LONG_FACTOR = ((0x9e3779b1 as u64) << 32) | 0x85ebca87;
const WINDOW_HASH_BITS: u32 = 13;
const STRIP_HASH_BITS: u32 = 16;
/** Places are linked this many at a time, ahead of the search. A window's input is one batch. */
const BATCH: u32 = SHORT_BYTES;
/** A block ends with the batch that brings it to this many tokens. */
const BLOCK_TOKENS: u32 = 8192;

// A window is its bytes, then two links for each place, then the heads as they are after its dictionary.
const INPUT: u32 = MAX_DICTIONARY_BYTES + 16;
const LINKS: u32 = INPUT + SHORT_BYTES + 512;
const KEPT_HEADS: u32 = 5 * LINKS;
const WINDOW_BYTES = KEPT_HEADS + (4 << WINDOW_HASH_BITS);
const FIRST_WINDOW = memory.data(WINDOWS * WINDOW_BYTES, 64);
/** For each hash, the latest place with it as a short one, and as a long one. */
const HEADS = memory.data(4 << STRIP_HASH_BITS, 64);
const STRIP_LINKS = memory.data(4 << 16, 64);

export const TOKENS: usize = memory.data(4 * (BLOCK_TOKENS + BATCH + MAX_MATCH), 16);

let base: usize = 0;
let links: usize = 0;
let hashBits: u32 = 0;
let longTries = 0;
/** The bytes that a short link goes by: four in a window, and in a strip three, as pixels and columns of numbers repeat. */
let shortMask: u32 = 0;
/** The first place without a token, the first without links, and the end of the input. */
let next: u32 = 0;
let linked: u32 = 0;
let end: u32 = 0;

/** Where a window's input starts. */
export function windowAt(window: u32): usize {
  return FIRST_WINDOW + window * WINDOW_BYTES + INPUT;
}

function useWindow(window: u32): void {
  base = windowAt(window) - INPUT;
  links = base + LINKS;
  hashBits = WINDOW_HASH_BITS;
  longTries = WINDOW_TRIES;
  shortMask = 0xffffffff;
}

function link(from: u32, to: u32): void {
  const bytes = base;
  const ring = links;
  const mask: u32 = (4 << hashBits) - 4;
  const first = shortMask;
  for (let place = from; place < to; place++) {
    const word = load<u64>(bytes + place);
    const short = ((((word as u32) & first) * 0x9e3779b1) >> (30 - STRIP_HASH_BITS)) & mask;
    const long = (((word * LONG_FACTOR) >> (62 - STRIP_HASH_BITS)) as u32) & mask;
    store<u32>(
      ring + 4 * (place & 0xffff),
      (load<u16>(short, HEADS) as u32) | ((load<u16>(long, HEADS + 2) as u32) << 16),
    );
    store<u16>(short, place, HEADS);
    store<u16>(long, place, HEADS + 2);
  }
}

/** Call once a window's dictionary is in place. */
export function indexWindow(window: u32, length: u32): void {
  useWindow(window);
  memory.fill(HEADS, 0, 4 << WINDOW_HASH_BITS);
  link(INPUT - length, INPUT - LONG);
  memory.copy(base + KEPT_HEADS, HEADS, 4 << WINDOW_HASH_BITS);
}

/** Follows a chain. A match is a length, with its distance in the upper half. Returns `match` if none is longer. */
function search(at: usize, place: u32, chain: usize, tries: i32, most: u32, match: u32): u32 {
  let best = match;
  let last = at + (best & 0xffff) - 3;
  let wanted = load<u32>(last);
  for (let from = place & 0xffff, left = tries; left > 0; left--) {
    from = load<u16>(chain + 4 * from);
    const distance = (place - from) & 0xffff;
    if (distance - 1 >= (MAX_DICTIONARY_BYTES as u32)) break;
    if (load<u32>(last - distance) !== wanted) continue;
    let length: u32 = 0;
    for (let same: u32 = 16; same === 16 && length < most; length += same) {
      same = ctz(~i8x16.bitmask(i8x16.eq(v128.load(at - distance + length), v128.load(at + length))));
    }
    if (length >= most) return most | (distance << 16);
    if (length <= (best & 0xffff)) continue;
    if (best > 0xffff && inline.always(worth(length | (distance << 16))) <= inline.always(worth(best))) continue;
    best = length | (distance << 16);
    last = at + length - 3;
    wanted = load<u32>(last);
  }
  return best;
}

/** 1 if the place that a link leads to is within reach and starts with the same bytes of `mask`. */
function isAlike(at: usize, place: u32, from: u32, mask: u32): u32 {
  const back = (place - from - 1) & 0xffff;
  const difference = load<u32>(at - 1 - (back & (MAX_DICTIONARY_BYTES - 1))) ^ load<u32>(at);
  return u32(back < (MAX_DICTIONARY_BYTES as u32)) & u32((difference & mask) === 0);
}

/** About the bits that a match saves: four for each byte, and one less each time that its distance doubles. */
function worth(match: u32): u32 {
  return 4 * (match & 0xffff) + clz(match);
}

function start(length: u32): void {
  next = INPUT;
  linked = INPUT;
  end = INPUT + length;
  // Hashes reach past the end, and equal inputs must give equal bytes.
  store<u64>(base + end, 0);
}

export function startWindow(window: u32, length: u32): void {
  useWindow(window);
  memory.copy(HEADS, base + KEPT_HEADS, 4 << WINDOW_HASH_BITS);
  start(length);
}

/** The strip is in `PLANES`. */
export function startStrip(length: u32): void {
  base = PLANES - INPUT;
  links = STRIP_LINKS;
  hashBits = STRIP_HASH_BITS;
  longTries = STRIP_TRIES;
  shortMask = 0xffffff;
  memory.fill(HEADS, 0, 4 << STRIP_HASH_BITS);
  start(length);
}

export function isFinished(): bool {
  return next === end;
}

/** Adds the tokens that start before `stop`, and returns where they end. */
function parse(first: usize, stop: u32): usize {
  const bytes = base;
  const ring = links;
  const limit = end;
  const tries = longTries;
  const mask = shortMask;
  let tokens = first;
  let place = next;
  while (place < stop) {
    const most = min(MAX_MATCH, limit - place);
    let match = SHORT - 1;
    const both = load<u32>(ring + 4 * (place & 0xffff));
    const at = bytes + place;
    // One test without a branch passes over most places that have no match.
    const isShortAlike = inline.always(isAlike(at, place, both, mask));
    if (isShortAlike | inline.always(isAlike(at, place, both >> 16, 0xffffffff)) && most >= SHORT) {
      match = inline.always(search(at, place, ring + 2, tries, most, match));
      if (match <= 0xffff) match = inline.always(search(at, place, ring, SHORT_TRIES, most, match));
      const distance = (place - both) & 0xffff;
      if (match <= 0xffff && isShortAlike && distance <= FARTHEST_THREE) match |= distance << 16;
    }
    if (match <= 0xffff) {
      store<u32>(tokens, inline.always(literalToken(load<u8>(bytes + place++))));
      tokens += 4;
      continue;
    }
    // A literal is worth its byte if a better match starts right after it.
    while ((match & 0xffff) < GOOD_ENOUGH && place + 1 < stop) {
      const rest = min(MAX_MATCH, limit - place - 1);
      if (rest <= (match & 0xffff)) break;
      const later = inline.always(search(bytes + place + 1, place + 1, ring + 2, tries >> 1, rest, match & 0xffff));
      if (later <= 0xffff) break;
      if (inline.always(worth(later)) <= inline.always(worth(match)) + 2) break;
      store<u32>(tokens, inline.always(literalToken(load<u8>(bytes + place++))));
      tokens += 4;
      match = later;
    }
    store<u32>(tokens, inline.always(matchToken(match & 0xffff, match >> 16)));
    tokens += 4;
    place += match & 0xffff;
  }
  next = place;
  return tokens;
}

/** Fills `TOKENS` with those of the next block, and returns where they end. */
export function findMatches(): usize {
  let tokens = TOKENS;
  while (next < end && tokens < TOKENS + 4 * BLOCK_TOKENS) {
    const stop = min(end, linked + BATCH);
    link(linked, stop);
    linked = stop;
    tokens = parse(tokens, stop);
  }
  return tokens;
}

// Turns an input into literals and matches, greedily. The work goes by the number of tokens and not of bytes: only the
// places that it tries and the edges of matches are linked. In an image it tries whole pixels, and first of all the one
// before and the one above, so that flat areas need no links at all.
import { MAX_DICTIONARY_BYTES } from '../../format/limits';
import { MAX_MATCH } from './alphabet';
import { base, headMask, INPUT, link, links, shortMask, useStrip, useWindow } from './links';
import { repeatedBytes } from './runs';
import { literalToken, matchToken } from './tokens';

/** A match is a length, with its distance in the upper half. This is none, and any of four bytes is better. */
const NO_MATCH: u32 = 3;
/** A match of three bytes does not pay from further back. */
const FARTHEST_THREE: u32 = 4096;
/** A match at a likely distance that is this long is taken without a search. */
const GOOD_ENOUGH: u32 = 16;
/** How far a chain is followed: in text, further as matches get longer and so fewer, up to this. */
const MOST_TRIES: u32 = 16;
const PIXEL_TRIES: u32 = 4;
/** Of a long match in text, so many places at either end are linked. Later matches mostly start near an edge. */
const EDGE: u32 = 6;
const BLOCK_TOKENS: u32 = 8192;

export const TOKENS: usize = memory.data(4 * (BLOCK_TOKENS + 4), 16);

/** The bytes of a pixel or a sample, or 1, and of a row that is within reach, or 0. */
let unit: u32 = 0;
let row: u32 = 0;
/** The first place without a token, and the end of the input. */
let next: u32 = 0;
let end: u32 = 0;

/** About the bits that a match saves: four for each byte, and one less each time that its distance doubles. */
function worth(match: u32): u32 {
  return 4 * (match & 0xffff) + clz(match);
}

/** Returns `best`, unless the match at `distance` is better. */
function better(at: usize, distance: u32, most: u32, best: u32): u32 {
  const last = at + (best & 0xffff) - 3;
  if (load<u32>(last - distance) !== load<u32>(last)) return best;
  const length = inline.always(repeatedBytes(at, distance, most));
  if (length <= (best & 0xffff)) return best;
  const match = length | (distance << 16);
  return best !== NO_MATCH && inline.always(worth(match)) <= inline.always(worth(best)) ? best : match;
}

/** Follows the long links from `place`. */
function search(at: usize, place: u32, ring: usize, tries: u32, most: u32, match: u32): u32 {
  let best = match;
  for (let from = place & 0xffff, left = tries; left > 0; left--) {
    from = load<u16>(ring + 4 * from, 2);
    const distance = (place - from) & 0xffff;
    if (distance - 1 >= (MAX_DICTIONARY_BYTES as u32)) break;
    best = inline.always(better(at, distance, most, best));
  }
  return best;
}

/** Without a branch: 1 if the place that a link leads to is within reach and starts with the same bytes of `mask`. */
function isAlike(bytes: usize, place: u32, from: u32, mask: u32): u32 {
  const back = (place - from - 1) & 0xffff;
  const difference = load<u32>(bytes + place - 1 - (back & (MAX_DICTIONARY_BYTES - 1))) ^ load<u32>(bytes + place);
  return u32(back < (MAX_DICTIONARY_BYTES as u32)) & u32((difference & mask) === 0);
}

function start(length: u32, unitBytes: u32, rowBytes: u32): void {
  unit = unitBytes;
  row = rowBytes <= (MAX_DICTIONARY_BYTES as u32) ? rowBytes : 0;
  next = INPUT;
  end = INPUT + length;
  // Hashes reach past the end, and equal inputs must give equal bytes.
  store<u64>(base + end, 0);
}

export function startWindow(window: u32, length: u32): void {
  useWindow(window);
  start(length, 1, 0);
}

export function startStrip(length: u32, unitBytes: u32, rowBytes: u32): void {
  useStrip(length, unitBytes);
  start(length, unitBytes, rowBytes);
}

export function isFinished(): bool {
  return next === end;
}

function parse(step: u32): usize {
  const bytes = base;
  const ring = links;
  const heads = headMask();
  const mask = shortMask;
  const limit = end;
  let tokens = TOKENS;
  let from = next;
  // The unit that `from` is in.
  let place = from - ((from - INPUT) % step);
  // Four times a running mean of the matches' lengths.
  let lengths = 4 * MOST_TRIES;
  // The distance of the last match, if it may have been cut short.
  let unfinished: u32 = 0;
  while (from < limit && tokens < TOKENS + 4 * BLOCK_TOKENS) {
    if (step === 1) place = from;
    const at = bytes + from;
    const most = min(MAX_MATCH, limit - from);
    let match = NO_MATCH;
    if ((step > 1 || row > 0) && place > INPUT) {
      match = inline.always(better(at, step, most, match));
      if (row > 0 && place - INPUT >= row && (match & 0xffff) < most)
        match = inline.always(better(at, row, most, match));
    }
    if (unfinished > 0 && (match & 0xffff) < most) match = better(at, unfinished, most, match);
    unfinished = 0;
    if ((match & 0xffff) < GOOD_ENOUGH) {
      const both = inline.always(link(bytes, ring, heads, mask, place));
      if (inline.always(isAlike(bytes, place, both >> 16, 0xffffffff))) {
        const tries = step > 1 ? PIXEL_TRIES : min(MOST_TRIES, 1 + (lengths >> 3));
        match = inline.always(search(at, place, ring, tries, most, match));
      } else if (inline.always(isAlike(bytes, place, both, mask))) {
        const distance = (place - both) & 0xffff;
        const length = inline.always(repeatedBytes(at, distance, most));
        if (length > (match & 0xffff) || (length === match && distance <= FARTHEST_THREE))
          match = length | (distance << 16);
      }
    }
    if (match === NO_MATCH) {
      place += step;
      do {
        store<u32>(tokens, inline.always(literalToken(load<u8>(bytes + from++))));
        tokens += 4;
      } while (step > 1 && from < min(place, limit));
      continue;
    }

    // Since not all places are linked, a match may be found after its start. It takes back the literals that it covers.
    const distance = match >> 16;
    let length = match & 0xffff;
    for (; tokens > TOKENS && length < MAX_MATCH && from - distance > INPUT; tokens -= 4, from--, length++) {
      if (load<u32>(tokens - 4) !== inline.always(literalToken(load<u8>(bytes + from - 1 - distance)))) break;
    }
    store<u32>(tokens, inline.always(matchToken(length, distance)));
    tokens += 4;
    from += length;
    if (length === MAX_MATCH) unfinished = distance;
    lengths += length - (lengths >> 2);

    const after = from - ((from - place) % step);
    if (step === 1 || (after - place > 2 * step && distance !== step))
      inline.always(link(bytes, ring, heads, mask, place + step));
    if (step === 1 && after - place >= 2 * EDGE) {
      for (let i: u32 = 2; i < EDGE; i++) inline.always(link(bytes, ring, heads, mask, place + i));
      for (let i = EDGE; i > 1; i--) inline.always(link(bytes, ring, heads, mask, after - i));
    }
    if (step === 1 || after - place > step) inline.always(link(bytes, ring, heads, mask, after - step));
    place = after;
  }
  next = from;
  return tokens;
}

/** Fills `TOKENS` with those of the next block, and returns where they end. Text has a copy of the loop to itself. */
export function findMatches(): usize {
  return unit === 1 ? inline.always(parse(1)) : parse(unit);
}

// The SIMD form of ../../filters/pixels.ts, which defines the result.

import { runEnd } from '../deflate/runs';
import { OUTER, PLANES } from '../memory';
import { join, split } from './planes';
import { subtractEarlier } from './samples';
import { highWords, laneNumbers, lowWords, storeZipped } from './zip';

/** A tile of 16 by 16 bytes, half way to being turned: on its way in, and on its way out. */
const TILE_IN = memory.data(256, 64);
const TILE_OUT = memory.data(256, 64);
const HAS_ABOVE = memory.data(16, 16);

/** Adds the prediction to `residual`. `above` is the last to be known, so it is the last to be used. */
function restore(residual: v128, left: v128, above: v128, corner: v128): v128 {
  const median = i8x16.max_u(i8x16.min_u(left, corner), i8x16.min_u(i8x16.max_u(left, corner), above));
  return i8x16.sub(i8x16.add(i8x16.add(residual, left), above), median);
}

/** `left` and `above` are the distances to those neighbours. */
export function residualsAt(at: usize, left: usize, above: usize): v128 {
  const guess = restore(i8x16.splat(0), v128.load(at - left), v128.load(at - above), v128.load(at - above - left));
  return i8x16.sub(v128.load(at), guess);
}

/** Turns a plane into residuals where it is: backwards, as one long row, with its first column put right afterwards. */
function predictPlane(plane: usize, width: usize, rows: usize): void {
  for (let y: usize = 1; y < rows; y++) {
    store<u8>(OUTER + y, load<u8>(plane + y * width) - load<u8>(plane + (y - 1) * width));
  }
  let at = plane + width * rows;
  while (at >= plane + width + 16) {
    at -= 16;
    v128.store(at, inline.always(residualsAt(at, 1, width)));
  }
  while (at > plane + width) {
    at--;
    v128.store8_lane(at, residualsAt(at, 1, width), 0);
  }
  subtractEarlier<u8>(plane, width, 1);
  for (let y: usize = 1; y < rows; y++) store<u8>(plane + y * width, load<u8>(OUTER + y));
}

export function splitPixels(length: usize, channels: usize, width: usize): void {
  const count = length / channels;
  split(OUTER, PLANES, count, channels, channels >= 3);
  for (let plane = PLANES; plane < PLANES + length; plane += count) {
    if (runEnd(plane + 1, plane + count) === plane + count) memory.fill(plane + 1, 0, count - 1);
    else predictPlane(plane, width, count / width);
  }
}

/** The lanes that are inside the image, of the 16 from column `x`. */
function inside(x: isize, width: isize): v128 {
  const first = i8x16.splat(max<isize>(-x, 0) as i8);
  const end = i8x16.splat(max<isize>(min<isize>(width - x, 16), 0) as i8);
  return v128.andnot(i8x16.lt_s(laneNumbers(), end), i8x16.lt_s(laneNumbers(), first));
}

function loadRow(at: usize, x: isize, width: usize, isEdge: bool): v128 {
  return isEdge ? v128.and(v128.load(at), inside(x, width)) : v128.load(at);
}

function storeRow(at: usize, row: v128, x: isize, width: usize, isEdge: bool): void {
  v128.store(at, isEdge ? v128.bitselect(row, v128.load(at), inside(x, width)) : row);
}

function loadRows(tile: usize, y: usize, x: isize, width: usize, isEdge: bool): void {
  const at = tile + y * (width - 1);
  const a = inline.always(loadRow(at, x - y, width, isEdge));
  const b = inline.always(loadRow(at + (width - 1), x - y - 1, width, isEdge));
  const c = inline.always(loadRow(at + 2 * (width - 1), x - y - 2, width, isEdge));
  const d = inline.always(loadRow(at + 3 * (width - 1), x - y - 3, width, isEdge));
  inline.always(storeZipped(TILE_IN + 16 * y, a, b, c, d));
}

function storeRows(tile: usize, y: usize, x: isize, width: usize, isEdge: bool): void {
  const at = tile + y * (width - 1);
  const from = TILE_OUT + 4 * y;
  const ac0 = lowWords(v128.load(from), v128.load(from, 128));
  const ac1 = highWords(v128.load(from), v128.load(from, 128));
  const bd0 = lowWords(v128.load(from, 64), v128.load(from, 192));
  const bd1 = highWords(v128.load(from, 64), v128.load(from, 192));
  inline.always(storeRow(at, lowWords(ac0, bd0), x - y, width, isEdge));
  inline.always(storeRow(at + (width - 1), highWords(ac0, bd0), x - y - 1, width, isEdge));
  inline.always(storeRow(at + 2 * (width - 1), lowWords(ac1, bd1), x - y - 2, width, isEdge));
  inline.always(storeRow(at + 3 * (width - 1), highWords(ac1, bd1), x - y - 3, width, isEdge));
}

function loadTile(tile: usize, x: isize, width: usize, isEdge: bool): void {
  inline.always(loadRows(tile, 0, x, width, isEdge));
  inline.always(loadRows(tile, 4, x, width, isEdge));
  inline.always(loadRows(tile, 8, x, width, isEdge));
  inline.always(loadRows(tile, 12, x, width, isEdge));
}

function storeTile(tile: usize, x: isize, width: usize, isEdge: bool): void {
  inline.always(storeRows(tile, 0, x, width, isEdge));
  inline.always(storeRows(tile, 4, x, width, isEdge));
  inline.always(storeRows(tile, 8, x, width, isEdge));
  inline.always(storeRows(tile, 12, x, width, isEdge));
}

/** What is above each lane's next pixel: the lane before it, and for the first lane the last byte of `top`. */
function aboveOf(left: v128, top: v128, hasAbove: v128): v128 {
  const shifted = i8x16.shuffle(top, left, 15, 16, 17, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29, 30);
  return v128.and(shifted, hasAbove);
}

/**
 * Restores 16 rows where they are. A pixel needs its left neighbour, so one row cannot be vectorised. Sixteen can,
 * one to a lane, when each lags the one above by a pixel. So tiles are cut on the slant, and turned on their side.
 */
function restoreBand(band: usize, width: usize, hasAbove: v128): void {
  let left = i8x16.splat(0);
  let corner = i8x16.splat(0);
  for (let x: usize = 0; x < width + 15; x += 16) {
    const isEdge = x === 0 || x + 16 > width;
    if (isEdge) loadTile(band + x, x, width, true);
    else inline.always(loadTile(band + x, x, width, false));
    for (let i: usize = 0; i < 16; i += 4) {
      const from = TILE_IN + 4 * i;
      const top = band - width - 15 + x + i;
      const ac0 = lowWords(v128.load(from), v128.load(from, 128));
      const ac1 = highWords(v128.load(from), v128.load(from, 128));
      const bd0 = lowWords(v128.load(from, 64), v128.load(from, 192));
      const bd1 = highWords(v128.load(from, 64), v128.load(from, 192));
      const aboveA = inline.always(aboveOf(left, v128.load(top), hasAbove));
      const a = inline.always(restore(lowWords(ac0, bd0), left, aboveA, corner));
      const aboveB = inline.always(aboveOf(a, v128.load(top, 1), hasAbove));
      const b = inline.always(restore(highWords(ac0, bd0), a, aboveB, aboveA));
      const aboveC = inline.always(aboveOf(b, v128.load(top, 2), hasAbove));
      const c = inline.always(restore(lowWords(ac1, bd1), b, aboveC, aboveB));
      corner = inline.always(aboveOf(c, v128.load(top, 3), hasAbove));
      left = inline.always(restore(highWords(ac1, bd1), c, corner, aboveC));
      inline.always(storeZipped(TILE_OUT + 16 * i, a, b, c, left));
    }
    if (isEdge) storeTile(band + x, x, width, true);
    else inline.always(storeTile(band + x, x, width, false));
  }
}

export function joinPixels(length: usize, channels: usize, width: usize): void {
  const count = length / channels;
  const rows = count / width;
  // The last plane is often the alpha of an opaque image.
  const last = PLANES + length - count;
  const first = load<u8>(last);
  const isFlat = load<u8>(last + 1) === 0 && runEnd(last + 2, last + count) === last + count;
  // The planes are restored as one tall one, so that few lanes are idle even where a strip has few rows.
  for (let y: usize = 0; y < rows * (isFlat ? channels - 1 : channels); y += 16) {
    v128.store(HAS_ABOVE, i8x16.splat(-1));
    for (let lane = (rows - (y % rows)) % rows; lane < 16; lane += rows) store<u8>(HAS_ABOVE + lane, 0);
    restoreBand(PLANES + y * width, width, v128.load(HAS_ABOVE));
  }
  if (isFlat) memory.fill(last, first, count);
  join(PLANES, OUTER, count, channels, channels >= 3);
}

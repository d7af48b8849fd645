// Picks a binary's filter from its bytes, so that pixels with no stated width gain as much as any.

import type { Steps } from '../../platform/steps.js';
import { MAX_WIDTH } from '../format/limits.js';
import { kernel } from '../kernels/best.js';
import { type Filter, NO_FILTER } from './filter.js';
import { findRow, GOLDEN } from './rows.js';
import { isText } from './text.js';

/** A multiple of every pixel and sample size, so that a tile cut there stays aligned. */
const ALIGN = 24;
const TILE_ROW = 10 * ALIGN;
const TILE_ROWS = 8;
const MAX_TILES = 6;
/** A filter that takes this many bits a byte more than the best, on a third of the tiles, is not tried on the rest. */
const HOPELESS = 0.5;

/** Stacks a few small tiles from across the binary into one image, `across` bytes wide. */
function sampleTiles(bytes: Uint8Array, row: number, across: number): Uint8Array {
  const tiles = Math.min(MAX_TILES, 1 + (bytes.length >> 16));
  const spareRows = Math.floor(bytes.length / row) - TILE_ROWS;
  const sample = new Uint8Array(tiles * TILE_ROWS * across);
  for (let tile = 0; tile < tiles; tile++) {
    const top = Math.floor((spareRows * (tile + 0.5)) / tiles);
    const left = Math.floor(((((tile + 1) * GOLDEN) % 1) * (row - across)) / ALIGN) * ALIGN;
    for (let y = 0; y < TILE_ROWS; y++) {
      const from = (top + y) * row + left;
      sample.set(bytes.subarray(from, from + across), (tile * TILE_ROWS + y) * across);
    }
  }
  return sample;
}

/** Each filter worth trying, as a function of the row's length: it is tried on tiles and used on whole rows. */
function candidates(length: number, size: number, row: number): ((rowBytes: number) => Filter)[] {
  const found: ((rowBytes: number) => Filter)[] = [];
  const samples = (sampleSize: number, near: number, far: number): void => {
    if (length % sampleSize === 0) found.push(() => ({ kind: 'samples', size: sampleSize, near, far }));
  };
  if (size > 1) samples(size, 0, 0);
  for (const channels of [1, 2, 3, 4]) {
    const inRows = row > 0 && row % (size * channels) === 0;
    if (size === 1 && inRows && row / channels <= MAX_WIDTH) {
      found.push((rowBytes) => ({ kind: 'pixels', channels, width: rowBytes / channels }));
      continue;
    }
    samples(size, channels, 0);
    if (size > 1 && channels <= 2) samples(size, channels, channels);
    if (size > 1 && inRows) found.push((rowBytes) => ({ kind: 'samples', size, near: channels, far: rowBytes / size }));
  }
  if (size === 1) {
    // Wider samples often travel in a plain byte buffer.
    samples(2, 1, 0);
    samples(2, 1, 1);
    samples(2, 2, 0);
    samples(4, 1, 0);
    for (const near of [1, 3, 4]) {
      if (row > 0 && row % (2 * near) === 0)
        found.push((rowBytes) => ({ kind: 'samples', size: 2, near, far: rowBytes / 2 }));
    }
  }
  return found;
}

/** The best filter for a binary of at least `SECTION_BYTES`, whose elements are `size` bytes each. `numbers` may have its sides. */
export function* chooseFilter(bytes: Uint8Array, size: number, numbers?: readonly number[]): Steps<Filter> {
  if (size === 1 && isText(bytes)) return NO_FILTER;
  const { length } = bytes;
  const row = yield* findRow(bytes, size, 2 * ALIGN, TILE_ROWS, numbers);
  if (bytes.length !== length) return NO_FILTER;
  const across = row > 0 ? Math.min(TILE_ROW, row - (row % ALIGN)) : TILE_ROW;
  const sample = sampleTiles(bytes, row || TILE_ROW, across);

  const tile = TILE_ROWS * across;
  const third = Math.floor(sample.length / tile / 3) * tile;
  let makers = [(): Filter => NO_FILTER, ...candidates(length, size, row)];
  for (const bytes of third > 0 ? [sample.subarray(third, 2 * third), sample] : [sample]) {
    yield;
    const judged = makers
      .map((make) => ({
        make,
        cost: kernel().entropyBytes(bytes, make(across)) * (make(across) === NO_FILTER ? 0.97 : 1),
      }))
      .sort((a, b) => a.cost - b.cost);
    makers = judged.filter(({ cost }) => 8 * (cost - judged[0].cost) < HOPELESS * bytes.length).map(({ make }) => make);
    if (makers.length === 1) break;
  }
  return makers[0](row);
}

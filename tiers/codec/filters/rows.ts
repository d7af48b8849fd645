// Finds the length of a binary's rows from its bytes, and sooner if the value states its sides.
import type { Steps } from '../../platform/steps.js';
import { MAX_WIDTH } from '../format/limits.js';

/** Its multiples spread evenly over 0 to 1, however many are taken. */
export const GOLDEN = 0.6180339887;

const MAX_ROW = 4 * MAX_WIDTH;
/** Fetching a place from memory is most of the cost, so each gives a few samples, an odd number apart. */
const SAMPLES_A_SPOT = 4;
const SPACING = 3;
/** A row that is this many bits a sample rougher than the best, at first sight, is not looked at again. */
const HOPELESS = 0.75;
const FINALISTS = 6;
export const MAX_CHANNELS = 4;

/** How unlike the samples `lag` bytes apart are: the mean bit length of their difference, before `end`. */
function roughness(view: DataView, size: number, lag: number, end: number, spots: number): number {
  const span = SAMPLES_A_SPOT * SPACING * size;
  const places = Math.floor((end - span) / size);
  const stride = Math.floor(places * GOLDEN);
  let bits = 0;
  for (let spot = 0, place = stride; spot < spots; spot++, place = (place + stride) % places) {
    for (let at = place * size; at < place * size + span; at += SPACING * size) {
      let difference: number;
      if (size === 1) difference = view.getUint8(at) - view.getUint8(at + lag);
      else if (size === 2) difference = view.getInt16(at, true) - view.getInt16(at + lag, true);
      else difference = view.getInt32(at + size - 4, true) - view.getInt32(at + size - 4 + lag, true);
      bits += 32 - Math.clz32(Math.abs(difference));
    }
  }
  return bits / (spots * SAMPLES_A_SPOT);
}

/** Not nested: each new generator function makes hidden classes, which are garbage in V8's old generation. */
function* finalists(
  rows: number[],
  spots: number,
  judge: (row: number, spots: number) => number | undefined,
): Steps<number[]> {
  const judged: { row: number; cost: number }[] = [];
  for (const row of rows) {
    const cost = judge(row, spots);
    if (cost === undefined) return [];
    judged.push({ row, cost });
    yield;
  }
  return judged
    .sort((a, b) => a.cost - b.cost)
    .filter(({ cost }, i, [best]) => i < FINALISTS && cost < best.cost + HOPELESS)
    .map(({ row }) => row);
}

/** The rows of an image whose width and height are among `numbers`: with its channels interleaved, or in planes. */
function statedRows(length: number, size: number, numbers: readonly number[]): number[] {
  const rows = new Set<number>();
  for (const [i, width] of numbers.entries()) {
    for (const [j, height] of numbers.entries()) {
      const channels = length / (size * width * height);
      if (i !== j && Number.isInteger(channels) && channels <= MAX_CHANNELS)
        rows.add(length / height).add(width * size);
    }
  }
  return [...rows];
}

function divisorsOf(length: number): number[] {
  const divisors: number[] = [];
  for (let low = 1; low * low <= length; low++) {
    if (length % low === 0) divisors.push(low, length / low);
  }
  return divisors;
}

/** The likeliest length of a row in bytes: the divisor of the whole at which samples are most alike. Else 0. */
export function* findRow(
  bytes: Uint8Array,
  size: number,
  shortest: number,
  fewestRows: number,
  numbers: readonly number[] = [],
): Steps<number> {
  const { length } = bytes;
  const view = new DataView(bytes.buffer, bytes.byteOffset, length);
  const longest = Math.min(MAX_ROW, Math.floor(length / fewestRows));
  // Every row is judged at the same places, so that the detail of the image there cancels out.
  const judge = (row: number, spots: number): number | undefined =>
    // It may have been detached during a pause, which the caller reports.
    bytes.length === length ? roughness(view, size, row, length - longest, spots) : undefined;
  const fits = (row: number): boolean => row >= shortest && row <= longest && row % size === 0 && length % row === 0;
  const stated = statedRows(length, size, numbers).filter(fits);
  const possible = stated.length > 0 ? stated : divisorsOf(length).filter(fits);
  const spots = Math.min(32, 16 + (length >> 14));
  const rows = yield* finalists(possible, spots, judge);
  return (rows.length > 1 ? yield* finalists(rows, 6 * spots, judge) : rows)[0] ?? 0;
}

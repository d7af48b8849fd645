// Whether the parts of a value are better compressed together, as a page and its data are, or each with its own filter.
import { atOnce } from '../../platform/steps.js';
import { joinInto, totalLength } from '../format/bytes.js';
import { JOINED_SECTION_BYTES, MAX_DICTIONARY_BYTES, SECTION_BYTES } from '../format/limits.js';
import { kernel } from '../kernels/best.js';
import { chooseFilter } from './choose.js';
import { isText } from './text.js';

export interface Part {
  bytes: Uint8Array;
  /** 0 for the units of a string, which never have a section of their own. */
  elementSize: number;
}

/** More would make the step that copies them long. */
const MOST_JOINED_BYTES = 2 * 1024 * 1024;

/** Two pairs of neighbours stand for many: those a quarter and three quarters of the way through their bytes. */
function sampleOf(parts: Part[], total: number): Part[] {
  if (parts.length <= 4) return parts;
  const ends: number[] = [];
  for (const { bytes } of parts) ends.push((ends.at(-1) ?? 0) + bytes.length);
  const starts = [total / 4, (3 * total) / 4].map((place) => ends.findIndex((end) => end > place));
  return parts.filter((_, i) => starts.includes(i) || starts.includes(i - 1));
}

/** Compares estimates for the binaries that only a joined structure would hold. What it tries fits a strip. */
export function repeatEachOther(tree: Uint8Array, parts: Part[]): boolean {
  const joinable = parts.filter(
    ({ bytes: { length }, elementSize }) => elementSize > 0 && length >= SECTION_BYTES && length < JOINED_SECTION_BYTES,
  );
  const total = totalLength(joinable.map(({ bytes }) => bytes));
  if (total === 0 || total > MOST_JOINED_BYTES) return false;
  const tried = sampleOf(joinable, total);
  const pieces = [tree.subarray(-MAX_DICTIONARY_BYTES), ...tried.map(({ bytes }) => bytes)];
  const length = totalLength(pieces);
  // Where one part is nearly all, it has too little to repeat.
  if (pieces.some((piece) => piece.length > 0.95 * length)) return false;
  if (tried.every(({ bytes, elementSize }) => elementSize === 1 && isText(bytes))) return true;
  const together = kernel().matchedBytes(joinInto(kernel().inbox(length), pieces));
  let apart = kernel().matchedBytes(pieces[0]);
  for (const { bytes, elementSize } of tried) {
    const filtered = kernel().entropyBytes(bytes, atOnce(chooseFilter(bytes, elementSize)));
    apart += Math.min(filtered, kernel().matchedBytes(bytes));
  }
  return together < 0.97 * apart;
}

// Whether the parts of a value are better compressed together, as a page and its data are, or each with its own filter.
import { atOnce } from '../../platform/steps.js';
import { joinInto, totalLength } from '../format/bytes.js';
import { JOINED_SECTION_BYTES, MAX_DICTIONARY_BYTES, SECTION_BYTES } from '../format/limits.js';
import { kernel } from '../kernels/best.js';
import { chooseFilter } from './choose.js';

export interface Part {
  bytes: Uint8Array;
  /** 0 for the units of a string, which never have a section of their own. */
  elementSize: number;
}

/** The first few stand for all. With the tree's end, they fit a strip. */
const TRIED = 4;

/** Compares estimates for the binaries that only a joined structure would hold. */
export function repeatEachOther(tree: Uint8Array, parts: Part[]): boolean {
  const tried = parts
    .filter(
      ({ bytes: { length }, elementSize }) =>
        elementSize > 0 && length >= SECTION_BYTES && length < JOINED_SECTION_BYTES,
    )
    .slice(0, TRIED);
  const pieces = [tree.subarray(-MAX_DICTIONARY_BYTES), ...tried.map(({ bytes }) => bytes)];
  const length = totalLength(pieces);
  // Where one part is nearly all, it has too little to repeat.
  if (tried.length === 0 || pieces.some((piece) => piece.length > 0.95 * length)) return false;
  const together = kernel().matchedBytes(joinInto(kernel().inbox(length), pieces));
  let apart = kernel().matchedBytes(pieces[0]);
  for (const { bytes, elementSize } of tried) {
    const filtered = kernel().entropyBytes(bytes, atOnce(chooseFilter(bytes, elementSize)));
    apart += Math.min(filtered, kernel().matchedBytes(bytes));
  }
  return together < 0.97 * apart;
}

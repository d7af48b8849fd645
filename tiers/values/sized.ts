import { platform } from '#platform';
import { type Binary, bufferOf } from './binary.js';
import { BUFFER_BYTES, VIEW_BYTES } from './heap.js';

/** A value, with what it takes to keep it. */
export interface Sized {
  value: unknown;
  /** The memory that it holds alive, which includes all of any buffer that it has a view of, but for slabs. */
  bytes: number;
  /** Its size if each view had a buffer of its own length. */
  decodedBytes: number;
  /** Every binary in it. */
  binaries: Binary[];
  /** Whether it is known to be a tree of what JSON has, with objects in it, and not mostly arrays of floats. */
  isPlain?: boolean;
  /** Whether it is known to be a tree with no objects but plain ones, arrays and dates. */
  isSimple?: boolean;
  /** Whether it has an instance that holds what cannot be counted. It is then never kept hot. */
  isOpaque?: boolean;
}

/** Adds a value's binaries to what the rest of it takes on the heap. */
export function sized(value: unknown, heapBytes: number, binaries: Binary[]): Sized {
  let bytes = heapBytes + binaries.length * VIEW_BYTES;
  let viewed = 0;
  let retained = 0;
  if (binaries.length > 0) {
    for (const binary of binaries) viewed += binary.byteLength;
    for (const buffer of new Set(binaries.filter((binary) => !platform.isInSlab(binary)).map(bufferOf))) {
      bytes += BUFFER_BYTES;
      retained += buffer.byteLength;
    }
  }
  return { value, bytes: bytes + retained, decodedBytes: bytes + viewed, binaries };
}

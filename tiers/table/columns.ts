// Entries are numbered slots, from 1. Each fact about them is a column: an array indexed by slot.
import type { Discard } from '../memory/detach.js';
import { WORD } from '../values/heap.js';

/** The slot that stands for "no entry". */
export const NONE = 0;

type Column = Int32Array | Uint32Array | Uint8Array | Float32Array | Float64Array;

/** What one slot takes in these columns. */
export function bytesPerSlot(...columns: (Column | unknown[])[]): number {
  return columns.reduce((sum, column) => sum + (Array.isArray(column) ? WORD : column.BYTES_PER_ELEMENT), 0);
}

/** A copy of a column with room for slots up to `capacity`. With `discard`, the old one is freed at once. */
export function resized<T extends Column>(column: T, capacity: number, discard?: Discard): T {
  const copy = new (column.constructor as new (length: number) => T)(capacity + 1);
  copy.set(column.subarray(0, capacity + 1));
  discard?.(column.buffer);
  return copy;
}

/** The same for a plain array, which left to itself would grow by half and never shrink. */
export function resizedArray<T>(column: T[], capacity: number): T[] {
  const copy = new Array<T>(capacity + 1);
  for (let i = Math.min(capacity, column.length - 1); i >= 0; i--) copy[i] = column[i];
  return copy;
}

/** Something that keeps columns of its own beside a table's. */
export interface SlotOwner {
  /** What a slot takes in them. */
  readonly slotBytes: number;
  /** Slots now go up to `capacity`. None above it is in use. */
  resize(capacity: number, discard?: Discard): void;
  /** An entry has been renumbered. */
  move(from: number, to: number): void;
}

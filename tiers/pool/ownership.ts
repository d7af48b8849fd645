// Who may still be looking at a buffer. docs/leases.md states the rules; this file is their only record.
// It spans all caches and pools on the thread, since one buffer can be given to several.
import { type Binary, bufferOf } from '../values/binary.js';

interface Ownership {
  /** How many held values contain the buffer. */
  holders: number;
  /** The view that a pool last handed out. The buffer may be longer. */
  loan: Uint8Array | undefined;
}

/** A program that both imports and requires coldpack has two copies of this file. Change the symbol if the record's shape does. */
const RECORD = Symbol.for('coldpack.claims.1');
const record: { TAKEN: Ownership; claims: WeakMap<ArrayBufferLike, Ownership> } = Reflect.get(globalThis, RECORD) ?? {
  /** Someone outside may have the buffer, or a pool has it already: it cannot be given to a pool. */
  TAKEN: { holders: 0, loan: undefined },
  claims: new WeakMap(),
};
Reflect.defineProperty(globalThis, RECORD, { value: record });
const { TAKEN, claims: owners } = record;

/** Whether a binary is all of a plain buffer, or all that a pool lent of it. */
function isWhole(binary: Binary, ownership: Ownership | undefined): boolean {
  const buffer = bufferOf(binary) as ArrayBuffer;
  if (buffer[Symbol.toStringTag] !== 'ArrayBuffer' || buffer.resizable || binary.byteLength === 0) return false;
  if (ArrayBuffer.isView(binary) && binary.byteOffset > 0) return false;
  return binary.byteLength >= (ownership?.loan ?? buffer).byteLength;
}

/** Rules out recycling for good, or until a pool that has the buffer lends it again. */
export function markUnrecyclable(buffer: ArrayBufferLike): void {
  owners.set(buffer, TAKEN);
}

export function lend(view: Uint8Array): void {
  owners.set(view.buffer, { holders: 0, loan: view });
}

/** Notes that a value which was given up contains this binary. */
export function own(binary: Binary): void {
  const buffer = bufferOf(binary);
  const ownership = owners.get(buffer);
  if (ownership === TAKEN || !isWhole(binary, ownership)) markUnrecyclable(buffer);
  else if (ownership) ownership.holders++;
  else owners.set(buffer, { holders: 1, loan: undefined });
}

/** Undoes one `own`. True if nobody is left who could see the buffer. */
export function disown(buffer: ArrayBufferLike): buffer is ArrayBuffer {
  const ownership = owners.get(buffer);
  return ownership !== undefined && ownership !== TAKEN && --ownership.holders === 0;
}

/**
 * Whether a pool may take the buffer of a view that its user hands in. Without detaching, a view from
 * an earlier loan still works, so only the very view that was lent will do.
 */
export function mayRelease(view: ArrayBufferView, detaches: boolean): boolean {
  const ownership = owners.get(view.buffer);
  if (ownership && (ownership === TAKEN || ownership.holders > 0 || (!detaches && ownership.loan !== view)))
    return false;
  return isWhole(view, ownership);
}

// Who may still be looking at a buffer. docs/leases.md states the rules; this file is their only record.
// It spans all caches and pools on the thread, since one buffer can be given to several.
import { type Binary, bufferOf } from '../values/binary.js';

interface Claim {
  /** How many held values contain the buffer. */
  holders: number;
  /** The view that a pool last handed out. The buffer may be longer. */
  loan: Uint8Array | undefined;
}

/** A program that both imports and requires coldpack has two copies of this file. Rename this if `Claim` changes. */
const RECORD = Symbol.for('coldpack.claims.1');
const record: { TAKEN: Claim; claims: WeakMap<ArrayBufferLike, Claim> } = Reflect.get(globalThis, RECORD) ?? {
  /** Someone outside may have the buffer, or a pool has it already: it cannot be given to a pool. */
  TAKEN: { holders: 0, loan: undefined },
  claims: new WeakMap(),
};
Reflect.defineProperty(globalThis, RECORD, { value: record });
const { TAKEN, claims } = record;

/** Whether a binary is all of a plain buffer, or all that a pool lent of it. */
function isWhole(binary: Binary, claim: Claim | undefined): boolean {
  const buffer = bufferOf(binary) as ArrayBuffer;
  if (buffer[Symbol.toStringTag] !== 'ArrayBuffer' || buffer.resizable || binary.byteLength === 0) return false;
  if (ArrayBuffer.isView(binary) && binary.byteOffset > 0) return false;
  return binary.byteLength >= (claim?.loan ?? buffer).byteLength;
}

/** Rules out recycling for good, or until a pool that has the buffer lends it again. */
export function withhold(buffer: ArrayBufferLike): void {
  claims.set(buffer, TAKEN);
}

export function lend(view: Uint8Array): void {
  claims.set(view.buffer, { holders: 0, loan: view });
}

/** Notes that a value which was given up contains this binary. */
export function own(binary: Binary): void {
  const buffer = bufferOf(binary);
  const claim = claims.get(buffer);
  if (claim === TAKEN || !isWhole(binary, claim)) withhold(buffer);
  else if (claim) claim.holders++;
  else claims.set(buffer, { holders: 1, loan: undefined });
}

/** Undoes one `own`. True if nobody is left who could see the buffer. */
export function disown(buffer: ArrayBufferLike): buffer is ArrayBuffer {
  const claim = claims.get(buffer);
  return claim !== undefined && claim !== TAKEN && --claim.holders === 0;
}

/**
 * Whether a pool may take the buffer of a view that its user hands in. Without detaching, a view from
 * an earlier loan still works, so only the very view that was lent will do.
 */
export function mayRelease(view: ArrayBufferView, detaches: boolean): boolean {
  const claim = claims.get(view.buffer);
  if (claim && (claim === TAKEN || claim.holders > 0 || (!detaches && claim.loan !== view))) return false;
  return isWhole(view, claim);
}

// The two uses of detaching an ArrayBuffer: to take it from whoever still has a view, and to free it early.
import { isSlab } from '../platform/slab.js';

/** Below this, the garbage collector is cheaper than a message. */
export const WORTH_FREEING = 16 * 1024;

let sink: InstanceType<typeof MessageChannel>['port1'] | undefined;

/** Detaches a buffer and frees its memory now, rather than at some later collection. */
export function free(buffer: ArrayBufferLike, leastBytes: number = WORTH_FREEING): void {
  if (buffer.byteLength < leastBytes || isSlab(buffer) || typeof MessageChannel === 'undefined') return;
  if (!sink) {
    sink = new MessageChannel().port1;
    sink.close();
  }
  try {
    // A closed port takes the transfer and drops the message.
    sink.postMessage(null, [buffer as ArrayBuffer]);
  } catch {
    // It cannot be detached, so the garbage collector has it.
  }
}

/** Moves a buffer's memory to a new buffer and empties every view of the old one, if that can be done. */
export function move(buffer: ArrayBuffer): ArrayBuffer | undefined {
  try {
    const moved = structuredClone(buffer, { transfer: [buffer] });
    if (buffer.byteLength === 0) return moved;
    // Node 20 copies what it cannot detach. Later versions throw.
    free(moved);
  } catch {}
  return undefined;
}

/** What to do with a buffer that nobody needs any more. */
export type Discard = (buffer: ArrayBufferLike) => void;

export function discarder(detach: boolean): Discard {
  return detach ? free : () => {};
}

/** Where short-lived bytes come from, which are not zeroed and perhaps part of a larger buffer, and where any go. */
export interface Scratch {
  take(length: number): Uint8Array;
  discard: Discard;
}

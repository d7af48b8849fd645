// Short-lived bytes: blobs on their way in or out, and the structure of values.
import { platform } from '#platform';
import { free } from './detach.js';

const MIN_SCRATCH_USE = 128 * 1024;
const SCRATCH_BYTES = 4 * 1024 * 1024;

/**
 * Large temporaries vary in size, and allocating each anew leaves holes in the allocator's memory. So they take
 * turns with one buffer. It is held weakly, and costs nothing once the caches are idle.
 */
let scratch: WeakRef<ArrayBuffer> | undefined;
let isScratchLent = false;

/** Bytes that are not zeroed, and may be part of a larger buffer. `Discard` them at most once. */
export function temporary(length: number): Uint8Array {
  if (length < MIN_SCRATCH_USE || length > SCRATCH_BYTES) return platform.temporary(length);
  let buffer = scratch?.deref();
  if (buffer && isScratchLent) return platform.temporary(length);
  if (!buffer) {
    buffer = platform.temporary(SCRATCH_BYTES).buffer as ArrayBuffer;
    scratch = new WeakRef(buffer);
  }
  isScratchLent = true;
  return new Uint8Array(buffer, 0, length);
}

/** What to do with a buffer that nobody needs any more. */
export type Discard = (buffer: ArrayBufferLike) => void;

export function discarder(detach: boolean): Discard {
  return (buffer) => {
    if (buffer.byteLength === SCRATCH_BYTES && buffer === scratch?.deref()) isScratchLent = false;
    else if (detach) free(buffer);
  };
}

/** Gives the shared buffer up now, unless it is in use. */
export function dropScratch(discard: Discard): void {
  const buffer = isScratchLent ? undefined : scratch?.deref();
  if (!buffer) return;
  scratch = undefined;
  discard(buffer);
}

// Buffers that no caller sees: a value's packed structure, and the strips that go to other threads. They can always be
// recycled, so they come from the pool and go back to it, leases or not.
import { platform } from '#platform';
import { type Discard, type Scratch, WORTH_FREEING } from '../memory/detach.js';
import type { Pool } from './pool.js';

/** A larger share of what the pool may hold is not worth the entries that it would displace. */
const MOST_OF_POOL = 1 / 8;

/** A buffer goes back to the pool only if it fits in what is `free` of the budget, so that this evicts nothing. */
export function scratchOf(pool: Pool, free: () => number, discard: Discard): Scratch {
  const lent = new WeakSet<ArrayBufferLike>();
  return {
    take(length) {
      // A power of two, so that values of all sizes can share a few buffers.
      const size = 2 ** Math.ceil(Math.log2(length));
      if (length < WORTH_FREEING || size > MOST_OF_POOL * pool.maxBytes) return platform.temporary(length);
      const bytes = pool.take(size, true, false);
      lent.add(bytes.buffer);
      return bytes.subarray(0, length);
    },
    discard(buffer) {
      if (lent.delete(buffer) && buffer.byteLength <= free()) pool.recycle(buffer as ArrayBuffer);
      else discard(buffer);
    },
  };
}

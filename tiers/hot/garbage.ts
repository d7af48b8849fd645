import { platform } from '#platform';
import type { Discard } from '../platform/detach.js';

/** The garbage that may gather: this share of the budget, and no less than is worth a collection. */
const SHARE = 1 / 5;
const LEAST_BYTES = 12 * 1024 * 1024;
/** A collection takes time by the size of the heap, so there must also be this many bytes to free for each of those. */
const BUFFERS_A_HEAP_BYTE = 1.5;
const OBJECTS_A_HEAP_BYTE = 1 / 3;

/** Counts what the cache has left to the garbage collector, which does not know of the budget, and tells it when to run. */
export class Garbage {
  #limit = LEAST_BYTES;
  #bytes = 0;
  /** The size of heap whose collection these bytes would repay. */
  #worth = 0;

  readonly #discard: Discard;

  constructor(discard: Discard) {
    this.#discard = discard;
  }

  setBudget(maxBytes: number): void {
    this.#limit = Math.max(LEAST_BYTES, maxBytes * SHARE);
  }

  add(bytes: number, isHeap: boolean): void {
    this.#bytes += bytes;
    this.#worth += bytes / (isHeap ? OBJECTS_A_HEAP_BYTE : BUFFERS_A_HEAP_BYTE);
    if (this.#bytes < this.#limit) return;
    if (platform.collectSoon(this.#worth, this.#discard)) this.#bytes = this.#worth = 0;
    else this.#bytes -= this.#limit / 4;
  }
}

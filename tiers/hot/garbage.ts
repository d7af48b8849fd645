import { platform } from '#platform';
import type { Discard } from '../platform/detach.js';

/** The garbage that may gather: this share of the budget, and no less than is worth a collection. */
const SHARE = 1 / 5;
const LEAST_BYTES = 12 * 1024 * 1024;
/** A collection takes time by the size of the heap, so that may be at most this many times the garbage. */
const HEAP_A_BYTE = 3;
/** Of objects that only pass through, about this share outlives two scavenges, or is a string that V8 interns. */
const SURVIVING = 1 / 16;

/**
 * Counts the objects that the cache has left to the garbage collector, which does not know of the budget, and tells it
 * when to run. Buffers need no such count: V8 collects for each 64 MiB of them, and to do so sooner saves no memory.
 */
export class Garbage {
  #limit = LEAST_BYTES;
  #bytes = 0;
  #sinceAsked = 0;
  readonly #discard: Discard;

  constructor(discard: Discard) {
    this.#discard = discard;
  }

  setBudget(maxBytes: number): void {
    this.#limit = Math.max(LEAST_BYTES, maxBytes * SHARE);
  }

  add(bytes: number, isOld: boolean): void {
    const surviving = isOld ? bytes : bytes * SURVIVING;
    this.#bytes += surviving;
    this.#sinceAsked += surviving;
    if (this.#bytes < this.#limit || this.#sinceAsked < this.#limit / 4) return;
    this.#sinceAsked = 0;
    if (platform.collectSoon(HEAP_A_BYTE * this.#bytes, this.#discard)) this.#bytes = 0;
  }
}

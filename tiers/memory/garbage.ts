import { platform } from '#platform';
import type { Discard } from './detach.js';

/** The garbage that may gather: this share of the budget or of the ceiling, and no less than is worth a collection. */
const SHARE_OF_BUDGET = 1 / 5;
const SHARE_OF_CEILING = 1 / 40;
const LEAST_BYTES = 12 * 1024 * 1024;
/** A collection takes time by the size of the heap, so that may be at most this many times the garbage. */
const HEAP_A_BYTE = 3;
/** Of objects that only pass through, about this share outlives two scavenges, or is a string that V8 interns. */
const SURVIVING = 1 / 16;

/**
 * Counts the objects that the cache has left to the garbage collector, which does not know of the budget, and tells it
 * when to run. V8 collects for each 64 MiB of buffers by itself. Only under a ceiling is it worth doing so sooner.
 */
export class Garbage {
  /** Whether the process is so near its ceiling that a collection is worth any time. */
  isUrgent = false;
  #limit = LEAST_BYTES;
  #bytes = 0;
  #sinceAsked = 0;
  readonly #discard: Discard;
  readonly #maxRss: number | undefined;

  constructor(discard: Discard, maxRss: number | undefined) {
    this.#maxRss = maxRss;
    this.#discard = discard;
  }

  setBudget(maxBytes: number): void {
    this.#limit = Math.max(LEAST_BYTES, this.#maxRss ? this.#maxRss * SHARE_OF_CEILING : maxBytes * SHARE_OF_BUDGET);
  }

  /** Buffers, keys, and the cache's own objects. */
  addUnderCeiling(bytes: number): void {
    if (this.#maxRss) this.add(bytes, true);
  }

  add(bytes: number, isOld: boolean): void {
    const surviving = isOld ? bytes : bytes * SURVIVING;
    this.#bytes += surviving;
    this.#sinceAsked += surviving;
    if (this.#bytes < this.#limit || this.#sinceAsked < this.#limit / 4) return;
    this.#sinceAsked = 0;
    if (!this.isUrgent && (platform.heap()?.used ?? Infinity) > HEAP_A_BYTE * this.#bytes) return;
    this.#bytes = 0;
    this.prompt();
  }

  prompt(): void {
    try {
      // V8 starts to collect once buffers have grown by 64 MiB. One that is never written takes no memory.
      this.#discard(platform.ownBytes(65 * 1024 * 1024).buffer);
    } catch {
      // There was no room for it, which V8 only finds after it has collected.
    }
  }
}

import { Fifo } from '../../../tiers/platform/fifo.js';

/** The blobs of all reads in flight take up to this, unless one alone is larger. */
const TOTAL_BYTES = 16 * 1024 * 1024;
/** A read cannot know the length of its blob, so it gets this much, and asks again if that is too little. */
const USUAL_BYTES = 32 * 1024;
/** While few reads are in flight, each gets this much, which saves a large one the second trip. */
const GENEROUS_BYTES = TOTAL_BYTES / 8;

/** Shares out the memory for replies. Reads get theirs in order. */
export class Allowance {
  #free = TOTAL_BYTES;
  readonly #waiters = new Fifo<{ bytes: number; grant(bytes: number): void }>();

  /** The bytes that a read may ask for, which it must give back. */
  take(neededBytes: number): number | Promise<number> {
    const bytes = Math.max(neededBytes, this.#free > TOTAL_BYTES - 2 * GENEROUS_BYTES ? GENEROUS_BYTES : USUAL_BYTES);
    if (this.#waiters.first || !this.#fits(bytes)) return new Promise((grant) => this.#waiters.push({ bytes, grant }));
    this.#free -= bytes;
    return bytes;
  }

  give(bytes: number): void {
    this.#free += bytes;
    for (let next = this.#waiters.first; next && this.#fits(next.bytes); next = this.#waiters.first) {
      this.#free -= next.bytes;
      this.#waiters.shift()?.grant(next.bytes);
    }
  }

  #fits(bytes: number): boolean {
    return this.#free >= Math.min(bytes, TOTAL_BYTES);
  }
}

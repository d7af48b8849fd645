/** How many of the latest freed buffers are taken to have left holes. */
const HOLES = 20;
/** From this size on, malloc always maps a buffer by itself, so that freeing it leaves no hole. */
const MAPPED_BYTES = 32 * 1024 * 1024;

/**
 * An estimate of the freed memory that the process still has. When buffers of varying size are freed rather
 * than reused, malloc cannot refill their holes exactly, and cannot give them back to the system either.
 */
export class Holes {
  bytes = 0;
  #lastFreed = 0;

  /** Takes note of memory that goes back to the allocator, now or through the garbage collector. */
  noteFreed(size: number): void {
    // Within a page is the same size: a value's size includes its objects, which differ once it has been cold.
    const varies = size < MAPPED_BYTES && Math.abs(size - this.#lastFreed) >= 4096;
    this.bytes += (varies ? size : 0) - this.bytes / HOLES;
    this.#lastFreed = size;
  }
}

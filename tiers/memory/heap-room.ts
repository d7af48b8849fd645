// V8 ends the process when its heap is full, whatever the budget. So hot objects and strings have a limit of their own.
import { platform } from '#platform';

/** Hot values may fill the heap up to the first share, and may always have the second. */
const [MOST, LEAST] = [1 / 2, 1 / 16];
/** The heap is looked at again when they have grown by this much, or have come and gone by as much. */
const STEP_BYTES = 1024 * 1024;

export class HeapRoom {
  /** What hot objects and strings may take. */
  bytes = Infinity;
  #sinceLooked = 0;

  /** A value of this size is on the heap, beside the `hotBytes` that are there. */
  note(bytes: number, hotBytes: number): void {
    this.#sinceLooked += bytes;
    const heap = this.#sinceLooked >= STEP_BYTES && platform.heap();
    if (!heap) return;
    this.#sinceLooked = 0;
    this.bytes = Math.max(LEAST * heap.limit, hotBytes + MOST * heap.limit - heap.used);
  }
}

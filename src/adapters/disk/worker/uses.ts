// To note a use writes two pages, which costs more than the read did. So while reads are many, only those count whose
// entry is in the half of the folder that would leave first.
import type { Entries, Row } from './entries.js';

/** Up to this many uses in each period are all recorded. */
const [FREE_USES, PERIOD_MS] = [256, 500];
const MOST_WAITING = 4096;

/** The entries that have been read since the last transaction, in order. */
export class Uses {
  readonly waiting = new Set<number>();
  readonly #entries: Entries;
  #left = 0;
  #renewAt = 0;
  /** An entry that was last used after this is safe for now. */
  #safeAfter: number | undefined;

  constructor(entries: Entries) {
    this.#entries = entries;
  }

  note({ position, used }: Row): void {
    const time = performance.now();
    if (time > this.#renewAt) [this.#left, this.#renewAt, this.#safeAfter] = [FREE_USES, time + PERIOD_MS, undefined];
    if (this.#left-- <= 0) this.#safeAfter ??= this.#entries.halfway();
    if (used > (this.#safeAfter ?? Infinity)) return;
    this.waiting.delete(position);
    if (this.waiting.size < MOST_WAITING) this.waiting.add(position);
  }

  /** Within a transaction. */
  record(): void {
    let left = this.#entries.mostChanged;
    for (const position of this.waiting) {
      if (left-- === 0) return;
      this.waiting.delete(position);
      this.#entries.touch(position);
    }
  }
}

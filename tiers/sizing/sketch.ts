const COUNTERS_PER_ENTRY = 16;
export const MAX_COUNT = 15;
/** All counts halve after this many accesses for each entry, so that old uses count for less. */
const PERIOD = 16;

function counterOf(hash: number, row: number): number {
  const product = Math.imul(hash, 0x9e3779b1 + row * 0x1e3779ba);
  return product ^ (product >>> 16);
}

/** A count-min sketch of how often each key was seen lately, with two 4-bit counters in a byte. */
export class Sketch {
  /** At most: the table is a power of two. */
  static readonly SLOT_BYTES = COUNTERS_PER_ENTRY;
  #table = new Uint8Array(COUNTERS_PER_ENTRY);
  #accesses = 0;

  get bytes(): number {
    return this.#table.length;
  }

  resize(capacity: number): void {
    const old = this.#table;
    const length = 2 ** Math.ceil(Math.log2((Math.max(capacity, 2) * COUNTERS_PER_ENTRY) / 2));
    if (length === old.length) return;
    // Repeating the table keeps every estimate.
    this.#table = new Uint8Array(length);
    for (let at = 0; at < length; at += old.length) this.#table.set(old.subarray(0, length), at);
  }

  estimate(hash: number): number {
    let least = MAX_COUNT;
    for (let row = 0; row < 4; row++) least = Math.min(least, this.#count(counterOf(hash, row)));
    return least;
  }

  /** Whether one key has been seen more often than another, by more than `margin`. */
  outranks(hash: number, rival: number, margin: number = 0): boolean {
    return this.estimate(hash) > this.estimate(rival) + margin;
  }

  record(hash: number, entries: number): void {
    const table = this.#table;
    const least = this.estimate(hash);
    for (let row = 0; row < 4 && least < MAX_COUNT; row++) {
      const counter = counterOf(hash, row);
      // Only the lowest counters go up, which keeps collisions from inflating the rest.
      if (this.#count(counter) === least) table[(counter >>> 1) & (table.length - 1)] += 1 << ((counter & 1) * 4);
    }
    if (++this.#accesses < Math.max(PERIOD * entries, table.length >> 2)) return;
    this.#accesses >>= 1;
    for (let i = 0; i < table.length; i++) table[i] = (table[i] >> 1) & 0x77;
  }

  #count(counter: number): number {
    return (this.#table[(counter >>> 1) & (this.#table.length - 1)] >> ((counter & 1) * 4)) & MAX_COUNT;
  }
}

// Walks over all keys, during which the table may change. A copy of the keys would take as much memory as small
// entries do, so a snapshot lists slots, at four bytes each. The table does not know which snapshots are still in use.
import type { Discard } from '../memory/detach.js';
import { bytesPerSlot, NONE, resized, type SlotOwner } from './columns.js';
import type { RecencyList } from './recency.js';

/** It can be walked once, and skips the entries that have left. */
export interface Snapshot<K> extends Iterable<K> {
  /** Leaves out the keys that fail a test, all within this call. */
  narrow(test: (key: K) => boolean): void;
}

/** One of a chain. Once the table has been renumbered, it has each old slot's new one, or `NONE` if that was empty. */
interface Numbering {
  moves?: Int32Array;
  next?: Numbering;
}

export class Snapshots implements SlotOwner {
  /** For each entry, the number of the first snapshot that has it. 0 for an empty slot. */
  #firsts = new Uint32Array(1);
  readonly slotBytes: number = bytesPerSlot(this.#firsts);
  #taken = 0;
  /** Absent if no snapshot has been taken yet. */
  #numbering: Numbering | undefined;
  /** The moves of the renumbering that is in progress. */
  #moves: Int32Array | undefined;

  take<K>(order: RecencyList, keyAt: (slot: number) => K): Snapshot<K> {
    const [number, slots] = [++this.#taken, new Int32Array(order.size)];
    for (let i = 0, slot = order.newest; slot !== NONE; slot = order.older[slot]) slots[i++] = slot;
    this.#numbering ??= {};
    let numbering = this.#numbering;
    const isThere = (i: number): boolean => {
      for (; numbering.next; numbering = numbering.next) {
        for (let each = 0; each < slots.length; each++) slots[each] = numbering.moves?.[slots[each]] ?? NONE;
      }
      return this.#firsts[slots[i]] > 0 && this.#firsts[slots[i]] <= number;
    };
    return {
      narrow(test) {
        for (let i = 0; i < slots.length; i++) if (isThere(i) && !test(keyAt(slots[i]))) slots[i] = NONE;
      },
      *[Symbol.iterator]() {
        for (let i = 0; i < slots.length; i++) if (isThere(i)) yield keyAt(slots[i]);
      },
    };
  }

  added(slot: number): void {
    this.#firsts[slot] = this.#taken + 1;
  }

  removed(slot: number): void {
    this.#firsts[slot] = 0;
  }

  /** Runs a renumbering, which calls `move`. */
  renumber(work: () => void): void {
    if (this.#numbering) {
      this.#moves = new Int32Array(this.#firsts.length).map((_, slot) => this.#firsts[slot] && slot);
      this.#numbering = Object.assign(this.#numbering, { moves: this.#moves, next: {} }).next;
    }
    work();
    this.#moves = undefined;
  }

  move(from: number, to: number): void {
    if (this.#moves) this.#moves[from] = to;
    [this.#firsts[to], this.#firsts[from]] = [this.#firsts[from], 0];
  }

  resize(capacity: number, discard?: Discard): void {
    this.#firsts = resized(this.#firsts, capacity, discard);
  }
}

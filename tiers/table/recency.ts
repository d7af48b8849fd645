import type { Discard } from '../memory/detach.js';
import { bytesPerSlot, NONE, resized } from './columns.js';

/** Circular doubly linked lists in typed arrays. A list's head is a node that stands for no entry. */
export class Links {
  /** From a head: the newest node. From the oldest: the head. */
  older: Int32Array;
  newer: Int32Array;

  /** The nodes below `heads` are the heads of as many empty lists. */
  constructor(heads: number) {
    this.older = Int32Array.from({ length: heads }, (_, head) => head);
    this.newer = this.older.slice();
  }

  get slotBytes(): number {
    return bytesPerSlot(this.older, this.newer);
  }

  /** Puts `node` on the older side of `neighbour`: first in a list, if that is its head. */
  link(node: number, neighbour: number): void {
    const { older, newer } = this;
    const next = older[neighbour];
    older[node] = next;
    newer[node] = neighbour;
    newer[next] = node;
    older[neighbour] = node;
  }

  unlink(node: number): void {
    const { older, newer } = this;
    const before = newer[node];
    const after = older[node];
    older[before] = after;
    newer[after] = before;
  }

  /** Gives `to` the place of `from`. */
  move(from: number, to: number): void {
    this.link(to, from);
    this.unlink(from);
  }

  resize(capacity: number, discard?: Discard): void {
    this.older = resized(this.older, capacity, discard);
    this.newer = resized(this.newer, capacity, discard);
  }
}

/** Hands out slots and keeps them in order of use. */
export class RecencyList extends Links {
  size = 0;
  capacity = 0;
  /** Slots above this have never been used. */
  #highest = 0;
  /** Freed slots, chained through `older`. */
  #free = NONE;

  constructor() {
    super(1);
  }

  get newest(): number {
    return this.older[NONE];
  }

  get oldest(): number {
    return this.newer[NONE];
  }

  /** Takes a slot, as the newest. There must be room: `size < capacity`. */
  add(): number {
    let slot = this.#free;
    if (slot === NONE) slot = ++this.#highest;
    else this.#free = this.older[slot];
    this.link(slot, NONE);
    this.size++;
    return slot;
  }

  remove(slot: number): void {
    this.unlink(slot);
    this.older[slot] = this.#free;
    this.#free = slot;
    this.size--;
  }

  /** Makes a slot the newest. This is every hit's work, so `unlink` and `link` are written out. */
  touch(slot: number): void {
    const { older, newer } = this;
    const before = newer[slot];
    if (before === NONE) return;
    const after = older[slot];
    older[before] = after;
    newer[after] = before;
    const first = older[NONE];
    older[slot] = first;
    newer[first] = slot;
    newer[slot] = NONE;
    older[NONE] = slot;
  }

  /** Newest first. */
  slots(most: number = Infinity): number[] {
    const slots: number[] = [];
    for (let slot = this.newest; slot !== NONE && slots.length < most; slot = this.older[slot]) slots.push(slot);
    return slots;
  }

  /** Renumbers entries to fill the slots from 1 to `size`, so that the columns can shrink. */
  compact(moved: (from: number, to: number) => void): void {
    const vacant: number[] = [];
    for (let slot = this.#free; slot !== NONE; slot = this.older[slot]) if (slot <= this.size) vacant.push(slot);
    for (let from = this.newest, next = NONE; from !== NONE; from = next) {
      next = this.older[from];
      if (from <= this.size) continue;
      const to = vacant.pop() as number;
      this.move(from, to);
      moved(from, to);
    }
    this.#free = NONE;
    this.#highest = this.size;
  }

  override resize(capacity: number, discard?: Discard): void {
    super.resize(capacity, discard);
    this.capacity = capacity;
  }
}

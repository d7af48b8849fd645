import { bytesPerSlot, NONE, resized } from '../table/columns.js';
import type { SlotPolicy } from './policy.js';

/** Evicts any entry, each as likely as another. */
export class RandomPolicy implements SlotPolicy {
  /** The slots in use, with no gaps, and where each is among them. */
  #slots = new Int32Array(1);
  #places = new Int32Array(1);
  readonly slotBytes: number = bytesPerSlot(this.#slots, this.#places);
  #size = 0;

  added(slot: number): void {
    this.#put(slot, this.#size++);
  }

  accessed(): void {}

  removed(slot: number): void {
    this.#put(this.#slots[--this.#size], this.#places[slot]);
  }

  victim(spared: number): number {
    // Draws from one fewer if an entry is spared, and lets the last stand in for that one.
    const slot = this.#slots[Math.floor(Math.random() * (spared === NONE ? this.#size : this.#size - 1))];
    return slot === spared ? this.#slots[this.#size - 1] : slot;
  }

  move(from: number, to: number): void {
    this.#put(to, this.#places[from]);
  }

  resize(capacity: number): void {
    this.#slots = resized(this.#slots, capacity);
    this.#places = resized(this.#places, capacity);
  }

  #put(slot: number, place: number): void {
    this.#slots[place] = slot;
    this.#places[slot] = place;
  }
}

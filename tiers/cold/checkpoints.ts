import { BUFFER_BYTES, MAP_ENTRY_BYTES, VIEW_BYTES } from '../values/heap.js';

/** The checkpoints of the blobs that are very long or have been cropped, by slot. Other entries take nothing here. */
export class Checkpoints {
  bytes = 0;
  readonly #bySlot = new Map<number, Uint32Array>();

  at(slot: number): Uint32Array | undefined {
    return this.#bySlot.size === 0 ? undefined : this.#bySlot.get(slot);
  }

  bytesOf(slot: number): number {
    const checkpoints = this.at(slot);
    return checkpoints ? checkpoints.byteLength + BUFFER_BYTES + VIEW_BYTES + MAP_ENTRY_BYTES : 0;
  }

  /** For a slot that has none. */
  add(slot: number, checkpoints: Uint32Array): void {
    this.#bySlot.set(slot, checkpoints);
    this.bytes += this.bytesOf(slot);
  }

  remove(slot: number): void {
    if (!this.at(slot)) return;
    this.bytes -= this.bytesOf(slot);
    this.#bySlot.delete(slot);
  }

  move(from: number, to: number): void {
    const checkpoints = this.at(from);
    this.remove(from);
    if (checkpoints) this.add(to, checkpoints);
  }
}

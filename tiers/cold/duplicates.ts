import { bytesPerSlot, NONE, resized, type SlotOwner } from '../table/columns.js';
import { Links } from '../table/recency.js';
import { MAP_ENTRY_BYTES } from '../values/heap.js';

/** Which entries share a blob. They form a ring, and one of them is the blob's owner. */
export class Duplicates implements SlotOwner {
  readonly #rings = new Links(1);
  #hashes = new Int32Array(1);
  #owns = new Uint8Array(1);
  readonly slotBytes: number = this.#rings.slotBytes + bytesPerSlot(this.#hashes, this.#owns);
  /** The owner of the first blob with each hash. A different blob with the same hash goes unshared. */
  readonly #owners = new Map<number, number>();

  get bytes(): number {
    return this.#owners.size * MAP_ENTRY_BYTES;
  }

  candidate(hash: number): number {
    return this.#owners.get(hash) ?? NONE;
  }

  isOwner(slot: number): boolean {
    return this.#owns[slot] === 1;
  }

  /** The next entry round the ring. */
  next(slot: number): number {
    return this.#rings.older[slot];
  }

  start(slot: number, hash: number): void {
    this.#rings.older[slot] = this.#rings.newer[slot] = slot;
    this.#hashes[slot] = hash;
    this.#owns[slot] = 1;
    if (!this.#owners.has(hash)) this.#owners.set(hash, slot);
  }

  join(slot: number, owner: number): void {
    this.#rings.link(slot, owner);
    this.#hashes[slot] = this.#hashes[owner];
    this.#owns[slot] = 0;
  }

  /** Takes an entry out of its ring. Returns one that is left, which takes over if this was the owner. */
  leave(slot: number): number {
    const next = this.next(slot);
    const heir = next === slot ? NONE : next;
    this.#rings.unlink(slot);
    if (!this.isOwner(slot)) return heir;
    const hash = this.#hashes[slot];
    if (heir !== NONE) this.#owns[heir] = 1;
    if (this.#owners.get(hash) !== slot) return heir;
    if (heir === NONE) this.#owners.delete(hash);
    else this.#owners.set(hash, heir);
    return heir;
  }

  move(from: number, to: number): void {
    this.join(to, from);
    this.leave(from);
  }

  resize(capacity: number): void {
    this.#rings.resize(capacity);
    this.#hashes = resized(this.#hashes, capacity);
    this.#owns = resized(this.#owns, capacity);
  }
}

import type { Discard } from '../memory/detach.js';
import { Shelf } from '../shelves/shelf.js';
import { bytesPerSlot, resized } from './columns.js';
import { mix, stir } from './hash.js';

/** A block has its entry's slot, the key's length, and a byte for each character. */
const LENGTH = 4;
const TEXT = 5;
const STEP = 8;
const SHELF_BITS = 5;
const SHELF_MASK = (1 << SHELF_BITS) - 1;
const LONGEST = STEP * (SHELF_MASK + 1) - TEXT;

/**
 * The keys of cold entries, off the JavaScript heap. There, each would be copied by two collections, and once evicted
 * would stay as garbage until the heap had grown severalfold.
 */
export class KeyShelves {
  bytes = 0;
  /** For each slot that has a key here, its block's number and its shelf. */
  #addresses = new Uint32Array(1);
  readonly slotBytes: number = bytesPerSlot(this.#addresses);
  readonly #shelves: Shelf[] = [];

  /** False if the key is not one that can be kept here. */
  add(slot: number, key: string): boolean {
    const { length } = key;
    let units = length > LONGEST ? 256 : 0;
    for (let i = 0; i < length; i++) units |= key.charCodeAt(i);
    if (units > 255) return false;
    const number = Math.floor((TEXT + length - 1) / STEP);
    this.#shelves[number] ??= new Shelf(STEP * (number + 1));
    const shelf = this.#shelves[number];
    const block = shelf.count;
    try {
      shelf.reserve(1);
    } catch {
      return false;
    }
    this.#count(shelf, 1);
    const [page, at] = [shelf.page(block), shelf.offset(block)];
    for (let i = 0; i < LENGTH; i++) page[at + i] = slot >>> (8 * i);
    page[at + LENGTH] = length;
    for (let i = 0; i < length; i++) page[at + TEXT + i] = key.charCodeAt(i);
    this.#addresses[slot] = (block << SHELF_BITS) | number;
    return true;
  }

  keyAt(slot: number): string {
    const page = this.#page(slot);
    const at = this.#offset(slot);
    // Not through a `Buffer`: V8 makes a new hidden class for each one on a mapped page, in its old generation.
    return String.fromCharCode.apply(null, page.subarray(at + TEXT, at + TEXT + page[at + LENGTH]) as never);
  }

  /** What `hashString` gives for the key. */
  hash(slot: number, seed: number): number {
    const page = this.#page(slot);
    const at = this.#offset(slot);
    let hash = seed;
    for (let i = 0; i < page[at + LENGTH]; i++) hash = stir(hash, page[at + TEXT + i]);
    return mix(hash);
  }

  equals(slot: number, key: string): boolean {
    const page = this.#page(slot);
    const at = this.#offset(slot);
    if (page[at + LENGTH] !== key.length) return false;
    for (let i = key.length - 1; i >= 0; i--) if (page[at + TEXT + i] !== key.charCodeAt(i)) return false;
    return true;
  }

  /** The shelf's last block takes the place of the key's. */
  remove(slot: number): void {
    const address = this.#addresses[slot];
    const shelf = this.#shelves[address & SHELF_MASK];
    const page = this.#page(slot);
    const at = this.#offset(slot);
    this.#count(shelf, -1);
    const [last, from] = [shelf.page(shelf.count), shelf.offset(shelf.count)];
    page.set(last.subarray(from, from + shelf.blockBytes), at);
    this.#addresses[page[at] | (page[at + 1] << 8) | (page[at + 2] << 16) | (page[at + 3] << 24)] = address;
    shelf.trim();
  }

  resize(capacity: number, discard: Discard | undefined): void {
    this.#addresses = resized(this.#addresses, capacity, discard);
  }

  #page(slot: number): Uint8Array {
    return this.#shelves[this.#addresses[slot] & SHELF_MASK].page(this.#addresses[slot] >>> SHELF_BITS);
  }

  #offset(slot: number): number {
    return this.#shelves[this.#addresses[slot] & SHELF_MASK].offset(this.#addresses[slot] >>> SHELF_BITS);
  }

  #count(shelf: Shelf, blocks: number): void {
    this.bytes -= shelf.bytes;
    shelf.count += blocks;
    this.bytes += shelf.bytes;
  }
}

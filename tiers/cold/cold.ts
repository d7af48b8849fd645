import { platform } from '#platform';
import { readUint32, sameBytes } from '../codec/bytes.js';
import type { Blob } from '../codec/codec.js';
import type { Learner } from '../codec/dictionary.js';
import { NONE, resized, type SlotOwner } from '../columns.js';
import { type Discard, dropScratch } from '../temporaries.js';
import { MAP_ENTRY_BYTES } from '../values/heap.js';
import { Dictionaries } from './dictionaries.js';
import { Pages } from './pages.js';
import { Sharing } from './sharing.js';

const PREFAULT_STEP = 2 * 1024 * 1024;

/** The blobs: one for each cold entry, and for each hot entry that has been cold before. */
export class ColdTier implements SlotOwner {
  readonly slotBytes: number;
  readonly #pages: Pages;
  readonly #dictionaries = new Dictionaries();
  readonly #sharing: Sharing | undefined;
  readonly #discard: Discard;
  #first = new Uint32Array(1);
  /** 0 for an entry with no blob. */
  #length = new Uint32Array(1);
  #dictionary = new Uint8Array(1);

  constructor(dedupe: boolean, discard: Discard) {
    this.#pages = new Pages(discard, (slot, first) => this.#readdress(slot, first));
    this.#sharing = dedupe ? new Sharing() : undefined;
    this.#discard = discard;
    this.slotBytes = 9 + (dedupe ? Sharing.SLOT_BYTES : 0);
  }

  get bytes(): number {
    return this.#pages.bytes + this.#dictionaries.bytes + (this.#sharing?.bytes ?? 0);
  }

  /** The learner to encode with, if a blob made with it could be stored. */
  get learner(): Learner | undefined {
    const { learner } = this.#dictionaries;
    return this.#dictionaries.accepts(learner.current) ? learner : undefined;
  }

  setBudget(maxBytes: number): void {
    this.#dictionaries.learner.setBudget(maxBytes);
  }

  accepts(blob: Blob): boolean {
    return this.#dictionaries.accepts(blob.dictionary);
  }

  has(slot: number): boolean {
    return this.#length[slot] > 0;
  }

  /** An entry's share of the pages. A shared blob is charged to one of its entries. */
  bytesOf(slot: number): number {
    return this.#sharing?.isOwner(slot) === false ? 0 : this.#pages.blockBytes(this.#length[slot]);
  }

  /** What this tier would take with nothing in it but this blob. */
  bytesAlone({ bytes, dictionary }: Blob): number {
    const extra = (dictionary?.bytes.length ?? 0) + (this.#sharing ? MAP_ENTRY_BYTES : 0);
    return this.#pages.bytesAlone(bytes.length) + extra;
  }

  /** Stores a copy of a blob for an entry that has none. */
  add(slot: number, { bytes, dictionary }: Blob): void {
    // The checksum serves as the hash, cut down to a small integer.
    const hash = readUint32(bytes, bytes.length - 4) >>> 2;
    const owner = this.#sharing?.candidate(hash) ?? NONE;
    if (owner !== NONE && this.#dictionaries.at(this.#dictionary[owner]) === dictionary && this.#equals(owner, bytes)) {
      this.#first[slot] = this.#first[owner];
      this.#sharing?.join(slot, owner);
    } else {
      this.#first[slot] = this.#pages.write(bytes, slot);
      this.#sharing?.start(slot, hash);
    }
    this.#length[slot] = bytes.length;
    this.#dictionary[slot] = this.#dictionaries.use(dictionary);
  }

  /** A copy of an entry's blob. */
  read(slot: number): Blob {
    const bytes = this.#pages.read(this.#first[slot], this.#length[slot]);
    return { bytes, dictionary: this.#dictionaries.at(this.#dictionary[slot]) };
  }

  remove(slot: number): void {
    if (!this.has(slot)) return;
    this.#length[slot] = 0;
    this.#dictionaries.release(this.#dictionary[slot]);
    const heir = this.#sharing?.leave(slot) ?? NONE;
    if (heir === NONE) this.#pages.free(this.#first[slot]);
    else if (this.#sharing?.isOwner(heir)) this.#pages.setSlot(this.#first[heir], heir);
  }

  /**
   * Readies the pages for a large blob a step at a time, while `hasRoom` for a step, and then calls `add`.
   * Copying into memory that has never been touched is ten times slower, and would stall the event loop.
   */
  async prepare<T>(blob: Blob | undefined, hasRoom: (bytes: number) => boolean, add: () => T): Promise<T> {
    let ready = 0;
    try {
      while (blob && ready + PREFAULT_STEP < blob.bytes.length && hasRoom(2 * PREFAULT_STEP)) {
        ready += PREFAULT_STEP;
        this.#pages.prefault(ready);
        await platform.pause();
      }
    } catch {
      // `add` meets the same shortage, and reports it.
    }
    try {
      return add();
    } finally {
      if (ready > 0) this.#pages.dropSpare();
    }
  }

  /** Gives back all that no stored blob needs. */
  shed(): void {
    this.#pages.dropSpare();
    dropScratch(this.#discard);
    this.#dictionaries.learner.forget();
  }

  move(from: number, to: number): void {
    if (!this.has(from)) return;
    this.#first[to] = this.#first[from];
    this.#length[to] = this.#length[from];
    this.#dictionary[to] = this.#dictionary[from];
    this.#length[from] = 0;
    this.#sharing?.move(from, to);
    if (this.#sharing?.isOwner(to) !== false) this.#pages.setSlot(this.#first[to], to);
  }

  resize(capacity: number): void {
    this.#first = resized(this.#first, capacity);
    this.#length = resized(this.#length, capacity);
    this.#dictionary = resized(this.#dictionary, capacity);
    this.#sharing?.resize(capacity);
  }

  #equals(slot: number, bytes: Uint8Array): boolean {
    if (this.#length[slot] !== bytes.length) return false;
    const stored = this.read(slot).bytes;
    const equal = sameBytes(stored, bytes);
    this.#discard(stored.buffer);
    return equal;
  }

  #readdress(owner: number, first: number): void {
    let slot = owner;
    do {
      this.#first[slot] = first;
      slot = this.#sharing?.next(slot) ?? owner;
    } while (slot !== owner);
  }
}

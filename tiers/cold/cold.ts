import { platform } from '#platform';
import type { Blob, Codec } from '../codec/codec.js';
import type { Dictionary } from '../codec/deflate/dictionary.js';
import { CHECKSUM_BYTES, MAX_SHORT_BLOB, isLong as startsLong } from '../codec/format/blob.js';
import { readUint32, sameBytes } from '../codec/format/bytes.js';
import { STRIP_BYTES } from '../codec/format/limits.js';
import type { Source } from '../codec/format/long-blob.js';
import type { Allocate } from '../codec/structure/rebuild.js';
import type { Discard } from '../memory/detach.js';
import { type Meter, runYielding, type Steps } from '../platform/steps.js';
import { bytesPerSlot, NONE, resized, type SlotOwner } from '../table/columns.js';
import { MAP_ENTRY_BYTES } from '../values/heap.js';
import type { Known } from '../values/measure.js';
import type { Box, Crop } from '../values/region.js';
import type { Sized } from '../values/sized.js';
import { Checkpoints } from './checkpoints.js';
import { Dictionaries } from './dictionaries.js';
import { Draft } from './draft.js';
import { Duplicates } from './duplicates.js';
import { type Cursor, Pages } from './pages.js';

/** A blob on its way into the tier, or out of it. `discard` it when done. */
export type Encoded = Blob | Draft;

export function isLong(blob: Encoded): boolean {
  return blob instanceof Draft || startsLong(blob.bytes);
}

function* copyInto(draft: Draft, bytes: Uint8Array): Steps<undefined> {
  const end = bytes.length - CHECKSUM_BYTES;
  for (let at = 0; at < end; at += STRIP_BYTES) {
    draft.write(bytes.subarray(at, Math.min(end, at + STRIP_BYTES)));
    yield;
  }
  draft.write(bytes.subarray(end));
  draft.end();
}

/** The blobs: one for each cold entry, and for each hot entry that has been cold before. */
export class ColdTier implements SlotOwner {
  readonly slotBytes: number;
  readonly #codec: Codec;
  readonly #pages: Pages;
  readonly #dictionaries = new Dictionaries();
  readonly #checkpoints = new Checkpoints();
  readonly #duplicates: Duplicates | undefined;
  readonly #discard: Discard;
  #first = new Uint32Array(1);
  /** 0 for an entry with no blob. */
  #length = new Uint32Array(1);
  #dictionary = new Uint8Array(1);

  constructor(codec: Codec, dedupe: boolean, discard: Discard) {
    this.#codec = codec;
    this.#pages = new Pages((slot, first) => this.#readdress(slot, first));
    this.#duplicates = dedupe ? new Duplicates() : undefined;
    this.#discard = discard;
    this.slotBytes = bytesPerSlot(this.#first, this.#length, this.#dictionary) + (this.#duplicates?.slotBytes ?? 0);
  }

  get bytes(): number {
    return this.#pages.bytes + this.#dictionaries.bytes + this.#checkpoints.bytes + (this.#duplicates?.bytes ?? 0);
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

  /** An entry's share of the pages, and its checkpoints. A shared blob is charged to one of its entries. */
  bytesOf(slot: number): number {
    const blocks = this.#duplicates?.isOwner(slot) === false ? 0 : this.#pages.blockBytes(this.#length[slot]);
    return blocks + this.#checkpoints.bytesOf(slot);
  }

  /** What this tier would take with nothing in it but this blob. */
  bytesAlone(blob: Encoded): number {
    return blob instanceof Draft ? this.#bytesAlone(blob.length) : this.#bytesAlone(blob.bytes.length, blob.dictionary);
  }

  /** The same for an entry's blob. */
  bytesAloneOf(slot: number): number {
    const dictionary = this.#dictionaries.at(this.#dictionary[slot]);
    return this.#bytesAlone(this.#length[slot], dictionary) + this.#checkpoints.bytesOf(slot);
  }

  /** Unless it has to be `portable`, a short blob may depend on this tier's dictionary. */
  encode(decoded: Known, portable: boolean): Encoded {
    const { learner } = this.#dictionaries;
    const learns = !portable && this.#dictionaries.accepts(learner.current);
    const draft = new Draft(this.#pages, this.#discard);
    try {
      return this.#codec.encode(decoded, draft, learns ? learner : undefined) ?? draft;
    } catch (error) {
      draft.close();
      throw error;
    }
  }

  /** The result is portable. */
  async encodeAsync(decoded: Known & { isMostlyHeap: boolean }, meter?: Meter): Promise<Encoded> {
    // Packing its objects takes one step, and so did sizing them. It takes two pauses to be sure of a whole turn.
    if (decoded.isMostlyHeap) await platform.pause().then(() => platform.pause());
    return this.#drafted((draft) => this.#codec.encodeAsync(decoded, draft, meter));
  }

  /** Copies a long blob into the pages, a step at a time. */
  copyAsync({ bytes }: Blob): Promise<Encoded> {
    return this.#drafted((draft) => runYielding(copyInto(draft, bytes)));
  }

  /** A blob in one piece, which outlasts a draft. */
  whole(blob: Encoded): Blob {
    return blob instanceof Draft ? { bytes: this.#pages.copy(blob.first, blob.length) } : blob;
  }

  discard(blob: Encoded): void {
    if (blob instanceof Draft) blob.close();
    else this.#discard(blob.bytes.buffer);
  }

  /** Stores a blob for an entry that has none. */
  add(slot: number, blob: Encoded): void {
    const isDraft = blob instanceof Draft;
    const length = isDraft ? blob.length : blob.bytes.length;
    const dictionary = isDraft ? undefined : blob.dictionary;
    // The checksum serves as the hash, cut down to a small integer.
    const hash = (isDraft ? blob.checksum : readUint32(blob.bytes, length - CHECKSUM_BYTES)) >>> 2;
    const owner = this.#duplicates?.candidate(hash) ?? NONE;
    if (owner !== NONE && this.#equals(owner, blob)) {
      this.#first[slot] = this.#first[owner];
      this.#duplicates?.join(slot, owner);
    } else {
      if (isDraft) this.#pages.setSlot(blob.first, slot);
      this.#first[slot] = isDraft ? blob.first : this.#pages.write(blob.bytes, slot);
      this.#duplicates?.start(slot, hash);
    }
    this.#length[slot] = length;
    if (isDraft && blob.checkpoints) this.#checkpoints.add(slot, blob.checkpoints);
    this.#dictionary[slot] = this.#dictionaries.use(dictionary);
  }

  /** A copy of an entry's blob. */
  read(slot: number): Blob {
    const bytes = this.#pages.copy(this.#first[slot], this.#length[slot]);
    return { bytes, dictionary: this.#dictionaries.at(this.#dictionary[slot]) };
  }

  decode(slot: number, allocate: Allocate): Sized {
    if (this.#length[slot] <= MAX_SHORT_BLOB) return this.#codec.decode(this.read(slot), allocate);
    return this.#withSource(slot, (source) => this.#codec.decode(source, allocate));
  }

  /** Crops an entry's blob, or gives `undefined` if it has to be decoded whole. Without checkpoints, it verifies all of it. */
  crop(slot: number, box: Box): Crop | undefined {
    if (this.#length[slot] <= MAX_SHORT_BLOB && !isLong(this.read(slot))) return undefined;
    const kept = this.#checkpoints.at(slot);
    const checkpoints = kept ?? this.#withSource(slot, (source) => this.#codec.checkpointsOf(source));
    const crop = this.#withSource(slot, (source) => this.#codec.crop(source, checkpoints, box));
    if (crop && !kept) this.#checkpoints.add(slot, checkpoints);
    return crop;
  }

  /** The entry's next crop is then like its first. */
  dropCheckpoints(slot: number): void {
    this.#checkpoints.remove(slot);
  }

  /** It reads the blob that the entry has now, whatever becomes of the entry. */
  async decodeAsync(slot: number, allocate: Allocate, meter: Meter): Promise<Sized> {
    if (this.#length[slot] <= MAX_SHORT_BLOB) return this.#codec.decodeAsync(this.read(slot), allocate, meter);
    const cursor = this.#pages.open(this.#first[slot]);
    try {
      return await this.#codec.decodeAsync(this.#sourceAt(cursor, slot), allocate, meter);
    } finally {
      this.#pages.close(cursor);
    }
  }

  remove(slot: number): void {
    if (!this.has(slot)) return;
    this.#length[slot] = 0;
    this.#checkpoints.remove(slot);
    this.#dictionaries.release(this.#dictionary[slot]);
    const heir = this.#duplicates?.leave(slot) ?? NONE;
    if (heir === NONE) this.#pages.free(this.#first[slot]);
    else if (this.#duplicates?.isOwner(heir)) this.#pages.setSlot(this.#first[heir], heir);
  }

  /** Gives back all that no stored blob needs. */
  freeUnused(): void {
    this.#pages.dropSpare();
    this.#dictionaries.learner.forget();
  }

  move(from: number, to: number): void {
    if (!this.has(from)) return;
    this.#first[to] = this.#first[from];
    this.#length[to] = this.#length[from];
    this.#dictionary[to] = this.#dictionary[from];
    this.#length[from] = 0;
    this.#checkpoints.move(from, to);
    this.#duplicates?.move(from, to);
    if (this.#duplicates?.isOwner(to) !== false) this.#pages.setSlot(this.#first[to], to);
  }

  resize(capacity: number, discard?: Discard): void {
    this.#first = resized(this.#first, capacity, discard);
    this.#length = resized(this.#length, capacity, discard);
    this.#dictionary = resized(this.#dictionary, capacity, discard);
    this.#duplicates?.resize(capacity);
  }

  #bytesAlone(length: number, dictionary?: Dictionary): number {
    return this.#pages.bytesAlone(length) + (dictionary?.bytes.length ?? 0) + (this.#duplicates ? MAP_ENTRY_BYTES : 0);
  }

  async #drafted(write: (draft: Draft) => Promise<Blob | undefined>): Promise<Encoded> {
    const draft = new Draft(this.#pages, this.#discard);
    try {
      return (await write(draft)) ?? draft;
    } catch (error) {
      draft.close();
      throw error;
    }
  }

  #withSource<T>(slot: number, read: (source: Source) => T): T {
    const cursor = this.#pages.open(this.#first[slot]);
    try {
      return read(this.#sourceAt(cursor, slot));
    } finally {
      this.#pages.close(cursor);
    }
  }

  #sourceAt(cursor: Cursor, slot: number): Source {
    return {
      length: this.#length[slot],
      byte: () => this.#pages.readByte(cursor),
      read: (target) => this.#pages.read(cursor, target),
      skip: (length) => this.#pages.skip(cursor, length),
    };
  }

  #equals(slot: number, blob: Encoded): boolean {
    const [stored, whole] = [this.read(slot), this.whole(blob)];
    const equal = stored.dictionary === whole.dictionary && sameBytes(stored.bytes, whole.bytes);
    this.discard(stored);
    if (whole !== blob) this.discard(whole);
    return equal;
  }

  #readdress(owner: number, first: number): void {
    let slot = owner;
    do {
      this.#first[slot] = first;
      slot = this.#duplicates?.next(slot) ?? owner;
    } while (slot !== owner);
  }
}

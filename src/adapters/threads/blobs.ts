import { free } from '../../../tiers/memory/detach.js';
import type { SharedKey } from '../../../tiers/shared/contract.js';
import { bytesPerSlot, NONE, resized, resizedArray, type SlotOwner } from '../../../tiers/table/columns.js';
import { Entries } from '../../../tiers/table/entries.js';
import { Tags } from '../../../tiers/table/tags.js';
import { BUFFER_BYTES, HEAP_NUMBER, literalBytes, MAP_ENTRY_BYTES, VIEW_BYTES } from '../../../tiers/values/heap.js';
import { keyBytes } from '../../../tiers/values/keys.js';

export interface Entry {
  blob: Uint8Array;
  tags: readonly string[];
  expiresAt: number;
  stamp: number;
}

/** What a key takes in a `Map`, with a record of up to six fields. That is more than a key or a tag takes in a table. */
export function recordBytes(key: SharedKey): number {
  return keyBytes(key) + MAP_ENTRY_BYTES + literalBytes(6) + 2 * HEAP_NUMBER;
}

export function blobBytes(blob: Uint8Array): number {
  return BUFFER_BYTES + VIEW_BYTES + blob.length;
}

/** Frees even a small blob at once: one that has lived in the hub would wait for a full collection. */
export function discard(blob: Uint8Array): void {
  free(blob.buffer, 0);
}

const PAGE_SLOTS = 1024;

/** A hub's blobs, in the same kind of table as a cache's entries. */
export class Blobs implements SlotOwner {
  #blobs: (Uint8Array | undefined)[] = [];
  #stamps = new Float64Array(1);
  /** The stamp from which each value is known: that of its load's claim, or else its own. */
  #births = new Float64Array(1);
  readonly slotBytes: number = bytesPerSlot(this.#blobs, this.#stamps, this.#births);
  #blobBytes = 0;
  readonly #entries: Entries<SharedKey>;
  readonly #tags: Tags;

  constructor() {
    this.#entries = new Entries(free);
    this.#tags = new Tags(free);
    this.#entries.allowExpiry();
    for (const owner of [this, this.#tags]) this.#entries.attach(owner);
  }

  get size(): number {
    return this.#entries.size;
  }

  get bytes(): number {
    return this.#blobBytes + this.#entries.bytes + this.#tags.bytes;
  }

  /** Makes a key's entry the newest, or removes it if it has expired. */
  use(key: SharedKey, now: number): Entry | undefined {
    const slot = this.#entries.find(key);
    const [blob, expiresAt] = [this.#blobs[slot], this.#entries.expiresAt(slot)];
    if (!blob) return undefined;
    if (expiresAt <= now) return void this.#remove([slot]);
    this.#entries.order.touch(slot);
    return { blob, expiresAt, tags: this.#tags.of(slot), stamp: this.#stamps[slot] };
  }

  /** It goes down the slots, as entries do when they are renumbered, so that a walk in pages misses none. */
  page(from: number = Infinity): { keys: SharedKey[]; slot: number } {
    const [keys, start] = [[] as SharedKey[], Math.min(from, this.#blobs.length)];
    let slot = start;
    for (; slot > Math.max(0, start - PAGE_SLOTS); slot--) if (this.#blobs[slot]) keys.push(this.#entries.keyAt(slot));
    return { keys, slot };
  }

  stampOf(key: SharedKey): number | undefined {
    const slot = this.#entries.find(key);
    return slot === NONE ? undefined : this.#stamps[slot];
  }

  bornAt(key: SharedKey): number | undefined {
    const slot = this.#entries.find(key);
    return slot === NONE ? undefined : this.#births[slot];
  }

  restamp(key: SharedKey, stamp: number): void {
    this.#stamps[this.#entries.find(key)] = stamp;
  }

  /** For a key that has no entry. */
  add(key: SharedKey, { blob, tags, expiresAt, stamp }: Entry, birth: number): void {
    const slot = this.#entries.add(key, false);
    this.#entries.describe(slot, 0, expiresAt);
    this.#blobs[slot] = blob;
    this.#stamps[slot] = stamp;
    this.#births[slot] = birth;
    this.#blobBytes += blobBytes(blob);
    this.#tags.add(slot, tags);
  }

  remove(key: SharedKey): void {
    const slot = this.#entries.find(key);
    if (slot !== NONE) this.#remove([slot]);
  }

  removeOldest(): void {
    this.#remove([this.#entries.order.oldest]);
  }

  removeTagged(tag: string): void {
    this.#remove(this.#tags.slotsWith(tag));
  }

  resize(capacity: number): void {
    this.#blobs = resizedArray(this.#blobs, capacity);
    this.#stamps = resized(this.#stamps, capacity, free);
    this.#births = resized(this.#births, capacity, free);
  }

  move(from: number, to: number): void {
    [this.#blobs[to], this.#blobs[from]] = [this.#blobs[from], undefined];
    this.#stamps[to] = this.#stamps[from];
    this.#births[to] = this.#births[from];
  }

  #remove(slots: number[]): void {
    for (const slot of slots) {
      const blob = this.#blobs[slot] as Uint8Array;
      this.#blobBytes -= blobBytes(blob);
      discard(blob);
      this.#blobs[slot] = undefined;
      this.#tags.remove(slot);
      this.#entries.remove(slot);
    }
    if (!this.#entries.isSparse) return;
    this.#entries.compact();
    this.#entries.shrink();
  }
}

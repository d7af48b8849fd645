import { free } from '../../../tiers/memory/detach.js';
import type { SharedKey } from '../../../tiers/shared/contract.js';
import {
  BUFFER_BYTES,
  HEAP_NUMBER,
  literalBytes,
  MAP_ENTRY_BYTES,
  stringBytes,
  VIEW_BYTES,
} from '../../../tiers/values/heap.js';

export interface Entry {
  readonly key: SharedKey;
  readonly blob: Uint8Array;
  readonly expiresAt: number;
  stamp: number;
  older: Entry | undefined;
  newer: Entry | undefined;
}

/** What a key takes in a `Map`, with a record of up to six fields. */
export function recordBytes(key: SharedKey): number {
  const keyBytes = typeof key === 'string' ? stringBytes(key) : HEAP_NUMBER;
  return keyBytes + MAP_ENTRY_BYTES + literalBytes(6) + 2 * HEAP_NUMBER;
}

export function entryBytes(key: SharedKey, blob: Uint8Array): number {
  return recordBytes(key) + BUFFER_BYTES + VIEW_BYTES + blob.length;
}

/** Frees even a small blob at once: one that has lived in the hub would wait for a full collection. */
export function discard(blob: Uint8Array): void {
  free(blob.buffer, 0);
}

/** A hub's blobs, in the order of their use. */
export class Blobs {
  bytes = 0;
  oldest: Entry | undefined;
  #newest: Entry | undefined;
  readonly #entries = new Map<SharedKey, Entry>();

  get size(): number {
    return this.#entries.size;
  }

  find(key: SharedKey): Entry | undefined {
    return this.#entries.get(key);
  }

  /** For a key that has no entry. */
  add(key: SharedKey, blob: Uint8Array, expiresAt: number, stamp: number): void {
    const entry = { key, blob, expiresAt, stamp, older: undefined, newer: undefined };
    this.#entries.set(key, entry);
    this.#append(entry);
    this.bytes += entryBytes(key, blob);
  }

  touch(entry: Entry): void {
    this.#unlink(entry);
    this.#append(entry);
  }

  remove(key: SharedKey): void {
    const entry = this.#entries.get(key);
    if (!entry) return;
    this.#entries.delete(key);
    this.#unlink(entry);
    this.bytes -= entryBytes(key, entry.blob);
    discard(entry.blob);
  }

  #append(entry: Entry): void {
    entry.older = this.#newest;
    entry.newer = undefined;
    if (this.#newest) this.#newest.newer = entry;
    else this.oldest = entry;
    this.#newest = entry;
  }

  #unlink({ older, newer }: Entry): void {
    if (older) older.newer = newer;
    else this.oldest = newer;
    if (newer) newer.older = older;
    else this.#newest = older;
  }
}

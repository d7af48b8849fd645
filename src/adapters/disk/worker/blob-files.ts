import { closeSync, existsSync, mkdirSync, opendirSync, openSync, readSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { handOver, removeFile } from './files.js';

const BLOCK_BYTES = 4096;

/** What a file of this length takes, with its name. */
export function fileBytes(length: number): number {
  return Math.ceil(length / BLOCK_BYTES) * BLOCK_BYTES + 64;
}

/** The large blobs. They are numbered in order, and written only under the index's lock. */
export class BlobFiles {
  readonly #folder: string;

  constructor(path: string) {
    this.#folder = join(path, 'coldpack-blobs');
  }

  write(number: number, blob: Uint8Array): void {
    if (!existsSync(this.#folder)) {
      mkdirSync(this.#folder, { mode: 0o700 });
      handOver(this.#folder);
    }
    try {
      writeFileSync(this.#path(number), blob, { mode: 0o600 });
      handOver(this.#path(number));
    } catch (error) {
      this.remove(number);
      throw error;
    }
  }

  /** Undefined if the file is missing, too short or unreadable. */
  read(number: number, length: number): Uint8Array | undefined {
    let file: number | undefined;
    try {
      file = openSync(this.#path(number), 'r');
      const blob = Buffer.allocUnsafeSlow(length);
      for (let at = 0, count = 0; at < length; at += count) {
        count = readSync(file, blob, at, length - at, at);
        if (count === 0) return undefined;
      }
      return blob;
    } catch {
      return undefined;
    } finally {
      if (file !== undefined) closeSync(file);
    }
  }

  remove(number: number): void {
    removeFile(this.#path(number));
  }

  /** Removes the files of a transaction that never committed. It starts with the last, so that it is safe to interrupt. */
  removeAfter(last: number): void {
    let end = last;
    while (existsSync(this.#path(end + 1))) end++;
    for (; end > last; end--) this.remove(end);
  }

  removeAll(): void {
    if (!existsSync(this.#folder)) return;
    const listing = opendirSync(this.#folder);
    try {
      for (let entry = listing.readSync(); entry; entry = listing.readSync())
        if (entry.isFile() && /^\d+\.blob$/.test(entry.name)) removeFile(join(this.#folder, entry.name));
    } finally {
      listing.closeSync();
    }
  }

  #path(number: number): string {
    return join(this.#folder, `${Number(number)}.blob`);
  }
}

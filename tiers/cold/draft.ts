import { platform } from '#platform';
import { CHECKSUM_BYTES } from '../codec/format/blob.js';
import { readUint32 } from '../codec/format/bytes.js';
import type { Sink } from '../codec/format/long-blob.js';
import type { Discard } from '../memory/detach.js';
import { BLOCK_BYTES, type Cursor, type Pages } from './pages.js';

const MANY_STRIPS = 32;

/** A long blob that is written straight into the pages, and is no entry's yet. Close it, kept or not. */
export class Draft implements Sink {
  length = 0;
  /** The last bytes, once the blob is complete. */
  checksum = 0;
  /** Only for a blob so long that its first crop would spend most of its time on finding them. */
  checkpoints: Uint32Array | undefined;
  readonly #pages: Pages;
  readonly #discard: Discard;
  #cursor: Cursor | undefined;
  /** The bytes that do not fill a block yet. */
  #tail: Uint8Array | undefined;

  constructor(pages: Pages, discard: Discard) {
    this.#pages = pages;
    this.#discard = discard;
  }

  /** The address of the first block, until another blob is freed. */
  get first(): number {
    return (this.#cursor as Cursor).first;
  }

  write(piece: Uint8Array): void {
    this.#cursor ??= this.#pages.open();
    this.#tail ??= platform.temporary(BLOCK_BYTES);
    if (piece.length >= CHECKSUM_BYTES) this.checksum = readUint32(piece, piece.length - CHECKSUM_BYTES);
    const filled = this.length % BLOCK_BYTES;
    const topUp = filled === 0 ? 0 : Math.min(piece.length, BLOCK_BYTES - filled);
    const rest = piece.length - ((piece.length - topUp) % BLOCK_BYTES);
    this.#tail.set(piece.subarray(0, topUp), filled);
    if (filled + topUp === BLOCK_BYTES) this.#pages.append(this.#cursor, this.#tail);
    if (rest > topUp) this.#pages.append(this.#cursor, piece.subarray(topUp, rest));
    this.#tail.set(piece.subarray(rest));
    this.length += piece.length;
  }

  end(checkpoints?: number[]): void {
    if (checkpoints && checkpoints.length >= 2 * MANY_STRIPS) this.checkpoints = Uint32Array.from(checkpoints);
    const tail = this.#tail as Uint8Array;
    this.#pages.append(this.#cursor as Cursor, tail.subarray(0, this.length % BLOCK_BYTES));
    this.#discard(tail.buffer);
    this.#tail = undefined;
  }

  close(): void {
    if (this.#cursor) this.#pages.close(this.#cursor);
  }
}

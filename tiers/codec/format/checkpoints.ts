// A long blob has one checksum, over all of it. So that a part can be checked alone, one whole reading notes the
// running checksum before and after each strip's payload. These checkpoints are no part of the format.
import { checksumMismatch } from './blob.js';
import { LongReader, type Source } from './long-blob.js';

/** Its checkpoints can be trusted once `finish` has passed. */
export class NotingReader extends LongReader {
  readonly checkpoints: number[] = [];

  override take(length: number): Uint8Array {
    const before = this.checksum;
    const payload = super.take(length);
    this.checkpoints.push(before, this.checksum);
    return payload;
  }
}

/** Gives a strip only if it and every header before it are undamaged. It need not be read to the end. */
export class SkippingReader extends LongReader {
  readonly #checkpoints: Uint32Array;
  #next = 0;

  constructor(source: Source, checkpoints: Uint32Array) {
    super(source);
    this.#checkpoints = checkpoints;
  }

  override take(length: number): Uint8Array {
    this.#check();
    const payload = super.take(length);
    this.#check();
    return payload;
  }

  skipStrip(): void {
    const { length } = this.stripHead();
    this.#check();
    this.skip(length);
    this.checksum = this.#checkpoints[this.#next++];
  }

  #check(): void {
    if (this.checksum !== this.#checkpoints[this.#next++]) throw checksumMismatch();
  }
}

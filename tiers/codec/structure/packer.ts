// Writes the part of MessagePack that a structure uses: arrays, maps, strings, numbers, booleans and nil.
import { platform } from '#platform';
import { cutBytes, stringBytes } from '../../values/heap.js';

/** Enough for a page of text, which is given three bytes a character. Only what has been written takes memory. */
const SCRATCH_BYTES = 128 * 1024;
/** From this length on, a call into the runtime copies a string sooner than a loop does. */
const LONG_STRING = 40;

interface Scratch {
  bytes: Uint8Array;
  view: DataView;
}

/** Those that are not in use. A list of keys is packed in the middle of a value, and a getter may use another cache. */
const idle: Scratch[] = [];

function newScratch(): Scratch {
  const bytes = platform.ownBytes(SCRATCH_BYTES);
  return { bytes, view: new DataView(bytes.buffer) };
}

function headLength(bytes: number): number {
  return bytes < 32 ? 1 : bytes < 256 ? 2 : bytes < 65536 ? 3 : 5;
}

export class Packer {
  /** What the strings that are not ASCII take on the heap, beyond what as many bytes of ASCII would. */
  wideBytes = 0;
  #bytes: Uint8Array;
  #view: DataView;
  #at = 0;
  readonly #scratch: Scratch;
  readonly #firstTaken: number;

  /** The bytes from `firstTaken` up to 0x7f stand for records, and so not for integers. */
  constructor(firstTaken: number = 0x80) {
    this.#firstTaken = firstTaken;
    this.#scratch = idle.pop() ?? newScratch();
    this.#bytes = this.#scratch.bytes;
    this.#view = this.#scratch.view;
  }

  get length(): number {
    return this.#at;
  }

  written(): Uint8Array {
    return new Uint8Array(this.#view.buffer, 0, this.#at);
  }

  /** What has been written. If `isScratch`, it is good until the next packer is made. */
  finish(): { bytes: Uint8Array; isScratch: boolean } {
    if (idle.length < 2) idle.push(this.#scratch);
    return { bytes: this.written(), isScratch: this.#bytes === this.#scratch.bytes };
  }

  raw(bytes: Uint8Array): void {
    this.#reserve(bytes.length);
    this.#bytes.set(bytes, this.#at);
    this.#at += bytes.length;
  }

  byte(token: number): void {
    this.#reserve(1);
    this.#bytes[this.#at++] = token;
  }

  constant(value: boolean | null): void {
    this.byte(value === null ? 0xc0 : value ? 0xc3 : 0xc2);
  }

  map(keys: number): void {
    this.#reserve(5);
    if (keys < 16) this.byte(0x80 | keys);
    else this.#token(0xdf, 4, keys);
  }

  array(items: number): void {
    this.#reserve(5);
    if (items < 16) this.#bytes[this.#at++] = 0x90 | items;
    else if (items < 65536) this.#token(0xdc, 2, items);
    else this.#token(0xdd, 4, items);
  }

  number(value: number): void {
    this.#reserve(9);
    if (value >>> 0 === value && !Object.is(value, -0)) {
      if (value < this.#firstTaken) this.#bytes[this.#at++] = value;
      else if (value < 256) this.#token(0xcc, 1, value);
      else if (value < 65536) this.#token(0xcd, 2, value);
      else this.#token(0xce, 4, value);
    } else if ((value | 0) === value && value < 0) {
      if (value >= -32) this.#bytes[this.#at++] = value;
      else if (value >= -128) this.#token(0xd0, 1, value);
      else if (value >= -32768) this.#token(0xd1, 2, value);
      else this.#token(0xd2, 4, value);
    } else {
      this.#bytes[this.#at] = 0xcb;
      this.#view.setFloat64(this.#at + 1, value);
      this.#at += 9;
    }
  }

  /** False, with nothing written, if it would not come back from UTF-8. */
  string(text: string): boolean {
    const { length } = text;
    this.#reserve(5 + 3 * length);
    const bytes = this.#bytes;
    const start = this.#at + headLength(length);
    let units = 128;
    if (length < LONG_STRING) {
      units = 0;
      for (let i = 0; i < length; i++) {
        const unit = text.charCodeAt(i);
        bytes[start + i] = unit;
        units |= unit;
      }
    }
    const written = units < 128 ? length : platform.writeUtf8(bytes, start, text);
    if (written !== length) {
      // UTF-8 cannot hold half a surrogate pair, and decoders drop a leading byte-order mark.
      if (text.charCodeAt(0) === 0xfeff || !text.isWellFormed()) return false;
      this.wideBytes += Math.max(0, stringBytes(text) - written - cutBytes(written));
      const moved = this.#at + headLength(written);
      if (moved !== start) bytes.copyWithin(moved, start, start + written);
    }
    if (written < 32) bytes[this.#at++] = 0xa0 | written;
    else if (written < 256) this.#token(0xd9, 1, written);
    else if (written < 65536) this.#token(0xda, 2, written);
    else this.#token(0xdb, 4, written);
    this.#at += written;
    return true;
  }

  #token(token: number, size: number, value: number): void {
    const at = this.#at;
    this.#bytes[at] = token;
    if (size === 1) this.#bytes[at + 1] = value;
    else if (size === 2) this.#view.setUint16(at + 1, value);
    else this.#view.setUint32(at + 1, value);
    this.#at = at + 1 + size;
  }

  #reserve(length: number): void {
    if (this.#at + length > this.#bytes.length) this.#grow(this.#at + length);
  }

  /** By much, since memory that is never written takes none. */
  #grow(length: number): void {
    const bytes = platform.ownBytes(Math.max(length + SCRATCH_BYTES, Math.min(4 * this.#bytes.length, 2 ** 31)));
    bytes.set(this.#bytes.subarray(0, this.#at));
    this.#bytes = bytes;
    this.#view = new DataView(bytes.buffer);
  }
}

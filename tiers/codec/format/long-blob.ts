// The layout of a long blob. It is written and read a strip at a time, so that it is never whole in one buffer.
import { platform } from '#platform';
import { type Filter, NO_FILTER, unitOf } from '../filters/filter.js';
import { kernel } from '../kernels/best.js';
import { CHECKSUM_BYTES, checksumMismatch, type Layout, LONG, layoutOf, NAMED, PLAIN } from './blob.js';
import { BaseReader, damaged, Reader, varint, writeUint32 } from './bytes.js';
import { MAX_DECODED_BYTES, MAX_EXPANSION, MAX_WIDTH, SECTION_BYTES, STRIP_BYTES } from './limits.js';

const FILTERED = 4;
const BYTE = new Uint8Array(1);

/** Takes a blob in pieces, each good only during the call. */
export interface Sink {
  write(piece: Uint8Array): void;
  /** The last piece, which has the whole checksum, has been written. `checkpoints` are those of checkpoints.ts. */
  end(checkpoints?: number[]): void;
}

/** Gives a blob in pieces, from its start. */
export interface Source {
  readonly length: number;
  byte(): number;
  /** Fills `target` with the next bytes. */
  read(target: Uint8Array): void;
  skip(length: number): void;
}

export function sourceOf(bytes: Uint8Array): Source {
  const reader = new Reader(bytes);
  return {
    length: bytes.length,
    byte: () => reader.byte(),
    read: (target) => target.set(reader.take(target.length)),
    skip: (length) => reader.take(length),
  };
}

export interface Strip {
  method: number;
  filtered: boolean;
  payload: Uint8Array;
}

/** The structure of a value, or one of its large binaries. */
export interface Section {
  length: number;
  filter: Filter;
}

function filterBytes(filter: Filter): number[] {
  if (filter.kind === 'pixels') return [1, filter.channels, ...varint(filter.width)];
  return filter.kind === 'samples' ? [2, filter.size, ...varint(filter.near), ...varint(filter.far)] : [0];
}

export class LongWriter {
  readonly #sink: Sink;
  readonly #checkpoints: number[] = [];
  #checksum = 0;

  /** `compressor` is empty for deflate. */
  constructor(sink: Sink, layout: Layout, compressor: string, sections: number) {
    this.#sink = sink;
    const name = Array.from(compressor, (character) => character.charCodeAt(0));
    this.#write(Uint8Array.of(layout | LONG, name.length, ...name, ...varint(sections)));
  }

  startSection({ length, filter }: Section): void {
    this.#write(Uint8Array.of(...varint(length), ...filterBytes(filter)));
  }

  addStrip({ method, filtered, payload }: Strip): void {
    this.#write(Uint8Array.of(method | (filtered ? FILTERED : 0), ...varint(payload.length)));
    const before = this.#checksum;
    this.#write(payload);
    this.#checkpoints.push(before, this.#checksum);
  }

  seal(): void {
    const checksum = new Uint8Array(CHECKSUM_BYTES);
    writeUint32(checksum, 0, this.#checksum);
    this.#sink.write(checksum);
    this.#sink.end(this.#checkpoints);
  }

  #write(piece: Uint8Array): void {
    this.#sink.write(piece);
    this.#checksum = kernel().crc32(piece, this.#checksum);
  }
}

/** Checks each size before it gives it. Only `finish` shows that what it gave was undamaged. */
export class LongReader extends BaseReader {
  /** Of all that has been read. */
  protected checksum = 0;
  readonly #source: Source;
  #remaining: number;
  /** The decoded bytes that further sections may claim. */
  #allowance: number;

  constructor(source: Source) {
    super();
    this.#source = source;
    this.#remaining = source.length - CHECKSUM_BYTES;
    this.#allowance = Math.min(MAX_DECODED_BYTES, source.length * MAX_EXPANSION);
    this.need(0);
  }

  get remaining(): number {
    return this.#remaining;
  }

  byte(): number {
    this.need(1);
    this.#remaining--;
    BYTE[0] = this.#source.byte();
    this.checksum = platform.crc32(BYTE, this.checksum);
    return BYTE[0];
  }

  /** The result is in the kernel's scratch memory. */
  take(length: number): Uint8Array {
    this.need(length);
    const piece = kernel().inbox(length);
    this.#source.read(piece);
    this.#remaining -= length;
    this.checksum = kernel().crc32(piece, this.checksum);
    return piece;
  }

  head(): { layout: Layout; compressor: string; sections: number } {
    const first = this.byte();
    const layout = layoutOf(first);
    if (first !== (layout | LONG)) throw damaged('it is too long for its form');
    const compressor = String.fromCharCode(
      ...Array.from({ length: this.varint("a name's length", 0, 32) }, () => this.byte()),
    );
    return { layout, compressor, sections: this.varint('the section count', 1, layout === PLAIN ? 1 : this.remaining) };
  }

  section(isFirst: boolean): Section {
    const length = this.varint("a section's length", isFirst ? 1 : SECTION_BYTES, this.#allowance);
    const filter = this.#filter();
    if (length % unitOf(filter) !== 0) throw damaged('a section does not suit its filter');
    this.#allowance -= length;
    return { length, filter };
  }

  strip(): Strip {
    const { method, filtered, length } = this.stripHead();
    return { method, filtered, payload: this.take(length) };
  }

  /** Passes over whatever is left, and throws if the checksum is wrong. */
  finish(): void {
    while (this.remaining > 0) this.take(Math.min(this.remaining, STRIP_BYTES));
    let stored = 0;
    for (let i = 0; i < CHECKSUM_BYTES; i++) stored += this.#source.byte() * 256 ** i;
    if (stored !== this.checksum) throw checksumMismatch();
  }

  protected stripHead(): { method: number; filtered: boolean; length: number } {
    const flags = this.byte();
    const method = flags & ~FILTERED;
    if (method > NAMED) throw damaged(`a strip has the unknown method ${flags}`);
    return { method, filtered: flags !== method, length: this.varint("a strip's length", 1, STRIP_BYTES) };
  }

  /** Leaves the checksum as it is. */
  protected skip(length: number): void {
    this.need(length);
    this.#source.skip(length);
    this.#remaining -= length;
  }

  #filter(): Filter {
    const kind = this.varint('a filter', 0, 2);
    if (kind === 0) return NO_FILTER;
    if (kind === 1) {
      const channels = this.varint('a channel count', 1, 4);
      return { kind: 'pixels', channels, width: this.varint('a width', 1, MAX_WIDTH) };
    }
    const size = this.varint('a sample size', 1, 8);
    if (size & (size - 1)) throw damaged(`a sample size is ${size}`);
    const near = this.varint('a lag', 0, STRIP_BYTES);
    return { kind: 'samples', size, near, far: this.varint('a lag', 0, STRIP_BYTES) };
  }
}

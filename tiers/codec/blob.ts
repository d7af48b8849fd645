// The layout of a blob, as docs/format.md specifies it.
import { platform } from '#platform';
import { temporary } from '../temporaries.js';
import { damaged, Reader, readUint32, varint, writeUint32 } from './bytes.js';
import { type Filter, NO_FILTER, stripLength, unitOf } from './filters/filter.js';
import { MAX_DECODED_BYTES, MAX_EXPANSION, MAX_WIDTH, SECTION_BYTES, SHORT_BYTES, STRIP_BYTES } from './limits.js';

const VERSION = 1;

/** How a short blob's payload, or a strip, is stored. */
export const STORED = 0;
export const DEFLATED = 1;
/** For a short blob: deflated with a preset dictionary. */
export const PRESET = 2;
/** For a strip: by the compressor that the blob names. */
export const NAMED = 2;
const LONG = 3;
const FILTERED = 4;

export interface Strip {
  method: number;
  filtered: boolean;
  payload: Uint8Array;
}

/** The structure of a value, or one of its large binaries. */
export interface Section {
  length: number;
  filter: Filter;
  strips: Strip[];
}

export interface ShortBlob {
  method: number;
  length: number;
  payload: Uint8Array;
}

export interface LongBlob {
  /** Empty for deflate. */
  compressor: string;
  sections: Section[];
}

class Writer {
  readonly #bytes: Uint8Array;
  #length = 0;
  #checked = 0;
  #checksum: number;

  constructor(capacity: number, seed: number) {
    this.#bytes = temporary(capacity);
    this.#checksum = seed;
  }

  write(bytes: ArrayLike<number>): void {
    this.#bytes.set(bytes, this.#length);
    this.#length += bytes.length;
    if (bytes.length > SHORT_BYTES) this.#check();
  }

  seal(): Uint8Array {
    this.#check();
    writeUint32(this.#bytes, this.#length, this.#checksum);
    return this.#bytes.subarray(0, this.#length + 4);
  }

  #check(): void {
    this.#checksum = platform.crc32(this.#bytes.subarray(this.#checked, this.#length), this.#checksum);
    this.#checked = this.#length;
  }
}

/** `seed` is the checksum of the dictionary, if one was used: the blob then fails its check with any other. */
export function writeShort({ method, length, payload }: ShortBlob, seed: number): Uint8Array {
  const writer = new Writer(payload.length + 8, seed);
  writer.write([(VERSION << 4) | method, ...varint(length)]);
  writer.write(payload);
  return writer.seal();
}

function writeFilter(filter: Filter): number[] {
  if (filter.kind === 'pixels') return [1, filter.channels, ...varint(filter.width)];
  return filter.kind === 'samples' ? [2, filter.size, ...varint(filter.near), ...varint(filter.far)] : [0];
}

/** Writes a long blob strip by strip, so that each can be freed at once and no step takes long. */
export class LongWriter extends Writer {
  constructor(compressor: string, sections: Omit<Section, 'strips'>[]) {
    // Room for every strip stored as it is. What goes unused is never touched, and so never resident.
    super(
      sections.reduce((sum, { length }) => sum + length + (length >> 12) + 32, 48),
      0,
    );
    const name = Array.from(compressor, (character) => character.charCodeAt(0));
    this.write([(VERSION << 4) | LONG, name.length, ...name, ...varint(sections.length)]);
  }

  startSection({ length, filter }: Omit<Section, 'strips'>): void {
    this.write([...varint(length), ...writeFilter(filter)]);
  }

  addStrip({ method, filtered, payload }: Strip): void {
    this.write([method | (filtered ? FILTERED : 0), ...varint(payload.length)]);
    this.write(payload);
  }
}

function readFilter(reader: Reader): Filter {
  const kind = reader.varint('a filter', 0, 2);
  if (kind === 0) return NO_FILTER;
  if (kind === 1) {
    const channels = reader.varint('a channel count', 1, 4);
    return { kind: 'pixels', channels, width: reader.varint('a width', 1, MAX_WIDTH) };
  }
  const size = reader.varint('a sample size', 1, 8);
  if (size & (size - 1)) throw damaged(`a sample size is ${size}`);
  const near = reader.varint('a lag', 0, STRIP_BYTES);
  return { kind: 'samples', size, near, far: reader.varint('a lag', 0, STRIP_BYTES) };
}

function readSection(reader: Reader, min: number, max: number): Section {
  const length = reader.varint("a section's length", min, max);
  const filter = readFilter(reader);
  if (length % unitOf(filter) !== 0) throw damaged('a section does not suit its filter');
  const strips: Strip[] = [];
  for (let left = length; left > 0; left -= stripLength(filter)) {
    const flags = reader.byte();
    const method = flags & ~FILTERED;
    if (method > NAMED) throw damaged(`a strip has the unknown method ${flags}`);
    const payload = reader.take(reader.varint("a strip's length", 1, STRIP_BYTES));
    strips.push({ method, filtered: flags !== method, payload });
  }
  return { length, filter, strips };
}

export function isLong(blob: Uint8Array): boolean {
  return (blob[0] & 15) === LONG;
}

/** Checks a blob's version, checksum and sizes, and finds its parts. Inflates nothing. */
export function readBlob(blob: Uint8Array, seed: number): ShortBlob | LongBlob {
  if (blob.length < 7) throw damaged('it ends too soon');
  const version = blob[0] >> 4;
  if (version !== VERSION) throw new Error(`the blob has format version ${version}; this coldpack reads ${VERSION}`);
  const body = blob.subarray(0, blob.length - 4);
  if (platform.crc32(body, seed) !== readUint32(blob, body.length)) throw damaged('its checksum does not match');

  const reader = new Reader(body);
  const form = reader.byte() & 15;
  if (form > LONG) throw damaged(`it has the unknown form ${form}`);
  if (form !== LONG) {
    const length = reader.varint('its length', 1, SHORT_BYTES);
    return { method: form, length, payload: reader.take(reader.remaining) };
  }

  const compressor = String.fromCharCode(...reader.take(reader.varint("a name's length", 0, 32)));
  const count = reader.varint('the section count', 1, reader.remaining);
  const sections: Section[] = [];
  let allowance = Math.min(MAX_DECODED_BYTES, blob.length * MAX_EXPANSION);
  for (let i = 0; i < count; i++) {
    sections.push(readSection(reader, i === 0 ? 1 : SECTION_BYTES, allowance));
    allowance -= sections[i].length;
  }
  if (reader.remaining > 0) throw damaged('it has bytes past its end');
  return { compressor, sections };
}

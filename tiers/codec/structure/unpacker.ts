// Reads what `Packer` writes, from untrusted bytes. Every other token of MessagePack is refused.
import { platform } from '#platform';
import { cutBytes, narrowBytes, propertyNameBytes, SHORTEST_SLICE, stringBytes } from '../../values/heap.js';
import { damaged } from '../format/bytes.js';

/** Bytes that follow each of the number tokens, 0xca to 0xd2. */
const NUMBER_BYTES = [4, 8, 1, 2, 4, -1, 1, 2, 4];
/** Short strings are cut from a window of this many bytes, which saves a call into the runtime for each. */
const WINDOW_BYTES = 4096;
const LONGEST_CUT = 200;
const LONGEST_REMEMBERED = 31;

/** The name of a property. */
export interface Key {
  text: string;
  /** Whether assigning it could run an inherited setter, such as __proto__, or fail on a frozen prototype. */
  isInherited: boolean;
  nameBytes: number;
}

/** By hash. V8 would have to look a new string up before it could be a property's name. */
const knownKeys: (Key | undefined)[] = new Array(1024).fill(undefined);

export function keyOf(text: string): Key {
  return { text, isInherited: text in Object.prototype, nameBytes: propertyNameBytes(text, false) };
}

export function isNumber(token: number): boolean {
  return token < 0x80 || token >= 0xe0 || (token >= 0xca && token <= 0xd2 && token !== 0xcf);
}

export function isString(token: number): boolean {
  return (token & 0xe0) === 0xa0 || (token >= 0xd9 && token <= 0xdb);
}

export function isArray(token: number): boolean {
  return (token & 0xf0) === 0x90 || token === 0xdc || token === 0xdd;
}

export function isMap(token: number): boolean {
  return (token & 0xf0) === 0x80 || token === 0xdf;
}

function cutShort(): Error {
  return damaged('its structure ends too soon');
}

/** Each method reads one token, which must be of its type. */
export class Unpacker {
  at = 0;
  /** What the strings that were read keep alive. */
  heapBytes = 0;
  /** An item takes a byte or more, so all arrays together can claim only so many. */
  unclaimed: number;
  readonly #bytes: Uint8Array;
  #view: DataView | undefined = undefined;
  #window = '';
  #windowStart = 0;
  #isWindowHeld = false;

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes;
    this.unclaimed = bytes.length;
  }

  /** The next token, unread. */
  peek(): number {
    if (this.at >= this.#bytes.length) throw cutShort();
    return this.#bytes[this.at];
  }

  constant(): boolean | null {
    const token = this.#bytes[this.at++];
    if (token === 0xc0) return null;
    if (token === 0xc2 || token === 0xc3) return token === 0xc3;
    throw damaged(`its structure has the token 0x${token.toString(16)}`);
  }

  /** Returns the number of its items. */
  array(): number {
    const token = this.#bytes[this.at++];
    const items = token < 0xa0 ? token - 0x90 : this.#unsigned(token === 0xdc ? 2 : 4);
    this.unclaimed -= items;
    if (this.unclaimed < 0) throw cutShort();
    return items;
  }

  /** Returns the number of its keys. */
  map(): number {
    const token = this.#bytes[this.at++];
    return token < 0x90 ? token - 0x80 : this.#unsigned(4);
  }

  number(): number {
    const token = this.#bytes[this.at++];
    if (token < 0x80) return token;
    if (token >= 0xe0) return token - 256;
    const size = NUMBER_BYTES[token - 0xca];
    if (token >= 0xd0) return (this.#unsigned(size) << (32 - 8 * size)) >> (32 - 8 * size);
    if (token >= 0xcc) return this.#unsigned(size);
    const at = this.#take(size);
    this.#view ??= new DataView(this.#bytes.buffer, this.#bytes.byteOffset, this.#bytes.length);
    return size === 8 ? this.#view.getFloat64(at) : this.#view.getFloat32(at);
  }

  /** Whether the next tokens are all numbers. */
  areNumbers(count: number): boolean {
    const bytes = this.#bytes;
    for (let at = this.at, left = count; left > 0; left--) {
      if (at >= bytes.length) return false;
      const token = bytes[at++];
      if (!isNumber(token)) return false;
      if (token >= 0xca && token < 0xe0) at += NUMBER_BYTES[token - 0xca];
    }
    return true;
  }

  string(): string {
    const bytes = this.#bytes;
    const start = this.#takeString();
    const end = this.at;
    let units = end - start > LONGEST_CUT ? 128 : 0;
    for (let at = units ? end : start; at < end; at++) units |= bytes[at];
    if (units >= 128) {
      const text = platform.readUtf8(bytes, start, end);
      this.heapBytes += stringBytes(text);
      return text;
    }
    if (end > this.#windowStart + this.#window.length) {
      this.#window = platform.readLatin1(bytes, start, Math.min(bytes.length, start + WINDOW_BYTES));
      this.#windowStart = start;
      this.#isWindowHeld = false;
    }
    this.heapBytes += cutBytes(end - start);
    if (end - start >= SHORTEST_SLICE && !this.#isWindowHeld) {
      this.heapBytes += narrowBytes(this.#window.length);
      this.#isWindowHeld = true;
    }
    return this.#window.slice(start - this.#windowStart, end - this.#windowStart);
  }

  /** Returns its length in bytes. */
  skipString(): number {
    const start = this.#takeString();
    return this.at - start;
  }

  /** The name of a property of plain data. Unlike the others, it checks its token. */
  plainKey(): string {
    if (!isString(this.peek())) throw damaged('its structure lacks a string');
    const { text } = this.key();
    if (text === '__proto__') throw damaged('its plain data has the key __proto__');
    return text;
  }

  /** A string that names a property. */
  key(): Key {
    const bytes = this.#bytes;
    const start = this.#takeString();
    const length = this.at - start;
    if (length === 0 || length > LONGEST_REMEMBERED) return keyOf(platform.readUtf8(bytes, start, this.at));
    const ends = bytes[start] | (bytes[start + (length >> 1)] << 8) | (bytes[this.at - 1] << 16) | (length << 24);
    const hash = Math.imul(ends, 0x9e3779b1) >>> 22;
    const known = knownKeys[hash];
    if (known !== undefined && known.text.length === length) {
      const { text } = known;
      let same = 0;
      while (same < length && text.charCodeAt(same) === bytes[start + same]) same++;
      if (same === length) return known;
    }
    const key = keyOf(platform.readUtf8(bytes, start, this.at));
    // Only then are its characters its bytes.
    if (key.text.length === length) knownKeys[hash] = key;
    return key;
  }

  /** Passes over a whole tree, and returns where it ends. */
  skipTree(): number {
    for (let items = 1; items > 0; items--) {
      const token = this.peek();
      if (isArray(token)) items += this.array();
      else if (isString(token)) this.#takeString();
      else if (isNumber(token)) this.number();
      else this.constant();
    }
    return this.at;
  }

  #takeString(): number {
    const token = this.#bytes[this.at++];
    return this.#take(token < 0xc0 ? token - 0xa0 : this.#unsigned(1 << (token - 0xd9)));
  }

  /** Passes over some bytes, and returns where they start. */
  #take(length: number): number {
    const start = this.at;
    if (length > this.#bytes.length - start) throw cutShort();
    this.at = start + length;
    return start;
  }

  #unsigned(size: number): number {
    const bytes = this.#bytes;
    const at = this.#take(size);
    if (size < 4) return size === 1 ? bytes[at] : (bytes[at] << 8) | bytes[at + 1];
    return ((bytes[at] << 24) | (bytes[at + 1] << 16) | (bytes[at + 2] << 8) | bytes[at + 3]) >>> 0;
  }
}

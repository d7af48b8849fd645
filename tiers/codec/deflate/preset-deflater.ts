// Deflate for a few hundred bytes against a preset dictionary. zlib and fflate index the whole dictionary
// anew on every call, which takes longer than the compression, and zlib leaves a copy of it behind
// for the garbage collector. This indexes it once. The output is one block with the fixed code of RFC 1951,
// as zlib's is at this size, and any inflater reads it.
import { readUint32 } from '../format/bytes.js';

/** The longest input. */
export const PRESET_INPUT_BYTES = 4096;

const MIN_MATCH = 4;
const MAX_MATCH = 258;
const MAX_DISTANCE = 32768;
const MAX_TRIES = 24;

/** The earlier places with the same four bytes, newest first. Places are stored plus one, so that 0 is none. */
class Chains {
  readonly heads: Uint16Array;
  readonly links: Uint16Array;
  readonly #shift: number;

  constructor(length: number) {
    this.#shift = Math.clz32(Math.max(2, length >> 2) - 1);
    this.heads = new Uint16Array(2 ** (32 - this.#shift));
    this.links = new Uint16Array(length);
  }

  bucket(bytes: Uint8Array, at: number): number {
    return Math.imul(readUint32(bytes, at), 0x9e3779b1) >>> this.#shift;
  }

  insert(bytes: Uint8Array, at: number): void {
    const bucket = this.bucket(bytes, at);
    this.links[at] = this.heads[bucket];
    this.heads[bucket] = at + 1;
  }
}

/** The fixed code of each literal and length, bit-reversed as deflate writes it, and its width in the low bits. */
const CODES = Uint16Array.from({ length: 288 }, (_, symbol) => {
  if (symbol < 144) return (reversed(0x30 + symbol, 8) << 4) | 8;
  if (symbol < 256) return (reversed(0x190 + symbol - 144, 9) << 4) | 9;
  return symbol < 280 ? (reversed(symbol - 256, 7) << 4) | 7 : (reversed(0xc0 + symbol - 280, 8) << 4) | 8;
});

function reversed(code: number, width: number): number {
  let result = 0;
  for (let bit = 0; bit < width; bit++) result = (result << 1) | ((code >> bit) & 1);
  return result;
}

class BlockWriter {
  readonly #bytes = new Uint8Array(PRESET_INPUT_BYTES * 1.25);
  #length = 0;
  #pending = 0;
  #pendingBits = 0;

  start(): void {
    this.#length = this.#pending = this.#pendingBits = 0;
    // The last block, with the fixed code.
    this.#bits(0b011, 3);
  }

  symbol(symbol: number): void {
    this.#bits(CODES[symbol] >> 4, CODES[symbol] & 15);
  }

  match(length: number, distance: number): void {
    const lengthBits = length === MAX_MATCH ? 0 : Math.max(0, 29 - Math.clz32(length - 3));
    this.symbol(length === MAX_MATCH ? 285 : 257 + 4 * lengthBits + ((length - 3) >> lengthBits));
    this.#bits(length - 3, lengthBits);
    const distanceBits = Math.max(0, 30 - Math.clz32(distance - 1));
    this.#bits(reversed(2 * distanceBits + ((distance - 1) >> distanceBits), 5), 5);
    this.#bits(distance - 1, distanceBits);
  }

  finish(): Uint8Array {
    this.symbol(256);
    this.#bits(0, 7);
    return this.#bytes.subarray(0, this.#length);
  }

  #bits(value: number, count: number): void {
    this.#pending |= (value & ((1 << count) - 1)) << this.#pendingBits;
    for (this.#pendingBits += count; this.#pendingBits >= 8; this.#pendingBits -= 8) {
      this.#bytes[this.#length++] = this.#pending;
      this.#pending >>>= 8;
    }
  }
}

let scratch: { own: Chains; writer: BlockWriter } | undefined;

export class PresetDeflater {
  readonly #dictionary: Uint8Array;
  readonly #chains: Chains;
  /** How much of the input is in its own chains, and the best match that `#search` found. */
  #indexed = 0;
  #length = 0;
  #distance = 0;

  constructor(dictionary: Uint8Array) {
    this.#dictionary = dictionary;
    this.#chains = new Chains(dictionary.length);
    for (let at = 0; at + MIN_MATCH <= dictionary.length; at++) this.#chains.insert(dictionary, at);
  }

  /** The memory that the index takes. */
  get bytes(): number {
    return this.#chains.heads.byteLength + this.#chains.links.byteLength;
  }

  /** The result is good until the next call of any deflater. */
  deflate(input: Uint8Array): Uint8Array {
    scratch ??= { own: new Chains(PRESET_INPUT_BYTES), writer: new BlockWriter() };
    const { own, writer } = scratch;
    own.heads.fill(0);
    writer.start();
    this.#indexed = 0;
    for (let at = 0; at < input.length; ) {
      if (!this.#search(input, own, at, MIN_MATCH - 1)) {
        writer.symbol(input[at++]);
        continue;
      }
      let length = this.#length;
      // A literal is worth its byte if a longer match starts right after it.
      for (; this.#search(input, own, at + 1, length + 1); length = this.#length) writer.symbol(input[at++]);
      writer.match(length, this.#distance);
      at += length;
    }
    return writer.finish();
  }

  #search(input: Uint8Array, own: Chains, at: number, toBeat: number): boolean {
    if (at + toBeat >= input.length) return false;
    for (let i = this.#indexed; i < at; i++) own.insert(input, i);
    this.#indexed = at;
    this.#length = toBeat;
    this.#improve(input, at, own, input, at);
    this.#improve(input, at, this.#chains, this.#dictionary, at + this.#dictionary.length);
    return this.#length > toBeat;
  }

  /** Looks in `source` for a match longer than the best so far. Its start is `origin` bytes back from `at`. */
  #improve(input: Uint8Array, at: number, chains: Chains, source: Uint8Array, origin: number): void {
    const most = Math.min(MAX_MATCH, input.length - at);
    let best = this.#length;
    let place = chains.heads[chains.bucket(input, at)] - 1;
    for (let tries = MAX_TRIES; place >= 0 && tries > 0 && best < most; tries--, place = chains.links[place] - 1) {
      if (origin - place > MAX_DISTANCE) break;
      const limit = Math.min(most, source.length - place);
      if (limit <= best || source[place + best] !== input[at + best]) continue;
      let length = 0;
      while (length < limit && source[place + length] === input[at + length]) length++;
      if (length <= best) continue;
      best = length;
      this.#distance = origin - place;
    }
    this.#length = best;
  }
}

// Reading and writing the pieces that blobs are made of.
import { platform } from '#platform';

export function damaged(cause: string): Error {
  return new Error(`the blob is damaged: ${cause}`);
}

/** Rethrows what a decompressor or a parser makes of a blob's contents, as an error that names the blob. */
export function orDamaged<T>(parse: () => T): T {
  try {
    return parse();
  } catch (cause) {
    throw Object.assign(damaged(cause instanceof Error ? cause.message.slice(0, 200) : String(cause)), { cause });
  }
}

/** An unsigned LEB128 number. */
export function varint(value: number): number[] {
  const bytes: number[] = [];
  let rest = value;
  for (; rest > 127; rest = Math.floor(rest / 128)) bytes.push((rest & 127) | 128);
  bytes.push(rest);
  return bytes;
}

export function readUint32(bytes: Uint8Array, at: number): number {
  return (bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16) | (bytes[at + 3] << 24)) >>> 0;
}

export function writeUint32(bytes: Uint8Array, at: number, value: number): void {
  for (let i = 0; i < 4; i++) bytes[at + i] = value >>> (8 * i);
}

export function totalLength(parts: ArrayLike<number>[]): number {
  return parts.reduce((sum, part) => sum + part.length, 0);
}

/** Copies `parts` to the start of `target`, and returns that. */
export function joinInto(target: Uint8Array, parts: ArrayLike<number>[]): Uint8Array {
  let at = 0;
  for (const part of parts) {
    target.set(part, at);
    at += part.length;
  }
  return target;
}

/** Gives short-lived bytes. */
export type Take = (length: number) => Uint8Array;

/** A temporary. */
export function copyOf(bytes: Uint8Array, take: Take = platform.temporary): Uint8Array {
  return joinInto(take(bytes.length), [bytes]);
}

export function sameBytes(a: Uint8Array, b: Uint8Array): boolean {
  if (a.length !== b.length) return false;
  for (let i = 0; i < a.length; i++) if (a[i] !== b[i]) return false;
  return true;
}

/** Reads forward through untrusted bytes, and never past their end. */
export abstract class BaseReader {
  abstract get remaining(): number;

  abstract byte(): number;

  /** Reads a number that must lie within `min` and `max`. */
  varint(what: string, min: number, max: number): number {
    let value = 0;
    for (let scale = 1; scale < 2 ** 35; scale *= 128) {
      const byte = this.byte();
      value += (byte & 127) * scale;
      if (byte > 127) continue;
      if (value >= min && value <= max) return value;
      break;
    }
    throw damaged(`${what} is ${value}, outside ${min} to ${max}`);
  }

  protected need(length: number): void {
    if (this.remaining < length) throw damaged('it ends too soon');
  }
}

/** A reader of bytes that are all in one piece. */
export class Reader extends BaseReader {
  readonly #bytes: Uint8Array;
  #at = 0;

  constructor(bytes: Uint8Array) {
    super();
    this.#bytes = bytes;
  }

  get remaining(): number {
    return this.#bytes.length - this.#at;
  }

  byte(): number {
    this.need(1);
    return this.#bytes[this.#at++];
  }

  take(length: number): Uint8Array {
    this.need(length);
    this.#at += length;
    return this.#bytes.subarray(this.#at - length, this.#at);
  }
}

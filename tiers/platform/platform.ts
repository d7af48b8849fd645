import type { Compressor } from './compressor.js';

/** What differs between Node and everywhere else. The import `#platform` resolves to one of the two. */
export interface Platform {
  readonly deflate: Compressor;
  /** Deflates the few bytes of a short blob. */
  deflateShort(bytes: Uint8Array, dictionary: Uint8Array | undefined): Uint8Array;
  /** Gives more than `length` bytes, or throws, if the input holds more. */
  inflateShort(bytes: Uint8Array, length: number, dictionary: Uint8Array | undefined): Uint8Array;
  /** CRC-32, continued from `seed`. */
  crc32(bytes: Uint8Array, seed: number): number;
  /** Short-lived bytes, not zeroed and perhaps part of a larger buffer. */
  temporary(length: number): Uint8Array;
  /** A buffer of its own, whose every byte the caller will write. */
  unzeroed(length: number): ArrayBuffer;
  /** False if a long array or typed array is known to have no properties but its elements. */
  mayHaveNamedProperties(list: object): boolean;
  /** The container's memory limit, else the machine's memory, if known. */
  memoryLimit(): number | undefined;
  /** Lets the event loop turn. */
  pause(): Promise<void>;
  /** How many strips may be on the thread pool at once. */
  readonly threads: number;
}

/** What a strip holds. `'residuals'` are a filter's output: entropy coding pays, a search for matches does not. */
export type Content = 'general' | 'residuals';

/** Compresses the strips of large values, up to 384 KiB each. An input is only good during the call. */
export interface Compressor {
  /** Stored in each blob, so that a reader can tell whether it has the right compressor. 1 to 32 ASCII characters. */
  readonly name: string;
  /** Compresses one strip. */
  compress(bytes: Uint8Array, content: Content): Uint8Array;
  /** Restores one strip. The input may be damaged: throw rather than produce more than `length` bytes. */
  decompress(bytes: Uint8Array, length: number): Uint8Array;
  /** `compress`, off the event loop. Without it, asynchronous calls compress inline. */
  compressAsync?(bytes: Uint8Array, content: Content): Promise<Uint8Array>;
  /** `decompress`, off the event loop. Without it, asynchronous calls decompress inline. */
  decompressAsync?(bytes: Uint8Array, length: number): Promise<Uint8Array>;
  /** `true` if each result is newly allocated, which lets the cache free it at once. */
  readonly freshResults?: boolean;
}

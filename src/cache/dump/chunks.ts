import { joinInto } from '../../../tiers/codec/format/bytes.js';
import { wrong } from '../../input/check.js';

export type Chunks = AsyncIterable<Uint8Array> | Iterable<Uint8Array> | Uint8Array;

const ALLOWED = 'a Uint8Array, or an iterable or stream of them';

async function* checked(chunks: Chunks): AsyncGenerator<Uint8Array, undefined> {
  const source = ArrayBuffer.isView(chunks) ? [chunks] : chunks;
  if (typeof source !== 'object' || source === null || !(Symbol.asyncIterator in source || Symbol.iterator in source)) {
    throw wrong('a dump', chunks, ALLOWED);
  }
  for await (const chunk of source) {
    if (!ArrayBuffer.isView(chunk)) throw new TypeError(`a dump must be ${ALLOWED}, but a chunk is a ${typeof chunk}`);
    yield new Uint8Array(chunk.buffer, chunk.byteOffset, chunk.byteLength);
  }
}

/** Reads a stream by lengths of its own choosing, however the stream is chunked. */
export class ChunkReader {
  readonly #source: AsyncGenerator<Uint8Array, undefined>;
  #chunk: Uint8Array = new Uint8Array(0);

  constructor(chunks: Chunks) {
    this.#source = checked(chunks);
  }

  async isAtEnd(): Promise<boolean> {
    while (this.#chunk.length === 0) {
      const { value } = await this.#source.next();
      if (!value) return true;
      this.#chunk = value;
    }
    return false;
  }

  /** Passes the next `length` bytes to `use`, in pieces that are good during the call. */
  async scan(length: number, use: (piece: Uint8Array) => void): Promise<void> {
    for (let left = length; left > 0; ) {
      if (this.#chunk.length === 0 && (await this.isAtEnd()))
        throw new Error('the dump is cut short: it ends too soon');
      const piece = this.#chunk.subarray(0, left);
      this.#chunk = this.#chunk.subarray(piece.length);
      left -= piece.length;
      use(piece);
    }
  }

  /** A copy of the next `length` bytes. The buffer grows as they arrive, since a damaged `length` could be huge. */
  async read(length: number): Promise<Uint8Array> {
    let bytes: Uint8Array = new Uint8Array(Math.min(length, 1024 * 1024));
    let at = 0;
    await this.scan(length, (piece) => {
      const end = at + piece.length;
      if (end > bytes.length) bytes = joinInto(new Uint8Array(Math.min(length, end * 4)), [bytes]);
      bytes.set(piece, at);
      at = end;
    });
    return bytes;
  }

  /** Lets the source clean up, if it has not ended. */
  async close(): Promise<void> {
    await this.#source.return(undefined);
  }
}

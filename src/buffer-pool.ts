import { type BufferPoolStats, type Lender, Pool } from '../tiers/pool/pool.js';
import { parseByteSize } from './input/byte-size.js';
import * as is from './input/check.js';

/** The options of a `BufferPool` that stands alone. */
export interface BufferPoolOptions {
  /** The most that idle buffers may take: bytes, or text such as `'64MiB'`, which is the default. */
  maxBytes?: number | string;
  /** Whether a released buffer is detached, so that a view kept by mistake reads as empty. Default `true`. */
  detach?: boolean;
}

/** `Uint8Array<ArrayBuffer>`, in words that TypeScript before 5.7 can read too. */
type Bytes = ReturnType<Uint8Array['slice']>;

/** Gives a cache's own pool its public face. */
export let exposePool: (pool: Lender) => BufferPool;

/** Reuses byte buffers. Each `TieredCache` has one as `cache.pool`, with up to a quarter of its budget. */
export class BufferPool {
  #pool: Lender;

  static {
    exposePool = (pool) => {
      const face = new BufferPool();
      face.#pool = pool;
      return face;
    };
  }

  constructor(options: BufferPoolOptions = {}) {
    is.checkOptions('BufferPool', options, { maxBytes: is.parsedLater, detach: is.flag });
    this.#pool = new Pool(parseByteSize('maxBytes', options.maxBytes ?? '64MiB'), options.detach ?? true);
  }

  /** Returns `byteLength` zeros at the start of a buffer, which may be up to a quarter longer. */
  acquire(byteLength: number): Bytes {
    return this.#pool.acquire(is.length('byteLength', byteLength) as number) as Bytes;
  }

  /**
   * Gives a buffer up for reuse. Do not use it afterwards. Does nothing if it was released already,
   * is part of a larger buffer, cannot be detached, or has been in a value that a cache holds or handed out.
   */
  release(bytes: ArrayBufferView): void {
    if (!ArrayBuffer.isView(bytes)) throw is.wrong('bytes', bytes, 'a Uint8Array or another view of a buffer');
    this.#pool.release(bytes);
  }

  /** A snapshot of the pool's counts. */
  stats(): BufferPoolStats {
    return this.#pool.stats();
  }
}

import { Pool } from '../tiers/pool.js';
import { parseByteSize } from './byte-size.js';
import * as is from './check.js';

/** The options of a `BufferPool` that stands alone. */
export interface BufferPoolOptions {
  /** The most that idle buffers may take: bytes, or text such as `'64MiB'`, which is the default. */
  maxBytes?: number | string;
  /** Whether a released buffer is detached, so that a view kept by mistake reads as empty. Default `true`. */
  detach?: boolean;
}

/** What a `BufferPool` has done, and holds. */
export interface BufferPoolStats {
  /** Requests met by an idle buffer. */
  reused: number;
  /** Requests that needed a new one. */
  allocated: number;
  /** What the idle buffers take now. */
  bytes: number;
}

/** Gives a cache's own pool its public face. `released` runs after each release. */
export let exposePool: (pool: Pool, released: () => void) => BufferPool;

/** Reuses byte buffers. Each `TieredCache` has one as `cache.pool`, inside its budget. */
export class BufferPool {
  #pool: Pool;
  #released: (() => void) | undefined;

  static {
    exposePool = (pool, released) => {
      const face = new BufferPool();
      face.#pool = pool;
      face.#released = released;
      return face;
    };
  }

  constructor(options: BufferPoolOptions = {}) {
    is.checkOptions('BufferPool', options, { maxBytes: is.parsedLater, detach: is.flag });
    this.#pool = new Pool(parseByteSize('maxBytes', options.maxBytes ?? '64MiB'), options.detach ?? true);
  }

  /** Returns `byteLength` zeros at the start of a buffer, which may be up to a quarter longer. */
  acquire(byteLength: number): Uint8Array<ArrayBuffer> {
    is.length('byteLength', byteLength);
    return this.#pool.take(byteLength, false, true) as Uint8Array<ArrayBuffer>;
  }

  /**
   * Gives a buffer up for reuse. Do not use it afterwards. Does nothing if it was released already,
   * is part of a larger buffer, cannot be detached, or has been in a value that a cache holds or handed out.
   */
  release(bytes: ArrayBufferView): void {
    if (!ArrayBuffer.isView(bytes)) throw is.wrong('bytes', bytes, 'a Uint8Array or another view of a buffer');
    this.#pool.release(bytes);
    this.#released?.();
  }

  /** A snapshot of the pool's counts. */
  stats(): BufferPoolStats {
    const { reused, allocated, bytes } = this.#pool;
    return { reused, allocated, bytes };
  }
}

import { platform } from '#platform';
import { type Discard, discarder, move } from '../memory/detach.js';
import { lend, markUnrecyclable, mayRelease } from './ownership.js';

/** Bounds the search for a fit. */
const MAX_BUFFERS = 256;
/** A buffer is dropped once this many requests have found nothing to fit them. */
const MAX_MISSES = 24;
/** Or once this many have taken others. */
const MAX_PASSES = 2 * MAX_BUFFERS;
/** Once this many buffers have come in with no request between, the pool counts as unused. */
const MAX_UNASKED = 8;

interface Idle {
  buffer: ArrayBuffer;
  /** Noted here, since without detaching a former owner could still empty the buffer. */
  size: number;
  /** The pool's age when it came in. */
  since: number;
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

/** A pool as its user sees it. */
export type Lender = Pick<Pool, 'acquire' | 'release' | 'stats'>;

/** Buffers that nobody holds, kept for reuse. */
export class Pool {
  bytes = 0;
  reused = 0;
  allocated = 0;
  maxBytes: number;
  /** Oldest first. */
  readonly #idle: Idle[] = [];
  readonly #detaches: boolean;
  readonly #discard: Discard;
  #unasked = MAX_UNASKED;

  constructor(maxBytes: number, detaches: boolean) {
    this.maxBytes = maxBytes;
    this.#detaches = detaches;
    this.#discard = discarder(detaches);
  }

  /**
   * Lends `length` bytes at the start of a buffer that, unless `exact`, may be up to a quarter longer.
   * What lies past them is zeroed, and they are too if `zeroed`.
   */
  take(length: number, exact: boolean, zeroed: boolean): Uint8Array {
    this.#unasked = 0;
    const fit = this.#bestFit(length, exact ? length : length * 1.25);
    let view: Uint8Array;
    if (fit < 0) {
      view = new Uint8Array(zeroed ? new ArrayBuffer(length) : platform.ownBytes(length).buffer);
      this.allocated++;
    } else {
      const [{ buffer, size }] = this.#idle.splice(fit, 1);
      this.bytes -= size;
      this.reused++;
      view = new Uint8Array(buffer).fill(0, zeroed ? 0 : length).subarray(0, length);
    }
    while (this.#idle.length > 0 && this.#age - this.#idle[0].since > 1) this.dropOldest();
    lend(view);
    return view;
  }

  acquire(length: number): Uint8Array {
    return this.take(length, false, true);
  }

  /** Where decoded binaries go. Only a value on loan gets buffers that may be a little too long. */
  allocator(isLoan: boolean): (length: number) => Uint8Array {
    return (length) => this.take(length, !isLoan, false);
  }

  stats(): BufferPoolStats {
    const { reused, allocated, bytes } = this;
    return { reused, allocated, bytes };
  }

  /** Takes back a view from a user, if that is safe. */
  release(view: ArrayBufferView): void {
    if (mayRelease(view, this.#detaches)) this.recycle(view.buffer as ArrayBuffer);
  }

  /** Takes a buffer that nobody may use any more. */
  recycle(given: ArrayBuffer): void {
    markUnrecyclable(given);
    if (given.byteLength === 0) return;
    const buffer = this.#detaches ? move(given) : given;
    if (!buffer) return;
    if (buffer.byteLength > this.maxBytes) {
      this.#discard(buffer);
      return;
    }
    this.#unasked++;
    this.#idle.push({ buffer, size: buffer.byteLength, since: this.#age });
    this.bytes += buffer.byteLength;
    if (this.#idle.length > MAX_BUFFERS) this.dropOldest();
    this.trim(this.maxBytes);
  }

  /** Whether the pool has more than the next requests will need, given that `reserve` bytes are no burden. */
  hasSurplus(reserve: number): boolean {
    if (this.#unasked > MAX_UNASKED) return this.#idle.length > 0;
    return this.#idle.length > 1 && this.bytes > reserve;
  }

  trim(maxBytes: number): void {
    while (this.#idle.length > 0 && this.bytes > maxBytes) this.dropOldest();
  }

  dropOldest(): void {
    const { buffer, size } = this.#idle.shift() as Idle;
    this.bytes -= size;
    this.#discard(buffer);
  }

  /** In lifetimes of an idle buffer. */
  get #age(): number {
    return this.allocated / MAX_MISSES + this.reused / MAX_PASSES;
  }

  #bestFit(least: number, most: number): number {
    let best = -1;
    let bound = most;
    for (let i = 0; i < this.#idle.length; i++) {
      const { byteLength } = this.#idle[i].buffer;
      if (byteLength < least || byteLength > bound) continue;
      best = i;
      bound = byteLength;
    }
    return best;
  }
}

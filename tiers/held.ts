import { disown, own, withhold } from './ownership.js';
import type { Pool } from './pool.js';
import { bufferOf } from './values/binary.js';
import type { Sized } from './values/measure.js';

/** The object below. */
export const HELD_BYTES = 104;

/** A decoded value in the cache's hands. Its buffers are recycled when the last holder lets go. */
export class Held {
  readonly value: unknown;
  readonly bytes: number;
  readonly decodedBytes: number;
  /**
   * The buffers that may be recycled. Listed once, so that changing the value in place cannot change them.
   * Undefined if there are none, or the value has been shown to someone without a lease.
   */
  recyclable: ArrayBufferLike[] | undefined = undefined;
  /** Whether it has buffers that only the garbage collector may free. */
  isShown = false;
  leases = 0;
  /** What its leases are charged, together. */
  leasedBytes = 0;
  /** Its place in the hot tier, if any. A queued value is waiting to be demoted in the background. */
  place: 'none' | 'hot' | 'queued' = 'none';
  /** Its maker, the hot tier, each lease and each job that reads it. */
  #holders = 1;

  /** `given` says that nobody outside the cache will use the value's buffers. */
  constructor({ value, bytes, decodedBytes, binaries }: Sized, given: boolean) {
    this.value = value;
    this.bytes = bytes;
    this.decodedBytes = decodedBytes;
    if (binaries.length === 0) return;
    this.recyclable = binaries.map(bufferOf);
    if (given) binaries.forEach(own);
    else this.show();
  }

  /** Returns the value for use without a lease. Its buffers are then never recycled. */
  show(): unknown {
    if (this.recyclable !== undefined) {
      this.recyclable.forEach(withhold);
      this.isShown = true;
      this.recyclable = undefined;
    }
    return this.value;
  }

  hold(): void {
    this.#holders++;
  }

  letGo(pool: Pool): void {
    if (--this.#holders > 0 || !this.recyclable) return;
    for (const buffer of this.recyclable) if (disown(buffer)) pool.recycle(buffer);
    this.recyclable = undefined;
  }
}

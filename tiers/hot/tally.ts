import { DECODED_OVERHEAD, type Decoded } from './decoded.js';

/** What a set of hot entries takes. A slab counts once, however many of their values have a part of it. */
export class Tally {
  count = 0;
  keyBytes = 0;
  valueBytes = 0;
  decodedBytes = 0;
  /** The values that are mostly objects and strings. */
  heapBytes = 0;
  /** A slab's size is noted once, since its owner may detach or resize it. */
  readonly slabs = new Map<ArrayBufferLike, { users: number; bytes: number }>();

  /** Adds an entry, or with a `sign` of -1 takes it away. */
  add({ ownBytes, decodedBytes, isMostlyHeap, slabs }: Decoded, keyBytes: number, sign: 1 | -1): void {
    this.count += sign;
    this.keyBytes += sign * keyBytes;
    this.valueBytes += sign * (ownBytes + DECODED_OVERHEAD);
    this.decodedBytes += sign * decodedBytes;
    if (isMostlyHeap) this.heapBytes += sign * ownBytes;
    for (const slab of slabs ?? []) {
      const use = this.slabs.get(slab) ?? { users: 0, bytes: slab.byteLength };
      use.users += sign;
      if (use.users === 0) this.slabs.delete(slab);
      else this.slabs.set(slab, use);
      if (use.users === Math.max(0, sign)) this.valueBytes += sign * use.bytes;
    }
  }
}

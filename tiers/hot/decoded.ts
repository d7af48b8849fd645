import { platform } from '#platform';
import { disown, markUnrecyclable, own } from '../pool/ownership.js';
import type { Pool } from '../pool/pool.js';
import { type Binary, bufferOf } from '../values/binary.js';
import { literalBytes } from '../values/heap.js';
import type { Known } from '../values/measure.js';
import type { Sized } from '../values/sized.js';

function bytesIn(buffers: ArrayBufferLike[]): number {
  let bytes = 0;
  for (let i = 0; i < buffers.length; i++) bytes += buffers[i].byteLength;
  return bytes;
}

/** A buffer this many times as long as its views is a shared parent. The pool's buffers are at most a quarter longer. */
const PARENT_FROM = 1.5;

/** The buffers that are much larger than these views of them, and so may be shared with other values. */
function parentsOf(binaries: Binary[]): ArrayBufferLike[] {
  const viewed = new Map<ArrayBufferLike, number>();
  for (const binary of binaries) {
    if (!platform.isInSlab(binary))
      viewed.set(bufferOf(binary), (viewed.get(bufferOf(binary)) ?? 0) + binary.byteLength);
  }
  return [...viewed].filter(([buffer, bytes]) => PARENT_FROM * bytes < buffer.byteLength).map(([buffer]) => buffer);
}

/** A decoded value in the cache's hands. Its buffers are recycled when the last holder lets go. */
export class Decoded {
  readonly value: unknown;
  /** What it would take alone, and of that the buffers that it has only a part of. Those are among its `slabs`. */
  readonly bytes: number;
  readonly parentBytes: number = 0;
  readonly decodedBytes: number;
  /** As the walk that sized it found, if one did. */
  readonly treeObjects: number;
  readonly isPlain: boolean;
  readonly isSimple: boolean;
  readonly isOpaque: boolean;
  /** Whether it has been inflated from an entry's blob, and no caller has had it. */
  isUnseen = false;
  /** Whether more of it is objects and strings than buffers. */
  readonly isMostlyHeap: boolean;
  /** The buffers that it may share with other values. Those that Node cuts small `Buffer`s from are not in `bytes`. */
  readonly slabs: ArrayBufferLike[] | undefined = undefined;
  /** Its hits, those of them that the sizer has heard of, and the hash of its key once it is stored. */
  reads = 0;
  reportedReads = 0;
  hash = 0;
  /** What a hit on it saves. A whole number, which is quicker to read here than from the table. */
  loadMicros = 0;
  /** Whether it has buffers that only the garbage collector may free. */
  isGivenAway = false;
  leases = 0;
  /** Whether it is too large for its leases to be charged. */
  isLeaseFree = false;
  /** Whether it has never had a lasting place, so that a scavenge is likely to free it. */
  isYoung = true;
  /** Its place in the hot tier, if any. One on trial is soon to leave, and a queued one is being demoted. */
  place: 'none' | 'trial' | 'hot' | 'queued' = 'none';
  /** Listed once, so that changing the value in place cannot change them. Undefined if there are none. */
  buffers: ArrayBufferLike[] | undefined = undefined;
  private bufferBytes = 0;
  /** Counts those who hold it: its maker, the hot tier, each lease, and each job that reads it. */
  private holders = 1;

  /** `isOurs` says that nobody outside the cache will use the value's buffers. */
  constructor(sized: Sized & Partial<Known>, isOurs: boolean) {
    const { value, bytes, decodedBytes, binaries, treeObjects = 0, isPlain = false } = sized;
    this.treeObjects = treeObjects;
    this.isPlain = isPlain;
    this.isSimple = sized.isSimple === true;
    this.isOpaque = sized.isOpaque === true;
    this.value = value;
    this.bytes = bytes;
    this.decodedBytes = decodedBytes;
    this.isMostlyHeap = 2 * binaries.reduce((sum, { byteLength }) => sum + byteLength, 0) < decodedBytes;
    if (binaries.length === 0) return;
    this.buffers = binaries.map(bufferOf);
    this.bufferBytes = bytesIn(this.buffers);
    const parents = bytes > decodedBytes ? parentsOf(binaries) : [];
    const slabs = binaries.filter(platform.isInSlab).map(bufferOf).concat(parents);
    this.parentBytes = bytesIn(parents);
    if (slabs.length > 0) this.slabs = slabs;
    if (isOurs) binaries.forEach(own);
    else this.giveAway();
  }

  /** Its size without the buffers that it may share with other values. */
  get ownBytes(): number {
    return this.bytes - this.parentBytes;
  }

  /** What a value like this adds to the hot tier, assuming that its parent buffers are shared with others. */
  get footprint(): number {
    return (this.parentBytes > 0 ? this.decodedBytes : this.bytes) + DECODED_OVERHEAD;
  }

  /** False once a holder has emptied one of its buffers, as a transfer to a worker does. */
  get isIntact(): boolean {
    return this.buffers === undefined || bytesIn(this.buffers) >= this.bufferBytes;
  }

  /** Returns the value for use without a lease. Its buffers are then never recycled. */
  giveAway(): unknown {
    if (this.buffers !== undefined && !this.isGivenAway) {
      this.buffers.forEach(markUnrecyclable);
      this.isGivenAway = true;
    }
    return this.value;
  }

  hold(): void {
    this.holders++;
  }

  /** True if that leaves its buffers to the garbage collector. */
  letGo(pool: Pool): boolean {
    if (--this.holders > 0 || !this.buffers) return false;
    if (this.isGivenAway) return true;
    for (const buffer of this.buffers) if (disown(buffer)) pool.recycle(buffer);
    this.buffers = undefined;
    return false;
  }
}

function overheadBytes(): number {
  const sample = new Decoded({ value: 0, bytes: 0, decodedBytes: 0, binaries: [] }, false);
  return literalBytes(Object.keys(sample).length);
}

/** What the object itself takes. */
export const DECODED_OVERHEAD: number = /* @__PURE__ */ overheadBytes();

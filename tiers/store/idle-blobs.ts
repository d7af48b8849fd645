import { hashKey } from '../table/hash.js';

/** Blobs are idle once this many have been made in vain. The count stops a little higher, so that it falls soon. */
const IDLE_FROM = 64;
const MOST_IN_VAIN = 112;
/** A miss that a blob saved, or would have, makes up for this many. */
const BLOBS_A_MISS = 16;
/** They are idle only while hot values answer this many reads a load: a cache that is being filled proves nothing. */
const HITS_A_LOAD = 2;
/** About so many loads make up that ratio. */
const RECENT_LOADS = 16;
const GHOSTS = 512;

/**
 * Notices traffic whose hits all fit decoded, and whose other keys never come back: to compress those only costs time.
 * That ends when evicted keys are loaded again, or hits grow fewer.
 */
export class IdleBlobs {
  areIdle = false;
  #inVain = 0;
  #hitsALoad = 0;
  #hitsBefore = 0;
  /** The hashes of some keys that left while blobs were idle. */
  #ghosts: Int32Array | undefined;

  noteBlob(): void {
    this.#inVain = Math.min(MOST_IN_VAIN, this.#inVain + 1);
  }

  /** A hit counts only if a plain LRU, with `room` for so many values beside the hot ones, would have missed. */
  noteColdHit(age: number, room: number): void {
    if (age / (1 + this.#hitsALoad) >= room) this.#credit(BLOBS_A_MISS);
  }

  /** `hotHits` is their count so far. A plain `set` counts as costly, and so always deserves a blob. */
  noteWrite(key: unknown, isLoad: boolean, hotHits: number): void {
    this.#hitsALoad += (Math.min(hotHits - this.#hitsBefore, 8 * HITS_A_LOAD) - this.#hitsALoad) / RECENT_LOADS;
    this.#hitsBefore = hotHits;
    const hash = this.#ghosts ? hashKey(key) | 1 : 0;
    if (!isLoad || this.#hitsALoad < HITS_A_LOAD) this.#credit(MOST_IN_VAIN);
    else if (this.#ghosts?.[(hash >>> 1) % GHOSTS] === hash) this.#credit(BLOBS_A_MISS);
    // Its blob would have been one more.
    else if (this.areIdle) this.noteBlob();
  }

  /** Only a full cache can tell: until then, each blob may still be read. */
  noteEviction(key: unknown): void {
    this.areIdle = this.#inVain >= IDLE_FROM;
    if (!this.areIdle) return;
    const hash = hashKey(key) | 1;
    this.#ghosts ??= new Int32Array(GHOSTS);
    this.#ghosts[(hash >>> 1) % GHOSTS] = hash;
  }

  #credit(blobs: number): void {
    this.#inVain = Math.max(0, this.#inVain - blobs);
    if (this.#inVain >= IDLE_FROM) return;
    this.areIdle = false;
    this.#ghosts = undefined;
  }
}

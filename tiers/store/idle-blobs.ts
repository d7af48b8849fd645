import { hashKey } from '../table/hash.js';

/** Blobs are idle once this many have been made in a row, and none has saved a miss. */
const STREAK = 64;
/** And only while hot values answer this many reads for each load: a cache that is only being filled proves nothing. */
const HITS_A_LOAD = 2;
/** About so many loads make up that ratio. */
const RECENT_LOADS = 16;
const GHOSTS = 512;

/**
 * Notices a load whose hits all fit decoded, and whose other keys never come back. To compress those would only cost
 * time. It ends as soon as an evicted key is loaded again, or hits grow fewer.
 */
export class IdleBlobs {
  areIdle = false;
  #unread = 0;
  #hitsALoad = 0;
  #hitsBefore = 0;
  /** The hashes of some keys that left while blobs were idle. */
  #ghosts: Int32Array | undefined;

  noteBlob(): void {
    this.#unread++;
  }

  /** A hit counts only if a plain LRU, with room for `room` values beside the hot ones, would have missed. */
  noteColdHit(age: number, room: number): void {
    if (this.#hitsALoad < HITS_A_LOAD || age / (1 + this.#hitsALoad) >= room) this.#wake();
  }

  /** `hotHits` is their count so far. A plain `set` counts as costly, and so always deserves a blob. */
  noteWrite(key: unknown, isLoad: boolean, hotHits: number): void {
    this.#hitsALoad += (Math.min(hotHits - this.#hitsBefore, 8 * HITS_A_LOAD) - this.#hitsALoad) / RECENT_LOADS;
    this.#hitsBefore = hotHits;
    const hash = this.#ghosts ? hashKey(key) | 1 : 0;
    if (!isLoad || this.#hitsALoad < HITS_A_LOAD || this.#ghosts?.[(hash >>> 1) % GHOSTS] === hash) this.#wake();
  }

  /** Only a full cache can tell: until then, each blob may still be read. */
  noteEviction(key: unknown): void {
    this.areIdle = this.#unread >= STREAK;
    if (!this.areIdle) return;
    const hash = hashKey(key) | 1;
    this.#ghosts ??= new Int32Array(GHOSTS);
    this.#ghosts[(hash >>> 1) % GHOSTS] = hash;
  }

  #wake(): void {
    this.#unread = 0;
    this.areIdle = false;
    this.#ghosts = undefined;
  }
}

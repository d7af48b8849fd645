import type { SharedKey } from '../../../tiers/shared/contract.js';
import { DeletedTags } from '../../../tiers/shared/deleted-tags.js';
import { KeyMap } from '../../../tiers/table/key-map.js';
import { tagOf } from '../shared/backend.js';
import { now } from '../shared/clock.js';
import { Blobs, discard, recordBytes } from './blobs.js';
import { type Found, newHandle, type Request, type ThreadHandle } from './protocol.js';
import { Switchboard } from './switchboard.js';

/** A snapshot of a hub. Counts run from its start. */
export interface ThreadHubStats {
  entries: number;
  /** What blobs, keys and bookkeeping take. Never more than `maxBytes`. */
  bytes: number;
  maxBytes: number;
  /** Fetches that got a blob from the hub, at once or after waiting for another thread's load. */
  hits: number;
  /** Fetches that asked the hub and got none. */
  misses: number;
  /** Entries that left to make room. */
  evictions: number;
}

/** One store of blobs for all the threads of a process. */
export interface ThreadHub {
  /** For `threadTier`, in this thread or any other. */
  readonly handle: ThreadHandle;
  stats(): ThreadHubStats;
  /** Empties the hub, and every cache on it. Loads that are under way are not kept. */
  clear(): void;
  /** Frees all blobs. The caches that used the hub carry on, each by itself. */
  close(): void;
}

/** The loads of a key that are under way. Any write or delete removes the claim, and their values are then refused. */
interface Claim {
  stamp: number;
  loads: number;
  /** When the latest load began. */
  renewedAt: number;
  /** Whether others should wait. Not after a load has failed. */
  isHeld: boolean;
  /** Whether older values must go even if no new one can be stored. */
  isForced: boolean;
}

/** A claim that is this old counts as that of a thread that has died. */
const CLAIM_MS = 10 * 60 * 1000;
const SWEEP_MS = 5000;
/** A `Map` holds twice as many, but needs room for the keys that have been deleted. */
const MAX_ENTRIES = 2 ** 23;

/** Only its own thread touches what a hub holds, and a request arrives whole or not at all. */
export class Hub implements ThreadHub {
  readonly handle: ThreadHandle;
  readonly #switchboard: Switchboard;
  readonly #blobs = new Blobs();
  readonly #claims = new KeyMap<SharedKey, Claim>();
  /** On the clock of the stamps, and only while there are claims. */
  readonly #deletedTags = new DeletedTags();
  readonly #counts = { hits: 0, misses: 0, evictions: 0 };
  readonly #timer = setInterval(() => this.#sweep(), SWEEP_MS).unref();
  #claimBytes = 0;
  #lastStamp = 0;

  constructor(maxBytes: number) {
    this.handle = newHandle(maxBytes);
    this.#switchboard = new Switchboard(
      this.handle,
      (request, from) => this.#answer(request, from),
      () => this.#clear(),
    );
  }

  stats(): ThreadHubStats {
    this.#switchboard.serve();
    return { entries: this.#blobs.size, bytes: this.#bytes, maxBytes: this.handle.maxBytes, ...this.#counts };
  }

  clear(): void {
    this.#switchboard.serve();
    this.#clear();
    this.#switchboard.announce('cleared', '');
  }

  close(): void {
    clearInterval(this.#timer);
    this.#switchboard.close();
    this.#clear();
  }

  get #bytes(): number {
    return this.#blobs.bytes + this.#claimBytes + this.#deletedTags.bytes;
  }

  #clear(): void {
    while (this.#blobs.size > 0) this.#blobs.removeOldest();
    for (const key of this.#claims.keys()) this.#removeClaim(key);
  }

  #answer(request: Request, from: number): Found | undefined {
    if (request.type === 'read') return this.#read(request);
    if (request.type === 'write') this.#write(request, from);
    if (request.type === 'release') this.#release(request.key, request.stamp);
    if (request.type === 'keys') return this.#keys(request.slot);
    if (request.type === 'sweep') for (const key of request.keys) this.#removeUntil(key, request.until);
    if (request.type === 'clear') this.#clear();
    if (request.type === 'clear' || (request.type === 'sweep' && request.isLast))
      this.#switchboard.announce('cleared', '', from);
    return undefined;
  }

  #keys(from: number | undefined): Found {
    const { keys, slot } = this.#blobs.page(from);
    return { keys: from === undefined ? [...this.#claims.keys(), ...keys] : keys, slot, stamp: this.#lastStamp };
  }

  #removeUntil(key: SharedKey, until: number): void {
    if ((this.#claims.get(key)?.stamp ?? Infinity) <= until) this.#removeClaim(key);
    if ((this.#blobs.bornAt(key) ?? Infinity) <= until) this.#blobs.remove(key);
  }

  #read({ key, purpose, patience, mostBytes }: Request & { type: 'read' }): Found {
    const time = now();
    if (purpose === 'refresh') {
      // A new stamp, so that no earlier load is stored.
      this.#removeClaim(key);
      this.#blobs.restamp(key, ++this.#lastStamp);
      return this.#claim(key, time, true);
    }
    const entry = this.#blobs.use(key, time);
    if (entry && entry.blob.length > mostBytes) return { neededBytes: entry.blob.length };
    if (entry) {
      this.#counts.hits++;
      return entry;
    }
    const claim = this.#claims.get(key);
    const waitMs = claim?.isHeld ? claim.renewedAt + patience - time : 0;
    if (waitMs > 0) return { waitMs };
    this.#counts.misses++;
    return purpose === 'load' ? this.#claim(key, time, false) : {};
  }

  #claim(key: SharedKey, time: number, isForced: boolean): Found {
    const earlier = this.#claims.get(key);
    if (!earlier) this.#claimBytes += recordBytes(key);
    const stamp = earlier?.stamp ?? ++this.#lastStamp;
    const loads = (earlier?.loads ?? 0) + 1;
    this.#claims.set(key, { stamp, loads, renewedAt: time, isHeld: true, isForced: earlier?.isForced ?? isForced });
    this.#makeRoom();
    return { stamp };
  }

  #write({ key, blob, tags = [], expiresAt = 0, stamp }: Request & { type: 'write' }, from: number): void {
    const tag = tagOf(key);
    if (tag !== undefined) {
      this.#blobs.removeTagged(tag);
      this.#deletedTags.add(tag, ++this.#lastStamp);
      if (this.#claims.size === 0) this.#deletedTags.forget();
    }
    const claim = this.#claims.get(key);
    const isBeaten = stamp !== undefined && stamp !== claim?.stamp && stamp !== this.#blobs.stampOf(key);
    const hasDeletedTag = stamp !== undefined && this.#deletedTags.includes(tags, stamp);
    const isStored = blob !== undefined && !isBeaten && !hasDeletedTag && expiresAt > now();
    if (blob && !isStored) discard(blob);
    // A plain load found no value, so if it brings none there is nothing for the others to drop.
    if (isBeaten || (!isStored && stamp !== undefined && !claim?.isForced && !hasDeletedTag)) return;
    this.#blobs.remove(key);
    this.#removeClaim(key);
    if (isStored) this.#blobs.add(key, { blob, tags, expiresAt, stamp: ++this.#lastStamp }, stamp ?? this.#lastStamp);
    this.#switchboard.announce(isStored ? 'set' : 'deleted', key, from);
    this.#makeRoom();
  }

  #release(key: SharedKey, stamp: number): void {
    const claim = this.#claims.get(key);
    if (claim?.stamp !== stamp) return;
    claim.isHeld = false;
    if (--claim.loads === 0) this.#removeClaim(key);
    this.#switchboard.announce('released', key);
  }

  #removeClaim(key: SharedKey): void {
    if (this.#claims.delete(key)) this.#claimBytes -= recordBytes(key);
    if (this.#claims.size === 0) this.#deletedTags.forget();
  }

  /** The value of the claim's load will be refused, so one that it was forced to replace goes now. */
  #abandon(key: SharedKey, { isForced }: Claim): void {
    this.#removeClaim(key);
    if (isForced) this.#blobs.remove(key);
    this.#switchboard.announce(isForced ? 'deleted' : 'released', key);
  }

  /** Claims go last, since each saves whole loads for very few bytes. */
  #makeRoom(): void {
    const blobs = this.#blobs;
    const { maxBytes } = this.handle;
    if (this.#deletedTags.bytes > maxBytes / 16) this.#deletedTags.forget();
    while (blobs.size > 0 && (this.#bytes > maxBytes || blobs.size > MAX_ENTRIES)) {
      blobs.removeOldest();
      this.#counts.evictions++;
    }
    while (this.#bytes > maxBytes && this.#claims.size > 0) {
      const [[key, claim]] = this.#claims;
      this.#abandon(key, claim);
    }
  }

  #sweep(): void {
    const cutoff = now() - CLAIM_MS;
    for (const [key, claim] of this.#claims) if (claim.renewedAt < cutoff) this.#abandon(key, claim);
    this.#switchboard.step();
    this.#switchboard.hangUpIdle();
  }
}

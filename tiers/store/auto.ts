import { INLINE_BYTES } from '../codec/codec.js';
import type { ColdTier } from '../cold/cold.js';
import { DECODED_OVERHEAD, type Decoded } from '../hot/decoded.js';
import type { HotTier } from '../hot/hot.js';
import { NONE } from '../table/columns.js';
import type { Entries } from '../table/entries.js';
import type { Budget } from './budget.js';
import { HotShare } from './hot-share.js';
import { IdleBlobs } from './idle-blobs.js';

/** Values that have not been read yet stay hot within about this share of the budget, in case they are read soon. */
const UNREAD_SHARE = 1 / 32;
/** A new value of more than this share of the budget evicts nothing in order to be hot. */
const LARGE_SHARE = 1 / 8;
/** Room is made for this many typical values while one loads. */
const HEADROOM = 1.25;
/** A hot byte of objects costs this many resident ones: it is garbage in V8's old generation once it is demoted. */
const HEAP_WEIGHT = 4;
/** Objects come and go once this share of the budget has left the hot tier. */
const CHURN_SHARE = 1 / 16;
/** A value gives up its blob once it has been read this often while hot. */
const SETTLED_READS = 6;
/** One short wait may be luck, so a cold value is taken to be read this many times less often than its last wait says. */
const DOUBT = 3;
/** And this many times less again, if to take another's place that one would have to be compressed. */
const COMPRESSION_DOUBT = 2;
/** A value that has been idle for this many of its usual waits has gone out of use. */
const STALE_WAITS = 4;
/** A demotion is futile if its blob takes this share of the value, and blobs are of no use after so many in a row. */
const FUTILE_SHARE = 0.9;
const FUTILE_STREAK = 8;
/** Where blobs are of no use, one is still made for this many evictions, to see whether that is still so. */
const EVICTIONS_A_TRIAL = 32;
/** The entries that one survey looks at, and one search for a needless blob. */
const SURVEYED = 64;
const SWEPT = 8;

/** The choices of `hotRatio: 'auto'`: who is hot when not all can be. It changes nothing itself. */
export class AutoSizing<K> {
  readonly share = new HotShare();
  readonly #idle = new IdleBlobs();
  readonly #entries: Entries<K>;
  readonly #hot: HotTier<K>;
  readonly #cold: ColdTier;
  readonly #budget: Budget<K>;
  #isPressed = false;
  #droppedBefore = 0;
  /** How much more than their decoded size the values took while all were hot, as views of larger buffers do. */
  #hotScale = 1;
  #surveyedAt: number;
  #nextSlot = 0;
  #evictions = 0;
  #futileDemotions = 0;

  constructor(entries: Entries<K>, hot: HotTier<K>, cold: ColdTier, budget: Budget<K>) {
    this.#entries = entries;
    this.#hot = hot;
    this.#cold = cold;
    this.#budget = budget;
    this.#surveyedAt = entries.clock;
  }

  /**
   * Whether the entries have outgrown the budget, decoded, and not shrunk to half of it since. Objects that keep being
   * replaced outgrow it at that half, with their garbage.
   */
  get isPressed(): boolean {
    const { maxBytes } = this.#budget.limits;
    const hot = this.#hot;
    const { totalDecodedBytes } = this.#entries;
    if (!this.#isPressed) this.#hotScale = Math.max(1, hot.valueBytes / (totalDecodedBytes || 1));
    if (2 * (this.#hotScale * totalDecodedBytes + this.#entries.bytes) <= maxBytes) {
      this.#isPressed = false;
      this.#droppedBefore = hot.droppedHeapBytes;
    } else if (hot.droppedHeapBytes - this.#droppedBefore > maxBytes * CHURN_SHARE) this.#isPressed = true;
    return this.#isPressed;
  }

  /** The room that hot objects need beside their own size, once they come and go. */
  get garbageBytes(): number {
    return this.isPressed ? (HEAP_WEIGHT - 1) * this.#hot.heapBytes : 0;
  }

  /** The room that is made for the next values while they load. */
  get headroom(): number {
    return this.isPressed ? HEADROOM * this.share.typicalBytes : 0;
  }

  /** Whether a new value, which could be hot, should be. */
  admits({ bytes, decodedBytes, isMostlyHeap }: Decoded): boolean {
    // A small object that is never hot dies young, which costs V8 nothing.
    if (isMostlyHeap && decodedBytes < INLINE_BYTES && this.isPressed) return false;
    const { maxBytes } = this.#budget.limits;
    // Demoting the other hot values frees about half of what they take, or more.
    const isEasy = bytes <= maxBytes * LARGE_SHARE || this.#budget.hasFree(bytes - this.#hot.chargedBytes / 2);
    return isEasy || this.share.isMissCheap;
  }

  /** Whether a cold entry that is being read should become hot. Ask before it is touched. */
  promotes(slot: number, decoded: Decoded): boolean {
    const hot = this.#hot;
    const weight = decoded.isMostlyHeap ? HEAP_WEIGHT : 1;
    if (this.#budget.hasRoom(weight * decoded.bytes + this.garbageBytes + this.headroom)) return true;
    const wait = DOUBT * weight * (this.#entries.ageOf(slot) + 1);
    if (this.#areBlobsUseless || wait <= this.share.worthwhileWait) return true;
    // It may still take the place of values that are read less often.
    const oldest = hot.oldest();
    if (oldest === NONE || decoded.bytes > hot.chargedBytes) return false;
    return wait * (this.#cold.has(oldest) ? 1 : COMPRESSION_DOUBT) < this.#waitOf(oldest);
  }

  /** The hot entry to demote when room is needed, or `NONE` if an entry should be evicted instead. */
  victim(spared: number): number {
    this.#isPressed = true;
    this.#survey();
    const unread = this.#hot.oldestUnread();
    const oldest = this.#hot.oldest();
    if (this.#areBlobsUseless) {
      const trial = unread === NONE || unread === spared ? oldest : unread;
      if (trial === spared || this.#evictions < EVICTIONS_A_TRIAL) return NONE;
      this.#evictions = 0;
      return trial;
    }
    if (unread !== NONE && unread !== spared && !this.#isAwaited(unread)) return this.#recentUnread(spared) || unread;
    if (oldest === NONE || oldest === spared || (oldest === unread && this.#isAwaited(unread))) return NONE;
    return this.#weightOf(oldest) * this.#waitOf(oldest) > this.share.worthwhileWait ? oldest : NONE;
  }

  /** A hot entry that is unlikely to need its blob again, or `NONE`. Each call looks at a few more. */
  needlessBlob(): number {
    const settled = this.#areBlobsUseless ? 1 : SETTLED_READS;
    for (let i = 0; i < SWEPT; i++) {
      this.#nextSlot = this.#nextSlot < this.#entries.order.capacity ? this.#nextSlot + 1 : 1;
      const decoded = this.#hot.values[this.#nextSlot];
      if (decoded && decoded.reads >= settled && this.#cold.has(this.#nextSlot)) return this.#nextSlot;
    }
    return NONE;
  }

  /** Objects are better off in a blob however poorly they compress, since that takes them off the heap. */
  noteCompression({ bytes, isMostlyHeap }: Decoded, blobBytes: number): void {
    const pays = isMostlyHeap || blobBytes < (bytes + DECODED_OVERHEAD) * FUTILE_SHARE;
    if (!isMostlyHeap) this.#idle.noteBlob();
    this.#futileDemotions = pays ? 0 : this.#futileDemotions + 1;
  }

  /** `loadMs` is how long its loader took, if it had one. */
  noteWrite(key: K, { decodedBytes, isMostlyHeap }: Decoded, loadMs: number | undefined): void {
    // However quickly objects load, a plain LRU of them would take several budgets of memory.
    const ms = isMostlyHeap ? undefined : loadMs;
    this.share.noteWrite(decodedBytes, ms);
    this.#idle.noteWrite(key, ms !== undefined, this.#hot.hits);
    // As a plain LRU it drops a buffer with each write, and to collect them early would make it slower than others.
    this.#hot.garbage.countsBuffers = !this.#areBlobsUseless;
  }

  noteEviction(slot: number): void {
    this.#idle.noteEviction(this.#entries.keyAt(slot));
    this.#evictions++;
  }

  /** Call before the entry is touched. */
  noteColdHit(slot: number, ms: number): void {
    this.#survey();
    const room = (this.#budget.limits.maxBytes - this.#hot.chargedBytes) / this.#entries.decodedBytes(slot);
    this.#idle.noteColdHit(this.#entries.ageOf(slot), room);
    this.share.noteColdHit(this.#entries.ageOf(slot), this.#entries.decodedBytes(slot), ms);
  }

  get #areBlobsUseless(): boolean {
    return this.share.isMissCheap || this.#futileDemotions >= FUTILE_STREAK || this.#idle.areIdle;
  }

  /** The likely wait between a hot entry's reads: its mean so far, unless it has now been idle for far longer. */
  #waitOf(slot: number): number {
    const { reads, countedSince } = this.#hot.values[slot] as Decoded;
    const [usual, age] = [this.#entries.since(countedSince) / Math.max(1, reads), this.#entries.ageOf(slot)];
    return age > STALE_WAITS * usual ? age : usual;
  }

  #weightOf(slot: number): number {
    return this.#hot.values[slot]?.isMostlyHeap ? HEAP_WEIGHT : 1;
  }

  /** Each use since its write can have added one more value like it. */
  #isAwaited(slot: number): boolean {
    const bytes =
      this.#weightOf(slot) * this.#hot.charge(this.#entries.keyAt(slot), (this.#hot.values[slot] as Decoded).bytes);
    return (this.#entries.ageOf(slot) + 1) * bytes <= this.#budget.limits.maxBytes * UNREAD_SHARE;
  }

  /**
   * A value that has just ceased to be awaited, or `NONE`. Where sizes vary that one goes first, so that new values pass
   * through a few buffers. Otherwise they would pile up as the older ones leave, and malloc would keep all their room.
   */
  #recentUnread(spared: number): number {
    if (this.#budget.holeBytes < 2 * this.share.typicalBytes) return NONE;
    const { older, newest } = this.#entries.order;
    for (let slot = newest, i = 0; slot !== NONE && i < SURVEYED; slot = older[slot], i++) {
      const decoded = this.#hot.values[slot];
      if (decoded?.place === 'hot' && decoded.reads === 0 && slot !== spared && !this.#isAwaited(slot)) return slot;
    }
    return NONE;
  }

  /** Now and then, finds the oldest quarter of the blobs from a sample. */
  #survey(): void {
    const entries = this.#entries;
    const elapsed = entries.since(this.#surveyedAt);
    if (elapsed < Math.max(16, entries.size >> 6)) return;
    this.#surveyedAt = entries.clock;
    const { capacity } = entries.order;
    const step = Math.ceil(capacity / SURVEYED);
    const ages: number[] = [];
    let decodedBytes = 0;
    for (let slot = 1 + (Math.abs(entries.clock) % step); slot <= capacity; slot += step) {
      if (!this.#cold.has(slot) || this.#hot.values[slot]) continue;
      ages.push(entries.ageOf(slot));
      decodedBytes += entries.decodedBytes(slot);
    }
    const blobBytes = this.#budget.total - this.#hot.chargedBytes;
    // So few are evicted before they could earn anything.
    if (ages.length === 0 || blobBytes < this.#budget.limits.maxBytes / 16) {
      this.share.noteNoBlobs(elapsed);
      return;
    }
    const oldAge = ages.sort((a, b) => b - a)[ages.length >> 2];
    this.share.noteSurvey({ elapsed, oldAge, oldBytes: blobBytes / 4, decodedBytes: decodedBytes / ages.length });
  }
}

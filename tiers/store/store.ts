import { platform } from '#platform';
import { type Blob, INLINE_BYTES } from '../codec/codec.js';
import { isLong } from '../cold/cold.js';
import { Decoded } from '../hot/decoded.js';
import type { HotTier } from '../hot/hot.js';
import type { Steps } from '../platform/steps.js';
import type { Lender } from '../pool/pool.js';
import { FORECAST_SCALES } from '../sizing/forecast.js';
import { NONE } from '../table/columns.js';
import type { Entries } from '../table/entries.js';
import { hashKey } from '../table/hash.js';
import type { Walked } from '../values/measure.js';
import { binariesIn } from '../values/reach.js';
import type { Box, Crop } from '../values/region.js';
import { type Answer, FOR_KEEPS, type Handover } from '../work/flight.js';
import { ALL_WORK, type RestoreTicket, type Tickets, WaitingWrite, type Work } from '../work/tickets.js';
import { exportEntry, restoreEntry } from './archive.js';
import { copying } from './copies.js';
import { type Lease, leasesOf } from './leases.js';
import { Parts, type StoreOptions } from './parts.js';
import type { Archived, RemovalReason, StoreEvents } from './placement.js';
import { Reads } from './reads.js';
import { type Accounts, accountsOf, type EntryInfo, infoOf, waitingInfoOf } from './report.js';
import type { Pace } from './room.js';
import type { Limits, Tiers } from './tiers.js';
import { Write } from './writes.js';

const INFLATION: readonly Work[] = ['inflation'];
/** The share of the hot limit that waiting writes may take. Like hot values, they leave memory that malloc keeps. */
const WAITING_OF_HOT = 1 / 4;

function* chain<T>(first: Iterable<T>, second: Iterable<T>): Generator<T> {
  yield* first;
  yield* second;
}

/**
 * The tiers of one cache, by key. Each call that changes anything is a complete change: when it returns, the limits
 * hold and the callbacks have run. An `allowance` is how long past its expiry an entry still counts.
 */
export class Store<K> {
  readonly tickets: Tickets<K>;
  readonly forKeeps: Handover<unknown>;
  readonly onLease: Handover<Lease<unknown>>;
  readonly lender: Lender;
  readonly #parts: Parts<K>;
  readonly #tiers: Tiers<K>;
  readonly #reads: Reads<K>;
  readonly #copies: boolean;
  // Shortcuts for `useIfHot`. `#plainHot` is set only under `'lru'` and without `copy`, where that fast path applies.
  readonly #entries: Entries<K>;
  readonly #plainHot: HotTier<K> | undefined;

  constructor(options: StoreOptions<K>, events: StoreEvents<K>) {
    const removed = (key: K, reason: RemovalReason): void => {
      this.tickets.supersede(key, INFLATION);
      events.removed(key, reason);
    };
    this.#parts = new Parts(options, { ...events, removed });
    const { tiers, tickets, room } = this.#parts;
    this.tickets = tickets;
    this.#tiers = tiers;
    this.#entries = tiers.entries;
    this.#plainHot = (options.policy ?? 'lru') === 'lru' && !options.copy ? tiers.hot : undefined;
    this.#reads = new Reads(this.#parts, events);
    this.#copies = options.copy;
    this.forKeeps = options.copy ? copying(this.#parts, FOR_KEEPS) : FOR_KEEPS;
    this.onLease = options.copy ? copying(this.#parts, leasesOf(this.#parts)) : leasesOf(this.#parts);
    this.lender = {
      acquire: (length) => tiers.pool.acquire(length),
      release: (view) => room.changeAnyTime(() => tiers.pool.release(view)),
      stats: () => tiers.pool.stats(),
    };
  }

  get size(): number {
    return this.#parts.size;
  }

  get hits(): number {
    return this.#tiers.hot.hits + this.#parts.placement.counts.coldHits;
  }

  /** The budget as it stands now. */
  get maxBytes(): number {
    return this.#tiers.memory.total;
  }

  /** What loaded values may take while they wait for their turn to be stored. */
  get waitingRoom(): number {
    return WAITING_OF_HOT * this.#tiers.memory.hotLimit;
  }

  /** Makes several calls one change, so that no callback runs between them. */
  change<T>(pace: Pace, work: () => T): T {
    return this.#parts.room.change(pace, work);
  }

  /** A snapshot of the keys of waiting writes and entries, newest first. `test` filters them within this call. */
  keys(test?: (key: K) => boolean): Iterable<K> {
    const [waiting, snapshot] = [this.tickets.keysWith('write').reverse(), this.#entries.snapshot()];
    if (test) snapshot.narrow(test);
    return chain(test ? waiting.filter((key) => test(key)) : waiting, snapshot);
  }

  /** Up to `count` keys of the entries that were used last, oldest first. */
  recentKeys(count: number): K[] {
    const slots = this.#entries.order.slots(count).reverse();
    return slots.map((slot) => this.#entries.keyAt(slot));
  }

  /** Whether `keys` would have this one. */
  knows(key: K): boolean {
    return this.#entries.find(key) !== NONE || this.tickets.find(key, 'write') !== undefined;
  }

  has(key: K, allowance: number = 0): boolean {
    const { hot, cold } = this.#tiers;
    const slot = this.#tiers.expiry.find(key, allowance);
    return slot === NONE
      ? this.#reads.waiting(key) !== undefined
      : hot.values[slot]?.isIntact !== false || cold.has(slot);
  }

  /** When a key's entry expires, or did. */
  expiresAt(key: K): number {
    const slot = this.#entries.find(key);
    return slot === NONE ? Infinity : this.#entries.expiresAt(slot);
  }

  /**
   * A hot hit under `'lru'`, or else `undefined` with nothing done. It is the one use that is no change: it frees
   * nothing, adds nothing and runs none of the user's code, and a change would cost more than the whole of it.
   */
  useIfHot(key: K): Decoded | undefined {
    const hot = this.#plainHot;
    if (hot === undefined) return undefined;
    const entries = this.#entries;
    const slot = entries.index.findFrequent(key);
    const decoded = hot.values[slot];
    if (decoded === undefined) return undefined;
    if ((decoded.buffers !== undefined || entries.expiries !== undefined) && !this.#renewIfSound(slot))
      return undefined;
    hot.hits++;
    decoded.reads++;
    hot.savedMicros += decoded.loadMicros;
    hot.touch(slot);
    return decoded;
  }

  use<T>(key: K, handover: Handover<T>): Answer<T> {
    return this.change('inline', () => this.#reads.use(key, handover));
  }

  /** A promise only for a large cold value. If that gives a miss, the entry left while it waited. */
  useAsync<T>(key: K, allowance: number, handover: Handover<T>, signal?: AbortSignal): Answer<T> | Promise<Answer<T>> {
    return this.change('background', () => this.#reads.useAsync(key, allowance, handover, signal));
  }

  crop(key: K, box: Box): Crop | undefined {
    return this.change('inline', () => this.#reads.crop(key, box));
  }

  peek(key: K): Answer<unknown> {
    return this.change('inline', () => this.#reads.peek(key, this.forKeeps));
  }

  /** Sizes a value, or throws if it could not come back exactly. Nothing changes yet. */
  startWrite(key: K, value: unknown, transfer: boolean, expiresAt: number): Write<K> {
    return this.#writeOf(key, this.#tiers.codec.measure(value), transfer, expiresAt);
  }

  /** The same in steps, unless the value is to be copied: its owner may change it as soon as the call returns. */
  *startingWrite(key: K, value: unknown, transfer: boolean, expiresAt: number): Steps<Write<K>> {
    const { codec } = this.#tiers;
    return this.#writeOf(key, this.#copies ? codec.measure(value) : yield* codec.measuring(value), transfer, expiresAt);
  }

  #writeOf(key: K, walked: Walked, transfer: boolean, expiresAt: number): Write<K> {
    const { codec, pool } = this.#tiers;
    if (!this.#copies && !walked.isLive)
      return new Write(this.#parts, key, new Decoded(walked, transfer), expiresAt, walked);
    // What a getter gives now is what both tiers have. That may not be what it gave a moment ago.
    const source = walked.isLive ? { ...walked, treeObjects: 0, isSimple: false } : walked;
    const copy = codec.copy(source, pool.allocator(false));
    const known = walked.isLive ? codec.measure(copy.value) : { ...walked, ...copy, isPlain: walked.isPlain };
    return new Write(this.#parts, key, new Decoded(known, true), expiresAt, known);
  }

  /** For a value that goes to its callers and is not stored, and so need not be fit for that. */
  startUncached(key: K, value: unknown): Write<K> {
    const decoded = new Decoded({ value, bytes: 0, decodedBytes: 0, binaries: binariesIn(value) }, false);
    return Object.assign(new Write(this.#parts, key, decoded, 0, {}), { isUncached: true });
  }

  /** The value of a blob that is no entry's. */
  inflate(blob: Blob): unknown {
    return this.#tiers.codec.decode(blob, (length) => new Uint8Array(length)).value;
  }

  /** `startWrite` for a value that arrives as a blob. A long one is inflated in steps. */
  startWriteOf(key: K, blob: Blob, isLoan: boolean, expiresAt: number): Write<K> | Promise<Write<K>> {
    const [{ codec }, allocate] = [this.#parts, this.#tiers.pool.allocator(isLoan)];
    const start = (decoded: Decoded): Write<K> => this.#received(key, decoded, blob, expiresAt);
    return isLong(blob) ? codec.decodeAsync(blob, allocate).then(start) : start(codec.decode(blob, allocate));
  }

  #received(key: K, decoded: Decoded, blob: Blob, expiresAt: number): Write<K> {
    // At a share of 1 nothing is demoted, so a hot value has no use for its blob.
    const isOfUse = this.#tiers.hotRatio !== 1 && this.#parts.admission.isWorthBlob(key, true);
    const origin = isOfUse || this.#parts.admission.placeOf(key, decoded, true) === 'cold' ? { blob } : {};
    return Object.assign(new Write(this.#parts, key, decoded, expiresAt, origin), { exchange: 'received' });
  }

  /** Lets a write that has to wait replace its key's value now, as far as reads can tell. */
  announce({ key, decoded, expiresAt, tags }: Write<K>): WaitingWrite {
    return this.change('background', () => {
      this.remove(key, 'replaced');
      return this.tickets.issue(key, new WaitingWrite(decoded, expiresAt, tags));
    });
  }

  /** Removes a key's entry, and supersedes these kinds of work on it. */
  remove(key: K, reason: RemovalReason, works: readonly Work[] = ALL_WORK): void {
    this.change('background', () => {
      this.tickets.supersede(key, works);
      const slot = this.#entries.find(key);
      if (slot !== NONE) this.#parts.placement.remove(slot, reason);
      else this.#parts.usage.forget(key);
    });
  }

  /** Removes the entries with a tag, and returns how many. Work that is under way will hear of it too. */
  removeTagged(tag: string): number {
    return this.change('background', () => {
      const slots = this.#tiers.tags.slotsWith(tag);
      this.tickets.noteDeleted(tag);
      for (const slot of slots) {
        this.tickets.supersede(this.#entries.keyAt(slot), ['restore']);
        this.#parts.placement.remove(slot, 'deleted');
      }
      return slots.length;
    });
  }

  /** Removes a key's entry if it has expired and can no longer be served stale. */
  purge(key: K): boolean {
    const slot = this.#entries.expiries ? this.#entries.find(key) : NONE;
    if (slot === NONE || this.#tiers.expiry.isUsable(slot, this.#tiers.expiry.grace)) return false;
    this.remove(key, 'expired', INFLATION);
    return true;
  }

  clear(works: readonly Work[] = ALL_WORK): void {
    this.change('inline', () => {
      this.tickets.supersedeAll(works);
      const { order } = this.#entries;
      this.#tiers.sizer = undefined;
      // Newest first: its blocks are the likeliest to be last on their shelves, so that none has to move.
      while (order.size > 0) this.#parts.placement.remove(order.newest, 'cleared');
      this.#parts.room.freeUnused();
    });
  }

  /** Oldest first. */
  hotKeys(): K[] {
    return [...this.keys((key) => this.#tiers.hot.values[this.#entries.find(key)] !== undefined)].reverse();
  }

  demote(key: K): void {
    this.change('inline', () => this.#parts.placement.demote(this.#entries.find(key)));
  }

  resize({ maxBytes, hotRatio, maxEntries }: Partial<Limits>): void {
    const tiers = this.#tiers;
    this.change('inline', () => {
      tiers.memory.resize(maxBytes);
      [tiers.hotRatio, tiers.maxEntries] = [hotRatio ?? tiers.hotRatio, maxEntries ?? tiers.maxEntries];
      this.#parts.room.fitLimits();
    });
  }

  /** A loader is at work, which leaves the event loop free to make room for what it will bring. */
  expectWrite(key: K): void {
    const [{ room }, { typicalBytes }] = [this.#parts, this.#parts.usage.prices];
    if (!this.#tiers.sizer || typicalBytes < INLINE_BYTES) return;
    // Waits one turn, so that the loader can start its own work. If it has answered by then, there is no idle time to use.
    platform.pause().then(() => this.tickets.find(key, 'load') && room.expect(typicalBytes, typicalBytes));
  }

  /** Resolves when the demotions that are queued now are done. */
  flush(): Promise<void> {
    return this.#parts.room.demotions.drained();
  }

  /** A copy of a key's entry, fresh or not, with its value as a blob. The entry stays as it is. */
  async export(key: K): Promise<Archived | undefined> {
    const slot = this.#entries.find(key);
    return slot === NONE ? undefined : exportEntry(this.#parts, slot);
  }

  /** Frees what `export` gave, sooner than the garbage collector would. */
  discard({ blob }: Archived): void {
    this.#tiers.cold.discard(blob);
  }

  /** Checks an entry from a dump, and adds it as the oldest if it is of use. A full store supersedes the ticket. */
  restore(key: K, entry: Archived, ticket: RestoreTicket<K>, isDeleted: boolean): boolean {
    const isChanged = ticket.supersededKeys.has(key) || this.tickets.deletedTags.includes(entry.tags, ticket.since);
    const isNewer = ticket.isSuperseded || isDeleted || isChanged || this.tickets.find(key, 'write');
    const isWanted = !isNewer && this.#tiers.expiry.isWithin(entry.expiresAt, this.#tiers.expiry.grace);
    const outcome = restoreEntry(this.#parts, key, entry, isWanted);
    if (outcome === 'full') ticket.supersede();
    return outcome === 'added';
  }

  info(key: K): EntryInfo | undefined {
    const slot = this.#tiers.expiry.find(key, 0);
    if (slot !== NONE) return this.has(key) ? infoOf(this.#tiers, slot) : undefined;
    const write = this.#reads.waiting(key);
    return write && waitingInfoOf(write);
  }

  /** What a hit on a key saves. */
  loadMsOf(key: K): number {
    return this.#entries.loadMs(this.#entries.find(key));
  }

  /** Tells the forecast of a read that found no value, or had to load one. */
  noteMiss(key: K): void {
    this.#tiers.forecast.miss(hashKey(key));
  }

  /** Other budgets, each with the hits that it would have had beyond this one's. */
  forecast(): { maxBytes: number; gain: number }[] {
    return this.#tiers.forecast.gains().map((gain, i) => ({ maxBytes: FORECAST_SCALES[i] * this.maxBytes, gain }));
  }

  accounts(): Accounts {
    return accountsOf(this.#parts);
  }

  /** Kept out of `useIfHot`, which must stay small enough for V8 to inline. */
  #renewIfSound(slot: number): boolean {
    if (!this.#tiers.hot.values[slot]?.isIntact || !this.#tiers.expiry.isUsable(slot, 0)) return false;
    this.#tiers.expiry.renew(slot);
    return true;
  }
}

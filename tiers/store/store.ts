import { platform } from '#platform';
import { type Blob, Codec } from '../codec/codec.js';
import { Decoded } from '../hot/decoded.js';
import type { HotTier } from '../hot/hot.js';
import type { Compressor } from '../platform/compressor.js';
import { discarder } from '../platform/detach.js';
import type { Lender } from '../pool/pool.js';
import { NONE } from '../table/columns.js';
import type { Entries } from '../table/entries.js';
import type { ClassCodec } from '../values/classes.js';
import { binariesIn } from '../values/reach.js';
import type { Box, Crop } from '../values/region.js';
import { type Archived, exportEntry, restoreEntry } from './archive.js';
import type { Limits } from './budget.js';
import type { Expiry } from './expiry.js';
import type { Answer, Handover } from './flight.js';
import { type Lease, leasesOf } from './leases.js';
import { type Pace, Placement, type PlacementOptions, type RemovalReason, type StoreEvents } from './placement.js';
import { Reads } from './reads.js';
import { type Accounts, accountsOf, type EntryInfo, infoOf, waitingInfoOf } from './report.js';
import { makeRoom, vacateMalloc } from './room.js';
import { ALL_WORK, type RestoreTicket, Tickets, WaitingWrite, type Work } from './tickets.js';
import { Write } from './writes.js';

export interface StoreOptions<K> extends PlacementOptions<K> {
  classes: readonly ClassCodec[];
  compressor: Compressor | undefined;
}

const WORTH_GIVING_BACK = 16 * 1024 * 1024;
const INFLATION: readonly Work[] = ['inflation'];

/**
 * The tiers of one cache, by key. Each call that changes anything is a complete change: when it returns, the limits
 * hold and the callbacks have run. An `allowance` is how long past its expiry an entry still counts.
 */
export class Store<K> {
  readonly tickets = new Tickets<K>();
  readonly onLease: Handover<Lease<unknown>>;
  readonly lender: Lender;
  readonly #placement: Placement<K>;
  readonly #expiry: Expiry<K>;
  readonly #reads: Reads<K>;
  // Shortcuts for `useIfHot`. The hot tier is one only under `'lru'`.
  readonly #entries: Entries<K>;
  readonly #plainHot: HotTier<K> | undefined;

  constructor(options: StoreOptions<K>, events: StoreEvents<K>) {
    const codec = new Codec(options.classes, options.compressor, discarder(options.detach));
    const placement = new Placement(options, codec, {
      ...events,
      removed: (key, reason) => {
        this.tickets.supersede(key, INFLATION);
        events.removed(key, reason);
      },
    });
    this.#placement = placement;
    this.#entries = placement.entries;
    this.#plainHot = placement.policy ? undefined : placement.hot;
    this.#expiry = placement.expiry;
    this.#reads = new Reads(placement, this.tickets, events);
    this.onLease = leasesOf(placement);
    this.lender = {
      acquire: (length) => placement.pool.acquire(length),
      release: (view) => placement.changeAnyTime(() => placement.pool.release(view)),
      stats: () => placement.pool.stats(),
    };
  }

  get size(): number {
    return this.#placement.entries.size + this.tickets.waitingWrites;
  }

  get limits(): Limits {
    return this.#placement.budget.limits;
  }

  /** Makes several calls one change, so that no callback runs between them. */
  change<T>(pace: Pace, work: () => T): T {
    return this.#placement.change(pace, work);
  }

  /** Newest first. */
  keys(): K[] {
    return this.tickets.keysWith('write').reverse().concat(this.#placement.entries.orderedKeys());
  }

  has(key: K, allowance: number = 0): boolean {
    const { hot, cold } = this.#placement;
    const slot = this.#expiry.find(key, allowance);
    return slot === NONE
      ? this.#reads.waiting(key) !== undefined
      : hot.values[slot]?.isIntact !== false || cold.has(slot);
  }

  /** When a key's entry expires, or did. */
  expiresAt(key: K): number {
    const slot = this.#placement.find(key);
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
    hot.touch(slot);
    return decoded;
  }

  use<T>(key: K, handover: Handover<T>): Answer<T> {
    return this.change('inline', () => this.#reads.use(key, this.#findToUse(key, 0), handover));
  }

  /** A promise only for a large cold value. If that gives a miss, the entry left while it waited. */
  useAsync<T>(key: K, allowance: number, handover: Handover<T>, signal?: AbortSignal): Answer<T> | Promise<Answer<T>> {
    return this.change('background', () =>
      this.#reads.useAsync(key, this.#findToUse(key, allowance), handover, signal),
    );
  }

  crop(key: K, box: Box): Crop | undefined {
    return this.change('inline', () => this.#reads.crop(key, box));
  }

  peek(key: K): Answer<unknown> {
    return this.change('inline', () => this.#reads.peek(key));
  }

  /** Sizes a value, or throws if it could not come back exactly. Nothing changes yet. */
  startWrite(key: K, value: unknown, transfer: boolean, expiresAt: number): Write<K> {
    const walked = this.#placement.codec.measure(value);
    return new Write(this.#placement, this.tickets, key, new Decoded(walked, transfer), expiresAt, walked);
  }

  /** For a value that goes to its callers and is not stored, and so need not be fit for that. */
  startPassing(key: K, value: unknown): Write<K> {
    const decoded = new Decoded({ value, bytes: 0, decodedBytes: 0, binaries: binariesIn(value) }, false);
    return Object.assign(new Write(this.#placement, this.tickets, key, decoded, 0, {}), { isPassing: true });
  }

  /** `startWrite` for a value that arrives as a blob, which is inflated in steps. */
  async startWriteOf(key: K, blob: Blob, isLoan: boolean, expiresAt: number): Promise<Write<K>> {
    const { codec, pool } = this.#placement;
    const decoded = new Decoded(await codec.decodeAsync(blob, pool.allocator(isLoan)), true);
    // At a share of 1 nothing is demoted, so a hot value has no use for its blob.
    const staysHot = this.limits.hotRatio === 1 && this.#placement.admits(key, decoded);
    return new Write(this.#placement, this.tickets, key, decoded, expiresAt, staysHot ? {} : { blob });
  }

  /** Lets a write that has to wait replace its key's value now, as far as reads can tell. */
  announce({ key, decoded, expiresAt }: Write<K>): WaitingWrite {
    return this.change('background', () => {
      this.remove(key, 'replaced');
      return this.tickets.issue(key, new WaitingWrite(decoded, expiresAt));
    });
  }

  /** Removes a key's entry, and supersedes these kinds of work on it. */
  remove(key: K, reason: RemovalReason, works: readonly Work[] = ALL_WORK): void {
    this.change('background', () => {
      this.tickets.supersede(key, works);
      const slot = this.#placement.find(key);
      if (slot !== NONE) this.#placement.remove(slot, reason);
    });
  }

  /** Removes a key's entry if it is past all use. */
  purge(key: K): boolean {
    const slot = this.#placement.entries.expiries ? this.#placement.find(key) : NONE;
    if (slot === NONE || this.#expiry.isUsable(slot, this.#expiry.grace)) return false;
    this.remove(key, 'expired', INFLATION);
    return true;
  }

  clear(works: readonly Work[] = ALL_WORK): void {
    this.change('inline', () => {
      this.tickets.supersedeAll(works);
      this.#placement.clear();
    });
  }

  /** Oldest first. */
  hotKeys(): K[] {
    const { hot } = this.#placement;
    return this.keys()
      .filter((key) => hot.values[this.#placement.find(key)])
      .reverse();
  }

  demote(key: K): void {
    this.change('inline', () => this.#placement.demote(this.#placement.find(key), 'inline'));
  }

  resize(limits: Limits): void {
    const placement = this.#placement;
    const { total } = placement.budget;
    this.change('inline', () => placement.setLimits(limits));
    const isGivingBack = limits.maxBytes <= Math.min(total / 2, total - WORTH_GIVING_BACK);
    if (placement.auto && isGivingBack) this.change('inline', () => vacateMalloc(placement));
  }

  /** A loader is at work, which leaves the event loop free to make room for what it will bring. */
  expectWrite(key: K): void {
    const placement = this.#placement;
    if (!placement.auto?.isPressed || placement.budget.hasRoom(placement.auto.headroom)) return;
    // After a turn, by when the loader has set its own work going. One that answers sooner leaves no time free.
    platform.pause().then(() => this.tickets.find(key, 'load') && makeRoom(placement, placement.auto?.headroom ?? 0));
  }

  /** Resolves when the demotions that are queued now are done. */
  flush(): Promise<void> {
    return this.#placement.demotions.drained();
  }

  /** A copy of a key's entry, fresh or not, with its value as a blob. The entry stays as it is. */
  async export(key: K): Promise<Archived | undefined> {
    const slot = this.#placement.find(key);
    return slot === NONE ? undefined : exportEntry(this.#placement, slot);
  }

  /** Frees what `export` gave, sooner than the garbage collector would. */
  discard({ blob }: Archived): void {
    this.#placement.cold.discard(blob);
  }

  /** Checks an entry from a dump, and adds it as the oldest if it is of use. A full store supersedes the ticket. */
  restore(key: K, entry: Archived, ticket: RestoreTicket<K>): boolean {
    const isNewer = ticket.isSuperseded || ticket.supersededKeys.has(key) || this.tickets.find(key, 'write');
    const isWanted = !isNewer && this.#expiry.isWithin(entry.expiresAt, this.#expiry.grace);
    const outcome = restoreEntry(this.#placement, key, entry, isWanted);
    if (outcome === 'full') ticket.supersede();
    return outcome === 'added';
  }

  info(key: K): EntryInfo | undefined {
    const slot = this.#expiry.find(key, 0);
    if (slot !== NONE) return this.has(key) ? infoOf(this.#placement, slot) : undefined;
    const write = this.tickets.find(key, 'write') as WaitingWrite | undefined;
    return write && this.has(key) ? waitingInfoOf(write) : undefined;
  }

  accounts(): Accounts {
    return accountsOf(this.#placement);
  }

  /** Apart from `useIfHot`, which must stay small enough for V8 to inline. */
  #renewIfSound(slot: number): boolean {
    if (!this.#placement.hot.values[slot]?.isIntact || !this.#expiry.isUsable(slot, 0)) return false;
    this.#expiry.renew(slot);
    return true;
  }

  #findToUse(key: K, allowance: number): number {
    const slot = this.#reads.find(key, allowance);
    if (slot !== NONE) this.#expiry.renew(slot);
    return slot;
  }
}

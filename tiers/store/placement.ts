import { type Blob, type Codec, INLINE_BYTES } from '../codec/codec.js';
import { ColdTier, type Encoded } from '../cold/cold.js';
import type { Decoded } from '../hot/decoded.js';
import { Garbage } from '../hot/garbage.js';
import { HotTier } from '../hot/hot.js';
import { discarder } from '../platform/detach.js';
import { createPolicy, isBusy } from '../policies/create.js';
import type { Policy, PolicyName, SlotPolicy } from '../policies/policy.js';
import { Pool } from '../pool/pool.js';
import { PageSource } from '../shelves/page-source.js';
import { NONE } from '../table/columns.js';
import { Entries } from '../table/entries.js';
import { AutoSizing } from './auto.js';
import { Budget, type Limits } from './budget.js';
import { Demotions } from './demotions.js';
import { Expiry, type ExpiryOptions } from './expiry.js';
import { freeUnused, meetLimits, relieve } from './room.js';

/** Why an entry left the cache. A demotion is no removal. */
export type RemovalReason = 'evicted' | 'expired' | 'deleted' | 'replaced' | 'cleared';

/** `removed` and `failed` come in the middle of a change, and must only take note. */
export interface StoreEvents<K> {
  removed(key: K, reason: RemovalReason): void;
  failed(error: unknown, key?: K): void;
  /** A change has ended, and the store may be used again. */
  ended(): void;
}

export interface PlacementOptions<K> extends Limits, ExpiryOptions {
  policy: PolicyName | Policy<K>;
  dedupe: boolean;
  detach: boolean;
}

/** Where the compression that a change causes is done. */
export type Pace = 'inline' | 'background';

/**
 * Both tiers under one budget: how entries come in, move between the tiers, and leave. It speaks in slots, and is
 * used only within `change`, at whose end they may be renumbered.
 */
export class Placement<K> {
  readonly entries: Entries<K>;
  readonly expiry: Expiry<K>;
  readonly hot: HotTier<K>;
  readonly cold: ColdTier;
  readonly pool: Pool;
  readonly budget: Budget<K>;
  readonly demotions: Demotions<K>;
  readonly codec: Codec;
  readonly source: PageSource;
  readonly events: StoreEvents<K>;
  readonly policy: SlotPolicy | undefined;
  readonly counts = { coldHits: 0, evictions: 0, demotions: 0, promotions: 0 };
  /** Absent while `hotRatio` is a number. */
  auto: AutoSizing<K> | undefined;
  /** The entry that the change under way is about. It leaves only if all else has. */
  spared = NONE;
  #isChanging = false;

  constructor(options: PlacementOptions<K>, codec: Codec, events: StoreEvents<K>) {
    const discard = discarder(options.detach);
    const source = new PageSource(discard);
    this.source = source;
    // Not while all is hot, since the first detach slows every typed array, and so the hot `get`.
    const entries = new Entries<K>(source, (column) => this.cold.bytes > 0 && discard(column));
    this.entries = entries;
    this.expiry = new Expiry(entries, options);
    const { maxBytes, hotRatio, maxEntries } = options;
    this.codec = codec;
    this.events = events;
    this.pool = new Pool(0, options.detach);
    this.hot = new HotTier(entries, this.pool, new Garbage(discard));
    this.cold = new ColdTier(codec, options.dedupe, source, discard);
    this.budget = new Budget({ maxBytes, hotRatio, maxEntries }, entries, this.hot, this.cold, this.pool);
    this.demotions = new Demotions(this.cold, this.pool, this.budget, (key, decoded, encode) =>
      this.change('background', () => {
        if (decoded.place === 'queued') this.#demote(this.find(key), encode);
      }),
    );
    this.policy = createPolicy(options.policy, {
      order: entries.order,
      keyAt: (slot) => entries.keyAt(slot),
      find: (key) => this.find(key),
      failed: (error) => events.failed(error),
    });
    for (const owner of [this.hot, this.cold, this.expiry, this.policy]) if (owner) entries.attach(owner);
    this.setLimits(this.budget.limits);
  }

  /** The one place where a change ends: every limit is met, and then the user's callbacks run. Changes may nest. */
  change<T>(pace: Pace, work: () => T): T {
    if (this.#isInUserCode) {
      throw new Error(
        'the cache cannot be used from its own class codec, compressor or policy, or a getter in a value',
      );
    }
    if (this.#isChanging) return work();
    this.#isChanging = true;
    try {
      return work();
    } finally {
      try {
        meetLimits(this, pace);
      } finally {
        this.#isChanging = false;
        this.spared = NONE;
      }
      this.events.ended();
    }
  }

  /** For what the user's code may do even in the middle of other work, whose own change then takes it in. */
  changeAnyTime(work: () => void): void {
    if (this.#isInUserCode) work();
    else this.change('background', work);
  }

  setLimits(limits: Limits): void {
    this.budget.set(limits);
    this.auto =
      limits.hotRatio === 'auto'
        ? (this.auto ?? new AutoSizing(this.entries, this.hot, this.cold, this.budget))
        : undefined;
  }

  /** Whether a new value will be hot. */
  admits(key: K, decoded: Decoded): boolean {
    return this.budget.fitsHot(key, decoded.bytes, 0) && this.auto?.admits(decoded) !== false;
  }

  /** Whether a cold entry that is being read will be. */
  promotes(slot: number, decoded: Decoded): boolean {
    const fits = this.budget.fitsHot(this.entries.keyAt(slot), decoded.bytes, this.cold.bytesAloneOf(slot));
    return fits && this.auto?.promotes(slot, decoded) !== false;
  }

  /** A key's slot, or `NONE`. */
  find(key: K): number {
    return this.entries.index.find(key);
  }

  touch(slot: number): void {
    this.hot.touch(slot);
    this.policy?.accessed(slot);
  }

  /**
   * Stores a value as the newest entry: hot if it fits there, else as its `blob`, which is then required.
   * False if it does not fit. Either way the key's older value is gone.
   */
  write(key: K, decoded: Decoded, blob: Encoded | undefined, deadline: number): boolean {
    const { entries, budget } = this;
    const expiresAt = this.expiry.prepare(deadline);
    const blobBytes = blob ? this.cold.bytesAlone(blob) : Infinity;
    const hasChoice = budget.fits(key, blobBytes);
    const hot = hasChoice ? this.admits(key, decoded) : budget.fitsHot(key, decoded.bytes, 0);
    const keepBlob = hot ? budget.fitsHot(key, decoded.bytes, blobBytes) : hasChoice;
    let slot = this.find(key);
    if (!hot && !keepBlob) {
      if (slot !== NONE) this.remove(slot, 'replaced');
      return false;
    }

    if (slot === NONE) slot = this.#addRow(key, hot);
    else {
      this.hot.remove(slot);
      this.cold.remove(slot);
      this.touch(slot);
      entries.reindex(slot, hot);
      this.events.removed(key, 'replaced');
    }
    entries.describe(slot, decoded.decodedBytes, expiresAt);
    this.expiry.setDeadline(slot, deadline);
    if (blob && keepBlob) this.#addBlob(slot, blob);
    if (hot) this.hot.add(slot, decoded);
    else if (decoded.isMostlyHeap) this.hot.garbage.addYoung(decoded.bytes);
    this.spared = slot;
    return true;
  }

  /** Adds a cold entry as the oldest, if there is room without evicting. The key must be absent. */
  append(key: K, blob: Blob, decodedBytes: number, deadline: number): boolean {
    const { entries, budget } = this;
    if (entries.size >= budget.limits.maxEntries || !this.cold.accepts(blob)) return false;
    const expiresAt = this.expiry.prepare(deadline);
    const slot = this.#addRow(key, false);
    entries.makeOldest(slot);
    entries.describe(slot, decodedBytes, expiresAt);
    this.expiry.setDeadline(slot, deadline);
    this.#addBlob(slot, blob);
    while (budget.isTight && relieve(this, 'inline'));
    if (budget.isTight) this.pool.trim(0);
    if (!budget.isTight) return true;
    this.#removeRow(slot);
    if (budget.isTight) freeUnused(this);
    return false;
  }

  /** Makes a cold entry the newest, and hot if that pays. It keeps its blob, which took `ms` to inflate. */
  useCold(slot: number, decoded: Decoded, ms: number, isLoan: boolean): void {
    this.auto?.noteColdHit(slot, ms);
    const waited = this.entries.ageOf(slot) + 1;
    const promotes = this.promotes(slot, decoded);
    this.touch(slot);
    this.spared = slot;
    if (!promotes && decoded.isMostlyHeap) this.hot.garbage.addYoung(decoded.bytes);
    else if (!promotes && !isLoan) this.hot.noteGarbage(decoded);
    if (!promotes) return;
    this.hot.add(slot, decoded, waited);
    this.entries.reindex(slot, true);
    this.counts.promotions++;
  }

  /** Makes an entry cold, or queues it for that. If its value can no longer be stored, the entry is dropped. */
  demote(slot: number, pace: Pace): void {
    const decoded = this.hot.values[slot];
    if (!decoded) return;
    if (pace === 'inline' || decoded.decodedBytes < INLINE_BYTES || this.cold.has(slot)) {
      this.#demote(slot, () => this.cold.encode(decoded, false));
    } else {
      this.hot.markQueued(slot, decoded);
      this.demotions.add(this.entries.keyAt(slot), decoded);
    }
  }

  remove(slot: number, reason: RemovalReason): void {
    const key = this.entries.keyAt(slot);
    this.#removeRow(slot);
    if (reason === 'evicted') this.counts.evictions++;
    this.events.removed(key, reason);
  }

  /** The slot again, or `NONE` if its hot value has lost a buffer and there is no blob to take its place. */
  repair(slot: number): number {
    if (this.hot.values[slot]?.isIntact !== false) return slot;
    if (!this.cold.has(slot)) {
      this.drop(slot, new Error('a buffer of the value has been transferred or shrunk, so the entry is dropped'));
      return NONE;
    }
    this.demote(slot, 'inline');
    return slot;
  }

  /** Removes an entry that has gone bad. */
  drop(slot: number, error: unknown): void {
    this.events.failed(error, this.entries.keyAt(slot));
    this.remove(slot, 'evicted');
  }

  clear(): void {
    const { order } = this.entries;
    // Newest first: its blocks are the likeliest to be last on their shelves, so that none has to move.
    while (order.size > 0) this.remove(order.newest, 'cleared');
    freeUnused(this);
    this.auto = undefined;
    this.setLimits(this.budget.limits);
  }

  get #isInUserCode(): boolean {
    return this.codec.busy || isBusy(this.policy);
  }

  #demote(slot: number, encode: () => Encoded): void {
    if (!this.cold.has(slot)) {
      let blob: Encoded | undefined;
      try {
        blob = encode();
        this.cold.add(slot, blob);
        this.auto?.noteCompression(this.hot.values[slot] as Decoded, this.cold.bytesOf(slot));
      } catch (error) {
        this.drop(slot, error);
        return;
      } finally {
        if (blob) this.cold.discard(blob);
      }
    }
    this.hot.remove(slot);
    this.entries.reindex(slot, false);
    this.counts.demotions++;
  }

  #addRow(key: K, hot: boolean): number {
    const slot = this.entries.add(key, hot);
    this.policy?.added(slot, key);
    return slot;
  }

  #addBlob(slot: number, blob: Encoded): void {
    try {
      this.cold.add(slot, blob);
    } catch (error) {
      this.#removeRow(slot);
      throw error;
    }
  }

  #removeRow(slot: number): void {
    if (slot === this.spared) this.spared = NONE;
    this.policy?.removed(slot);
    this.hot.remove(slot);
    this.hot.forget(slot);
    this.cold.remove(slot);
    this.entries.remove(slot);
  }
}

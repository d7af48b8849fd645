import { Budget, type Limits } from './budget.js';
import { type Blob, type Codec, INLINE_BYTES } from './codec/codec.js';
import { ColdTier, type Encoded } from './cold/cold.js';
import { NONE } from './columns.js';
import { Demotions } from './demotions.js';
import { Entries } from './entries.js';
import { Held } from './held.js';
import { HotTier } from './hot.js';
import { createPolicy, isBusy } from './policies/create.js';
import { leastRecent } from './policies/custom.js';
import type { Policy, PolicyName, SlotPolicy } from './policies/policy.js';
import { Pool } from './pool.js';
import { discarder } from './temporaries.js';

/** Why an entry left the cache. A demotion is no removal. */
export type RemovalReason = 'evicted' | 'expired' | 'deleted' | 'replaced' | 'cleared';

/** `removed` and `failed` come in the middle of a change, and must only take note. */
export interface StoreEvents<K> {
  removed(key: K, reason: RemovalReason): void;
  failed(error: unknown, key?: K): void;
  /** A change that no caller was waiting on is complete. */
  settled(): void;
}

export interface StoreOptions<K> extends Limits {
  policy: PolicyName | Policy<K>;
  dedupe: boolean;
  detach: boolean;
}

/** Where the compression that a call causes is done. */
export type Pace = 'inline' | 'background';

/** Both tiers under one budget: how entries come in, move between the tiers, and leave. */
export class Store<K> {
  readonly entries = new Entries<K>();
  readonly hot: HotTier<K>;
  readonly cold: ColdTier;
  readonly pool: Pool;
  readonly budget: Budget<K>;
  readonly demotions: Demotions<K>;
  readonly codec: Codec;
  readonly policy: SlotPolicy | undefined;
  readonly counts = { evictions: 0, demotions: 0, promotions: 0 };
  readonly #events: StoreEvents<K>;

  constructor(options: StoreOptions<K>, codec: Codec, events: StoreEvents<K>) {
    const { entries } = this;
    const { maxBytes, hotRatio, maxEntries } = options;
    this.codec = codec;
    this.#events = events;
    this.pool = new Pool(0, options.detach);
    this.hot = new HotTier(entries, this.pool);
    this.cold = new ColdTier(codec, options.dedupe, discarder(options.detach));
    this.budget = new Budget({ maxBytes, hotRatio, maxEntries }, entries, this.hot, this.cold, this.pool);
    this.demotions = new Demotions(this.cold, this.pool, this.budget, (key, held, encode) => {
      if (held.place === 'queued') this.#demote(this.find(key), encode);
      this.settle(NONE, 'background');
      events.settled();
    });
    this.policy = createPolicy(options.policy, {
      order: entries.order,
      keyAt: (slot) => entries.keys[slot],
      find: (key) => this.find(key),
      failed: (error) => events.failed(error),
    });
    entries.attach(this.hot, 0);
    entries.attach(this.cold, this.cold.slotBytes);
    if (this.policy) entries.attach(this.policy, this.policy.slotBytes);
  }

  /** True while the user's code runs in the middle of a change. */
  get isBusy(): boolean {
    return this.codec.busy || isBusy(this.policy);
  }

  /** A key's slot, or `NONE`. Good until the next `settle`, which may renumber. */
  find(key: K): number {
    return this.entries.index.find(key);
  }

  touch(slot: number): void {
    this.hot.touch(slot);
    this.policy?.accessed(slot);
  }

  /**
   * Stores a value as the newest entry: hot if it fits there, else as its `blob`, which is then required.
   * Returns its slot, or `NONE` if it does not fit. Either way the key's older value is gone. Settle afterwards.
   */
  write(key: K, held: Held, blob: Encoded | undefined, expiresAt: number): number {
    const { entries, budget } = this;
    const blobBytes = blob ? this.cold.bytesAlone(blob) : Infinity;
    const hot = budget.fitsHot(key, held.bytes, 0);
    const keepBlob = hot ? budget.fitsHot(key, held.bytes, blobBytes) : budget.fits(key, blobBytes);
    let slot = this.find(key);
    if (!hot && !keepBlob) {
      if (slot !== NONE) this.remove(slot, 'replaced');
      return NONE;
    }

    if (expiresAt !== Infinity) entries.allowExpiry();
    const replaces = slot !== NONE;
    if (replaces) {
      this.hot.remove(slot);
      this.cold.remove(slot);
      this.touch(slot);
      this.#events.removed(key, 'replaced');
    } else slot = this.#addRow(key, hot);
    entries.describe(slot, held.decodedBytes, expiresAt);
    if (blob && keepBlob) this.#addBlob(slot, blob);
    if (hot) this.hot.add(slot, held);
    if (replaces) entries.reindex(slot);
    return slot;
  }

  /** Adds a cold entry as the oldest, if there is room without evicting. The key must be absent. */
  append(key: K, blob: Blob, decodedBytes: number, expiresAt: number): boolean {
    const { entries, budget } = this;
    if (entries.size >= budget.limits.maxEntries || !this.cold.accepts(blob)) return false;
    if (expiresAt !== Infinity) entries.allowExpiry();
    const slot = this.#addRow(key, false);
    entries.order.unlink(slot);
    entries.order.link(slot, entries.order.oldest);
    entries.describe(slot, decodedBytes, expiresAt);
    this.#addBlob(slot, blob);
    if (budget.isTight) this.pool.trim(0);
    if (!budget.isTight) return true;
    this.#removeRow(slot);
    if (budget.isTight) this.#shed();
    return false;
  }

  /** Decodes a cold entry's blob into a value that the caller holds. If that fails, the entry is dropped. */
  decode(slot: number, exact: boolean): Held | undefined {
    try {
      return new Held(this.cold.decode(slot, this.allocator(exact)), true);
    } catch (error) {
      this.drop(slot, error);
      return undefined;
    }
  }

  /** Where decoded binaries go. Unless `exact`, into pooled buffers that may be a little too long. */
  allocator(exact: boolean): (length: number) => Uint8Array {
    return (length) => this.pool.take(length, exact, false);
  }

  /** Makes a cold entry the newest, and hot if it fits. It keeps its blob. Settle afterwards. */
  promote(slot: number, held: Held): void {
    this.touch(slot);
    if (!this.budget.fitsHot(this.entries.keys[slot], held.bytes, this.cold.bytesOf(slot) * 1.125)) return;
    this.hot.add(slot, held);
    this.entries.reindex(slot);
    this.counts.promotions++;
  }

  /** Makes an entry cold now. If its value can no longer be stored, the entry is dropped. */
  demote(slot: number): void {
    const held = this.entries.held[slot];
    if (held) this.#demote(slot, () => this.cold.encode(held.value, false));
  }

  remove(slot: number, reason: RemovalReason): void {
    const key = this.entries.keys[slot];
    this.#removeRow(slot);
    if (reason === 'evicted') this.counts.evictions++;
    this.#events.removed(key, reason);
  }

  /** Removes an entry that has gone bad. */
  drop(slot: number, error: unknown): void {
    this.#events.failed(error, this.entries.keys[slot]);
    this.remove(slot, 'evicted');
  }

  clear(): void {
    const { order } = this.entries;
    // Newest first: its blocks are the likeliest to be last on their shelves, so that none has to move.
    while (order.size > 0) this.remove(order.newest, 'cleared');
    this.#shed();
  }

  /** Demotes and evicts until every limit holds. The entry in `slot` leaves only if all else has. */
  settle(slot: number, pace: Pace): void {
    const { entries, budget } = this;
    let spared = slot;
    while (entries.size > budget.limits.maxEntries) this.#evict(spared);
    while (budget.isHotOver) {
      this.#demoteOldest(pace);
      if (spared !== NONE && !entries.isInUse(spared)) spared = NONE;
    }

    for (;;) {
      if (entries.isSparse) spared = this.#shrink(spared);
      if (!budget.isTight) return;
      if (budget.poolHasSurplus) this.pool.dropOldest();
      else if (entries.size > (spared === NONE ? 0 : 1)) this.#evict(spared);
      else break;
    }
    if (budget.isOver) this.#shed();
    if (budget.isOver && entries.size > 0) this.remove(entries.order.newest, 'evicted');
    if (budget.isOver) this.pool.trim(0);
  }

  #demoteOldest(pace: Pace): void {
    const slot = this.hot.oldest();
    const held = this.entries.held[slot] as Held;
    if (pace === 'inline' || held.decodedBytes < INLINE_BYTES || this.cold.has(slot)) this.demote(slot);
    else {
      this.hot.markQueued(slot, held);
      this.demotions.add(this.entries.keys[slot], held);
    }
  }

  #demote(slot: number, encode: () => Encoded): void {
    if (!this.cold.has(slot)) {
      let blob: Encoded | undefined;
      try {
        blob = encode();
        this.cold.add(slot, blob);
      } catch (error) {
        this.drop(slot, error);
        return;
      } finally {
        if (blob) this.cold.discard(blob);
      }
    }
    this.hot.remove(slot);
    this.entries.reindex(slot);
    this.counts.demotions++;
  }

  #evict(spared: number): void {
    this.remove(this.policy?.victim(spared) ?? leastRecent(this.entries.order, spared), 'evicted');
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
    this.policy?.removed(slot);
    this.hot.remove(slot);
    this.hot.forget(slot);
    this.cold.remove(slot);
    this.entries.remove(slot);
  }

  #shrink(watched: number): number {
    const slot = this.entries.compact(watched);
    try {
      this.entries.shrink();
    } catch (error) {
      this.#events.failed(error);
    }
    return slot;
  }

  /** Gives back all that no entry needs. */
  #shed(): void {
    this.pool.trim(0);
    this.cold.shed();
    this.#shrink(NONE);
  }
}

import type { Blob } from '../codec/codec.js';
import type { Encoded } from '../cold/cold.js';
import type { Decoded } from '../hot/decoded.js';
import { createPolicy } from '../policies/create.js';
import { leastRecent } from '../policies/custom.js';
import type { Policy, PolicyName, SlotPolicy } from '../policies/policy.js';
import { NONE } from '../table/columns.js';
import type { Auto, Exchange } from './auto.js';
import type { Budget } from './budget.js';
import type { Tiers } from './tiers.js';
import type { TimedCodec } from './timed-codec.js';

/** Why an entry left the cache. A demotion is no removal. */
export type RemovalReason = 'evicted' | 'expired' | 'deleted' | 'replaced' | 'cleared';

/** `removed` and `failed` come in the middle of a change, and must only take note. */
export interface StoreEvents<K> {
  removed(key: K, reason: RemovalReason): void;
  failed(error: unknown, key?: K): void;
  /** A change has ended, and the store may be used again. */
  ended(): void;
}

/** A new value, with all that is known of it. `missMs` is what its fetch cost, if it had one. */
export interface Arrival<K> {
  readonly key: K;
  readonly decoded: Decoded;
  readonly expiresAt: number;
  readonly missMs: number | undefined;
  readonly tags: readonly string[];
  readonly exchange: Exchange;
}

/** All that there is to an entry, but its key. */
export interface Archived {
  blob: Blob;
  decodedBytes: number;
  expiresAt: number;
  tags: readonly string[];
}

/** How entries come in, move between the tiers, and leave. It speaks in slots, and is used only within a change. */
export class Placement<K> {
  readonly counts = { coldHits: 0, evictions: 0, demotions: 0, promotions: 0, skipped: 0 };
  /** Whether the change under way is about the newest entry. */
  #sparesNewest = false;
  readonly #tiers: Tiers<K>;
  readonly #budget: Budget<K>;
  readonly #auto: Auto<K>;
  readonly #codec: TimedCodec<K>;
  readonly #events: StoreEvents<K>;
  readonly #policy: SlotPolicy | undefined;

  constructor(
    tiers: Tiers<K>,
    budget: Budget<K>,
    auto: Auto<K>,
    codec: TimedCodec<K>,
    policy: PolicyName | Policy<K>,
    events: StoreEvents<K>,
  ) {
    this.#tiers = tiers;
    this.#budget = budget;
    this.#auto = auto;
    this.#codec = codec;
    this.#events = events;
    const { entries } = tiers;
    this.#policy = createPolicy(policy, {
      order: entries.order,
      keyAt: (slot) => entries.keyAt(slot),
      find: (key) => entries.find(key),
      failed: (error) => events.failed(error),
    });
    if (this.#policy) entries.attach(this.#policy);
  }

  /** The entry that the change under way is about, or `NONE`. It leaves only if all else has. */
  get spared(): number {
    return this.#sparesNewest ? this.#tiers.entries.order.newest : NONE;
  }

  get isInUserCode(): boolean {
    return this.#tiers.codec.busy || this.#policy?.busy === true;
  }

  endChange(): void {
    this.#sparesNewest = false;
  }

  /** Whether a new value will be hot. */
  admits(key: K, decoded: Decoded, isLoaded: boolean): boolean {
    return this.#budget.couldHold(key, 0, decoded.bytes) && this.#auto.admits(key, decoded, isLoaded);
  }

  /** Whether a cold entry that is being read will be. */
  promotes(key: K, slot: number, decoded: Decoded): boolean {
    const fits = this.#budget.couldHold(key, this.#tiers.cold.bytesAloneOf(slot), decoded.bytes);
    return fits && this.#auto.promotes(key, decoded);
  }

  touch(slot: number): void {
    this.#tiers.hot.touch(slot);
    this.#policy?.accessed(slot);
  }

  /**
   * Stores a value as the newest entry: hot if it should be or has no `blob`, else cold. False if it does not fit.
   * Either way the key's older value is gone.
   */
  write({ key, decoded, expiresAt: deadline, missMs, tags, exchange }: Arrival<K>, blob: Encoded | undefined): boolean {
    const [{ entries, expiry, hot, cold }, budget] = [this.#tiers, this.#budget];
    const [expiresAt, isLoaded] = [expiry.prepare(deadline), missMs !== undefined];
    const tagBytes = this.#tiers.tags.bytesAlone(tags);
    const blobBytes = blob ? cold.bytesAlone(blob) + tagBytes : Infinity;
    const hasChoice = budget.couldHold(key, blobBytes);
    const isHot = budget.couldHold(key, tagBytes, decoded.bytes) && (!hasChoice || this.admits(key, decoded, isLoaded));
    const keepsBlob = isHot
      ? budget.couldHold(key, blobBytes, decoded.bytes) && this.#auto.keepsBlob(key, isLoaded)
      : hasChoice;
    let slot = entries.find(key);
    hot.passedBytes += hot.charge(key, decoded.decodedBytes);
    if (!isHot && !keepsBlob) {
      if (slot !== NONE) this.remove(slot, 'replaced');
      return false;
    }

    if (slot !== NONE) this.#auto.forget(key);
    this.#auto.noteWrite(key, decoded, missMs, exchange);
    if (slot === NONE) slot = this.#addRow(key, isHot);
    else {
      this.#events.removed(key, this.#reasonFor(slot, 'replaced'));
      this.#tiers.tags.remove(slot);
      hot.remove(slot);
      cold.remove(slot);
      this.touch(slot);
      entries.reindex(slot, isHot);
    }
    entries.describe(slot, decoded.decodedBytes, expiresAt, isLoaded);
    expiry.setDeadline(slot, deadline);
    this.#fill(slot, keepsBlob ? blob : undefined, tags);
    if (isHot) hot.add(slot, decoded, 'unread');
    else hot.noteGarbage(decoded, false);
    if (keepsBlob) this.#auto.noteBlob(slot, decoded);
    this.#sparesNewest = true;
    return true;
  }

  /** Adds a cold entry as the oldest, and takes it out again unless `makeRoom` succeeds. The key must be absent. */
  append(key: K, { blob, decodedBytes, expiresAt: deadline, tags }: Archived, makeRoom: () => boolean): boolean {
    const { entries, expiry, hot, cold } = this.#tiers;
    if (entries.size >= this.#budget.limits.maxEntries || !cold.accepts(blob)) return false;
    const expiresAt = expiry.prepare(deadline);
    hot.passedBytes += hot.charge(key, blob.bytes.length);
    const slot = this.#addRow(key, false);
    entries.makeOldest(slot);
    entries.describe(slot, decodedBytes, expiresAt);
    expiry.setDeadline(slot, deadline);
    this.#fill(slot, blob, tags);
    if (makeRoom()) return true;
    if (entries.find(key) !== NONE) this.#removeRow(entries.find(key));
    return false;
  }

  /** Makes a cold entry the newest. With its `decoded` value, it is promoted if that pays. */
  useCold(key: K, slot: number, decoded?: Decoded): void {
    const { entries, hot, cold } = this.#tiers;
    this.#auto.noteColdHit(key, slot, decoded?.footprint ?? entries.decodedBytes(slot));
    hot.passedBytes += decoded?.decodedBytes ?? 0;
    const promotes = decoded && this.promotes(key, slot, decoded);
    this.touch(slot);
    this.#sparesNewest = true;
    if (!promotes) return;
    hot.add(slot, decoded, 'hot');
    entries.reindex(slot, true);
    if (!this.#auto.isWorthBlob(slot, true)) cold.remove(slot);
    this.counts.promotions++;
  }

  /** Gives a blob to a key's entry, if that still has this value, and a use for it. */
  offerBlob(key: K, decoded: Decoded, blob: Encoded): void {
    const { entries, hot, cold } = this.#tiers;
    const slot = entries.find(key);
    if (hot.values[slot] !== decoded || cold.has(slot) || !this.#auto.keepsBlob(key, true)) return;
    if (!this.#budget.couldHold(key, cold.bytesAlone(blob), decoded.bytes)) return;
    cold.add(slot, blob);
    this.#auto.noteBlob(slot, decoded);
  }

  /** Makes a hot entry cold. If its value can no longer be stored, the entry is dropped. */
  demote(slot: number, encode?: () => Encoded): void {
    const { entries, hot, cold } = this.#tiers;
    const decoded = hot.values[slot];
    if (!decoded) return;
    let blob: Encoded | undefined;
    try {
      if (!cold.has(slot)) {
        blob = encode ? encode() : this.#codec.encode(decoded, false);
        cold.add(slot, blob);
        this.#auto.noteBlob(slot, decoded);
      }
    } catch (error) {
      this.drop(slot, error);
      return;
    } finally {
      if (blob) cold.discard(blob);
    }
    hot.remove(slot);
    entries.reindex(slot, false);
    this.counts.demotions++;
  }

  /** Evicts the entry in `slot`, or else the policy's choice. */
  evict(slot?: number): true {
    const { entries, hot, cold } = this.#tiers;
    const victim = slot ?? this.#policy?.victim(this.spared) ?? leastRecent(entries.order, this.spared);
    if (hot.values[victim] && !cold.has(victim) && !this.#auto.isWorthBlob(victim)) this.counts.skipped++;
    if (entries.size > this.#budget.limits.maxEntries) this.#auto.forget(entries.keyAt(victim));
    this.remove(victim, 'evicted');
    return true;
  }

  remove(slot: number, reason: RemovalReason): void {
    const [key, told] = [this.#tiers.entries.keyAt(slot), this.#reasonFor(slot, reason)];
    this.#removeRow(slot);
    if (reason === 'evicted') this.counts.evictions++;
    else this.#auto.forget(key);
    this.#events.removed(key, told);
  }

  /** Removes an entry that has gone bad. */
  drop(slot: number, error: unknown): void {
    this.#events.failed(error, this.#tiers.entries.keyAt(slot));
    this.remove(slot, 'evicted');
  }

  #addRow(key: K, isHot: boolean): number {
    const slot = this.#tiers.entries.add(key, isHot);
    this.#policy?.added(slot, key);
    return slot;
  }

  /** An entry that had expired was not there to be replaced or deleted. */
  #reasonFor(slot: number, reason: RemovalReason): RemovalReason {
    try {
      return (reason === 'replaced' || reason === 'deleted') && !this.#tiers.expiry.isUsable(slot, 0)
        ? 'expired'
        : reason;
    } catch {
      // A clock that throws must not keep an older value alive.
      return reason;
    }
  }

  #fill(slot: number, blob: Encoded | undefined, tags: readonly string[]): void {
    try {
      if (blob) this.#tiers.cold.add(slot, blob);
      this.#tiers.tags.add(slot, tags);
    } catch (error) {
      this.#removeRow(slot);
      throw error;
    }
  }

  #removeRow(slot: number): void {
    const { entries, tags, hot, cold } = this.#tiers;
    if (slot === this.spared) this.#sparesNewest = false;
    tags.remove(slot);
    this.#policy?.removed(slot);
    hot.remove(slot);
    hot.forget(slot);
    cold.remove(slot);
    entries.remove(slot);
  }
}

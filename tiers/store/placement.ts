import type { Blob } from '../codec/codec.js';
import type { Encoded } from '../cold/cold.js';
import type { Decoded } from '../hot/decoded.js';
import { createPolicy } from '../policies/create.js';
import { leastRecent } from '../policies/custom.js';
import type { Policy, PolicyName, SlotPolicy } from '../policies/policy.js';
import { NONE } from '../table/columns.js';
import { LOADED, OWN_TTL } from '../table/entries.js';
import { hashKey } from '../table/hash.js';
import type { Admission, Place } from './admission.js';
import type { Tiers } from './tiers.js';
import type { TimedCodec } from './timed-codec.js';
import type { Exchange, Usage } from './usage.js';

/** Why an entry left the cache. A demotion is no removal. */
export type RemovalReason = 'evicted' | 'expired' | 'deleted' | 'replaced' | 'cleared';

/** `removed` and `failed` come in the middle of a change, and must only take note. */
export interface StoreEvents<K> {
  removed(key: K, reason: RemovalReason): void;
  failed(error: unknown, key?: K): void;
  /** A change has ended, and the store may be used again. */
  ended(): void;
}

/** A new value, with all that is known of it. `missMs` is what its fetch cost, if it had one, and `loadMs` what a hit saves. */
export interface Arrival<K> {
  readonly key: K;
  readonly decoded: Decoded;
  readonly expiresAt: number;
  readonly hasOwnTtl: boolean;
  readonly missMs: number | undefined;
  readonly loadMs: number;
  readonly tags: readonly string[];
  readonly exchange: Exchange;
  readonly place: Place;
}

/** All that there is to an entry, but its key. */
export interface Archived {
  blob: Blob;
  decodedBytes: number;
  expiresAt: number;
  hasOwnTtl: boolean;
  tags: readonly string[];
}

export type PlacementParts<K> = Readonly<{
  tiers: Tiers<K>;
  usage: Usage<K>;
  admission: Admission<K>;
  codec: TimedCodec<K>;
  events: StoreEvents<K>;
}>;

/** How entries come in, move between the tiers, and leave. It speaks in slots, and is used only within a change. */
export class Placement<K> {
  readonly counts = { coldHits: 0, evictions: 0, demotions: 0, promotions: 0, skipped: 0 };
  /** Whether the newest entry is the one being written or read. */
  #sparesNewest = false;
  readonly #parts: PlacementParts<K>;
  readonly #tiers: Tiers<K>;
  readonly #policy: SlotPolicy | undefined;

  constructor(parts: PlacementParts<K>, policy: PolicyName | Policy<K>) {
    const { entries } = parts.tiers;
    this.#parts = parts;
    this.#tiers = parts.tiers;
    this.#policy = createPolicy(policy, {
      order: entries.order,
      keyAt: (slot) => entries.keyAt(slot),
      find: (key) => entries.find(key),
      failed: (error) => parts.events.failed(error),
    });
    if (this.#policy) entries.attach(this.#policy);
  }

  /** The entry that is being written or read, or `NONE`. It is evicted last. */
  get spared(): number {
    return this.#sparesNewest ? this.#tiers.entries.order.newest : NONE;
  }

  get isInUserCode(): boolean {
    return this.#tiers.codec.busy || this.#policy?.busy === true;
  }

  endChange(): void {
    this.#sparesNewest = false;
  }

  touch(slot: number): void {
    this.#tiers.hot.touch(slot);
    this.#policy?.accessed(slot);
  }

  /**
   * Stores a value as the newest entry: as it was planned, or else in the one tier that could hold it. False if neither
   * could. Either way the key's older value is gone.
   */
  write(arrival: Arrival<K>, blob: Encoded | undefined): boolean {
    const { key, decoded, expiresAt: deadline, missMs, tags } = arrival;
    const { tiers, usage, admission, events } = this.#parts;
    const { entries, expiry, hot, cold } = tiers;
    const [expiresAt, isLoaded] = [expiry.prepare(deadline), missMs !== undefined];
    const tagBytes = tiers.tags.bytesAlone(tags);
    const blobBytes = blob ? cold.bytesAlone(blob) + tagBytes : Infinity;
    const isHot =
      tiers.couldHold(key, tagBytes, decoded.bytes) && (arrival.place !== 'cold' || !tiers.couldHold(key, blobBytes));
    const keepsBlob =
      tiers.couldHold(key, blobBytes, isHot ? decoded.bytes : undefined) &&
      (!isHot || admission.isWorthBlob(key, isLoaded));
    let slot = entries.find(key);
    if (!isHot && !keepsBlob) {
      if (slot !== NONE) this.remove(slot, 'replaced');
      return false;
    }

    if (arrival.loadMs > 0) entries.allowLoadTimes();
    decoded.hash = hashKey(key);
    if (slot !== NONE) usage.catchUp(false)?.forget(decoded.hash);
    usage.noteWrite(decoded, missMs, arrival.exchange);
    if (slot === NONE) slot = this.#addRow(key, isHot);
    else {
      events.removed(key, this.#reasonFor(slot, 'replaced'));
      tiers.tags.remove(slot);
      hot.remove(slot);
      cold.remove(slot);
      this.touch(slot);
      entries.reindex(slot, isHot);
    }
    const marks = (isLoaded ? LOADED : 0) | (arrival.hasOwnTtl ? OWN_TTL : 0);
    entries.describe(slot, decoded.decodedBytes, expiresAt, marks, arrival.loadMs);
    this.#fill(slot, deadline, keepsBlob ? blob : undefined, tags);
    if (isHot) usage.noteHot(hot.growth(key, decoded));
    if (isHot) hot.add(slot, decoded, arrival.place === 'trial' ? 'trial' : 'hot');
    if (keepsBlob) this.#noteBlob(slot, decoded);
    tiers.forecast.use(decoded.hash, slot, expiresAt, false);
    this.#sparesNewest = true;
    return true;
  }

  /** Adds a cold entry as the oldest, and takes it out again unless `makeRoom` succeeds. The key must be absent. */
  append(key: K, entry: Archived, makeRoom: () => boolean): boolean {
    const { blob, decodedBytes, expiresAt: deadline, hasOwnTtl, tags } = entry;
    const { entries, expiry, hot, cold, memory, maxEntries } = this.#tiers;
    if (entries.size >= maxEntries || !cold.accepts(blob)) return false;
    const expiresAt = expiry.prepare(deadline);
    memory.notePassed(hot.charge(key, blob.bytes.length), false);
    const slot = this.#addRow(key, false);
    entries.makeOldest(slot);
    entries.describe(slot, decodedBytes, expiresAt, hasOwnTtl ? OWN_TTL : 0);
    this.#fill(slot, deadline, blob, tags);
    if (makeRoom()) return true;
    if (entries.find(key) !== NONE) this.#removeRow(entries.find(key));
    return false;
  }

  /** Makes a cold entry the newest. With its `decoded` value, it is promoted if that pays. */
  useCold(key: K, slot: number, decoded?: Decoded): void {
    const [{ entries, hot, cold, memory }, { usage, admission }] = [this.#tiers, this.#parts];
    usage.noteColdHit(key, slot, decoded);
    memory.notePassed(decoded?.decodedBytes ?? 0, decoded?.isMostlyHeap === true);
    const promotes = decoded && admission.promotes(key, slot, decoded);
    this.touch(slot);
    this.#sparesNewest = true;
    if (!promotes) return;
    hot.add(slot, decoded, 'hot');
    entries.reindex(slot, true);
    if (!admission.keepsBlobs) cold.remove(slot);
    this.counts.promotions++;
  }

  /** Gives a blob to a key's entry, if that still has this value, and a use for it. */
  offerBlob(key: K, decoded: Decoded, blob: Encoded): void {
    const { entries, hot, cold } = this.#tiers;
    const slot = entries.find(key);
    if (hot.values[slot] !== decoded || cold.has(slot) || !this.#parts.admission.isWorthBlob(key, true)) return;
    if (!this.#tiers.couldHold(key, cold.bytesAlone(blob), decoded.bytes)) return;
    cold.add(slot, blob);
    this.#noteBlob(slot, decoded);
  }

  /** Makes a hot entry cold. If its value can no longer be stored, the entry is dropped. */
  demote(slot: number, encode?: () => Encoded): void {
    const { entries, hot, cold } = this.#tiers;
    const decoded = hot.values[slot];
    if (!decoded) return;
    let blob: Encoded | undefined;
    try {
      if (!cold.has(slot)) {
        blob = encode ? encode() : this.#parts.codec.encode(decoded, false);
        cold.add(slot, blob);
        this.#noteBlob(slot, decoded);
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
  evict(slot?: number): void {
    const [{ entries, hot, maxEntries }, { usage, admission }] = [this.#tiers, this.#parts];
    const victim = slot ?? this.#policy?.victim(this.spared) ?? leastRecent(entries.order, this.spared);
    if (hot.values[victim] && admission.fateOf(victim) !== 'blob') this.counts.skipped++;
    if (entries.size > maxEntries) usage.forget(entries.keyAt(victim));
    this.remove(victim, 'evicted');
  }

  /** Removes an entry that has expired, if one is quickly found. */
  removeExpired(): boolean {
    let slot = NONE;
    try {
      slot = this.#tiers.expiry.findSpent(this.spared);
    } catch (error) {
      this.#parts.events.failed(error);
    }
    if (slot !== NONE) this.remove(slot, 'expired');
    return slot !== NONE;
  }

  remove(slot: number, reason: RemovalReason): void {
    const [key, told] = [this.#tiers.entries.keyAt(slot), this.#reasonFor(slot, reason)];
    this.#removeRow(slot);
    if (reason === 'evicted') this.counts.evictions++;
    else this.#parts.usage.forget(key);
    this.#parts.events.removed(key, told);
  }

  /** Removes an entry that has gone bad. */
  drop(slot: number, error: unknown): void {
    this.#parts.events.failed(error, this.#tiers.entries.keyAt(slot));
    this.remove(slot, 'evicted');
  }

  #addRow(key: K, isHot: boolean): number {
    const slot = this.#tiers.entries.add(key, isHot);
    this.#policy?.added(slot, key);
    return slot;
  }

  #noteBlob(slot: number, { footprint }: Decoded): void {
    this.#parts.usage.prices.noteBlob(this.#tiers.cold.bytesOf(slot) + this.#tiers.entries.slotBytes, footprint);
  }

  /** An entry that had already expired is reported as `'expired'`, not as replaced or deleted. */
  #reasonFor(slot: number, reason: RemovalReason): RemovalReason {
    try {
      const hadExpired = (reason === 'replaced' || reason === 'deleted') && !this.#tiers.expiry.isUsable(slot, 0);
      return hadExpired ? 'expired' : reason;
    } catch {
      // A clock that throws must not keep an older value alive.
      return reason;
    }
  }

  #fill(slot: number, deadline: number, blob: Encoded | undefined, tags: readonly string[]): void {
    this.#tiers.expiry.setDeadline(slot, deadline);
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

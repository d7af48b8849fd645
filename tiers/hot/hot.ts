import type { Collector } from '../memory/collector.js';
import type { Pool } from '../pool/pool.js';
import { bytesPerSlot, NONE, resizedArray, type SlotOwner } from '../table/columns.js';
import type { Entries } from '../table/entries.js';
import { DECODED_OVERHEAD, type Decoded } from './decoded.js';
import { Tally } from './tally.js';

/** The decoded values: those of hot entries, and those that leases keep alive. */
export class HotTier<K> implements SlotOwner {
  /** By slot. Defined for hot entries. */
  values: (Decoded | undefined)[] = [];
  readonly slotBytes: number = bytesPerSlot(this.values);
  hits = 0;
  /** The loaders' time that all hits have saved, hot or not. */
  savedMicros = 0;
  /** The hot entries, those of them that are not queued for demotion, and of those the ones on trial. */
  readonly all = new Tally();
  readonly staying = new Tally();
  trialBytes = 0;
  /** The values with a lease, and of those the ones that are no longer hot. */
  leasedBytes = 0;
  leasedOnlyBytes = 0;
  /** No entry older than this is hot and unqueued. It lets both tiers share one recency list. */
  #hand = NONE;
  /** The same for values on trial. */
  #trialHand = NONE;
  readonly #entries: Entries<K>;
  readonly #pool: Pool;
  readonly #collector: Collector;

  constructor(entries: Entries<K>, pool: Pool, collector: Collector) {
    this.#entries = entries;
    this.#pool = pool;
    this.#collector = collector;
  }

  /** The charges of the entries that are staying, of those less the values on trial, and of those that are queued. */
  get bytes(): number {
    return this.#chargeOf(this.staying);
  }

  get keptBytes(): number {
    return this.bytes - this.trialBytes;
  }

  get queuedBytes(): number {
    return this.#chargeOf(this.all) - this.bytes;
  }

  /** What an entry with a value of this size takes of the hot tier's share. */
  charge(key: K, bytes: number): number {
    return bytes + DECODED_OVERHEAD + this.#entries.rowBytes(key, true);
  }

  /** What a new value would add: its charge, and the slabs that no other has brought. */
  growth(key: K, { ownBytes, slabs }: Decoded): number {
    let growth = this.charge(key, ownBytes);
    if (slabs) for (const slab of new Set(slabs)) if (!this.all.slabs.has(slab)) growth += slab.byteLength;
    return growth;
  }

  /** Makes an entry the newest. */
  touch(slot: number): void {
    if (slot === this.#hand || slot === this.#trialHand) this.#moveHands(slot);
    this.#entries.order.touch(slot);
  }

  /** Call before an entry leaves the recency list. */
  forget(slot: number): void {
    const next = this.#entries.order.newer[slot];
    if (slot === this.#hand) this.#hand = next;
    if (slot === this.#trialHand) this.#trialHand = next;
  }

  /** Makes the newest entry hot. */
  add(slot: number, decoded: Decoded, place: 'hot' | 'trial'): void {
    this.values[slot] = decoded;
    decoded.hold();
    decoded.loadMicros = Math.round(1000 * this.#entries.loadMs(slot));
    decoded.isYoung = place === 'trial';
    this.#moveTo(place, slot, decoded);
    this.#hand ||= slot;
    this.#trialHand ||= slot;
  }

  queue(slot: number): void {
    this.#moveTo('queued', slot, this.values[slot] as Decoded);
  }

  remove(slot: number): void {
    const decoded = this.values[slot];
    if (!decoded) return;
    this.values[slot] = undefined;
    this.#moveTo('none', slot, decoded);
    this.letGo(decoded);
  }

  /** Ends one hold on a value. After the last, its buffers go to the pool, or to the garbage collector. */
  letGo(decoded: Decoded): void {
    if (decoded.letGo(this.#pool) && decoded.isYoung && !decoded.isMostlyHeap)
      this.#collector.noteDropped(decoded.ownBytes);
  }

  /** The least recent hot entry that is not queued yet. */
  oldest(): number {
    const { newer } = this.#entries.order;
    while (this.#hand !== NONE && (this.values[this.#hand]?.place ?? 'queued') === 'queued') {
      this.#hand = newer[this.#hand];
    }
    return this.#hand;
  }

  oldestTrial(): number {
    const { newer } = this.#entries.order;
    while (this.#trialHand !== NONE && this.values[this.#trialHand]?.place !== 'trial') {
      this.#trialHand = newer[this.#trialHand];
    }
    return this.#trialHand;
  }

  /** A value larger than the whole budget is not charged: evicting everything would still not make room for it. */
  lease(decoded: Decoded, maxBytes: number): void {
    decoded.hold();
    if (decoded.leases++ > 0) return;
    decoded.isLeaseFree = decoded.place === 'none' && decoded.bytes > maxBytes;
    this.#countLeased(decoded, 1);
  }

  release(decoded: Decoded): void {
    if (--decoded.leases === 0) this.#countLeased(decoded, -1);
    this.letGo(decoded);
  }

  resize(capacity: number): void {
    this.values = resizedArray(this.values, capacity);
  }

  move(from: number, to: number): void {
    this.values[to] = this.values[from];
    this.values[from] = undefined;
    if (this.#hand === from) this.#hand = to;
    if (this.#trialHand === from) this.#trialHand = to;
  }

  #moveHands(touched: number): void {
    this.forget(touched);
    this.#hand ||= touched;
    this.#trialHand ||= touched;
  }

  /** The rows are added last, since they grow when the table gains a column. */
  #chargeOf({ count, keyBytes, valueBytes }: Tally): number {
    return count * this.#entries.slotBytes + keyBytes + valueBytes;
  }

  /** The one place where a value's place changes, and with it the accounts. */
  #moveTo(place: Decoded['place'], slot: number, decoded: Decoded): void {
    const [entries, from] = [this.#entries, decoded.place];
    const keyBytes = entries.rowBytes(entries.keyAt(slot), true) - entries.slotBytes;
    if (decoded.leases > 0) this.#countLeased(decoded, -1);
    decoded.place = place;
    if (decoded.leases > 0) this.#countLeased(decoded, 1);
    if (from === 'none' || place === 'none') this.all.add(decoded, keyBytes, from === 'none' ? 1 : -1);
    if (from !== 'queued') this.staying.add(decoded, keyBytes, from === 'none' ? 1 : -1);
    if (from === 'trial' || place === 'trial') this.trialBytes += (from === 'trial' ? -1 : 1) * decoded.ownBytes;
  }

  /** A leased value that is not hot is also charged for the larger buffers that it views. */
  #countLeased({ place, bytes, ownBytes, isLeaseFree }: Decoded, sign: 1 | -1): void {
    const charge = place !== 'none' ? ownBytes : isLeaseFree ? 0 : bytes;
    this.leasedBytes += sign * charge;
    if (place === 'none') this.leasedOnlyBytes += sign * charge;
  }
}

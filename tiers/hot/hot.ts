import type { Garbage } from '../memory/garbage.js';
import { HeapRoom } from '../memory/heap-room.js';
import type { Pool } from '../pool/pool.js';
import { bytesPerSlot, NONE, resizedArray, type SlotOwner } from '../table/columns.js';
import type { Entries } from '../table/entries.js';
import { DECODED_OVERHEAD, type Decoded } from './decoded.js';

/** Buffers of this size, when freed, leave holes that other allocations do not fill. */
const LARGE_BYTES = 256 * 1024;

/** A slab's size is noted once, since its owner may detach or resize it. */
type SlabUsers = Map<ArrayBufferLike, { count: number; bytes: number }>;

/** Adds a user to each slab, or takes one away. Returns the change in the bytes of the slabs that have any. */
function countSlabs(users: SlabUsers, slabs: ArrayBufferLike[], sign: number, known: SlabUsers = users): number {
  let bytes = 0;
  for (const slab of slabs) {
    const use = users.get(slab) ?? { count: 0, bytes: known.get(slab)?.bytes ?? slab.byteLength };
    use.count += sign;
    if (use.count === 0) users.delete(slab);
    else users.set(slab, use);
    if (use.count === Math.max(0, sign)) bytes += sign * use.bytes;
  }
  return bytes;
}

/** The decoded values: those of hot entries, and those that leases keep alive. */
export class HotTier<K> implements SlotOwner {
  /** By slot. Defined for hot entries. */
  values: (Decoded | undefined)[] = [];
  readonly slotBytes: number = bytesPerSlot(this.values);
  count = 0;
  hits = 0;
  /** All values that have come in or been inflated, hot or not. */
  passedBytes = 0;
  readonly heapRoom = new HeapRoom();
  /** The values of hot entries. Of those, the ones that are mostly on the heap and not queued. */
  valueBytes = 0;
  heapBytes = 0;
  /** The footprints of the unread values. */
  unreadBytes = 0;
  /** The values with a lease, and of those the ones that are no longer hot. */
  leasedBytes = 0;
  looseBytes = 0;
  /** Charges leave out the rows, which grow when the table gains a column. */
  #chargesLessRows = 0;
  /** A slab is charged once, however many hot values have a part of it. */
  readonly #slabUsers: SlabUsers = new Map();
  /** The same for values that are not queued. The other slabs are on their way out. */
  readonly #stayingSlabUsers: SlabUsers = new Map();
  #queuedLessRows = 0;
  #queuedCount = 0;
  /** No entry older than this is hot and unqueued. It lets both tiers share one recency list. */
  #hand = NONE;
  /** The same for unread values. */
  #unreadHand = NONE;
  readonly #entries: Entries<K>;
  readonly #pool: Pool;
  readonly #garbage: Garbage;

  constructor(entries: Entries<K>, pool: Pool, garbage: Garbage) {
    this.#garbage = garbage;
    this.#entries = entries;
    this.#pool = pool;
  }

  /** The charges of all hot entries. */
  get chargedBytes(): number {
    return this.#chargesLessRows + this.count * this.#entries.slotBytes;
  }

  /** The charges of those that are queued for demotion. */
  get queuedBytes(): number {
    return this.#queuedLessRows + this.#queuedCount * this.#entries.slotBytes;
  }

  /** What an entry with a value of this size takes of the hot tier's share. */
  charge(key: K, bytes: number): number {
    return bytes + DECODED_OVERHEAD + this.#entries.rowBytes(key, true);
  }

  /** What a new value would add: its charge, and the slabs that no other has brought. */
  growth(key: K, { ownBytes, slabs = [] }: Decoded): number {
    let growth = this.charge(key, ownBytes);
    for (const slab of new Set(slabs)) if (!this.#slabUsers.has(slab)) growth += slab.byteLength;
    return growth;
  }

  /** Makes an entry the newest. */
  touch(slot: number): void {
    if (slot === this.#hand || slot === this.#unreadHand) this.#moveHands(slot);
    this.#entries.order.touch(slot);
  }

  /** Call before an entry leaves the recency list. */
  forget(slot: number): void {
    const next = this.#entries.order.newer[slot];
    if (slot === this.#hand) this.#hand = next;
    if (slot === this.#unreadHand) this.#unreadHand = next;
  }

  /** Makes the newest entry hot. */
  add(slot: number, decoded: Decoded, place: 'hot' | 'unread'): void {
    this.values[slot] = decoded;
    decoded.hold();
    this.#recharge(decoded, decoded.ownBytes);
    decoded.place = place;
    this.#count(slot, decoded, 1);
    if (decoded.isMostlyHeap) this.heapRoom.note(decoded.bytes, this.heapBytes);
    this.#hand ||= slot;
    this.#unreadHand ||= slot;
  }

  remove(slot: number): void {
    const decoded = this.values[slot];
    if (!decoded) return;
    this.#count(slot, decoded, -1);
    this.values[slot] = undefined;
    decoded.place = 'none';
    this.#recharge(decoded, decoded.bytes);
    this.noteGarbage(decoded, true);
    decoded.letGo(this.#pool);
  }

  /** The cache lets go of a value, which `wasHot` or only passed through. */
  noteGarbage({ ownBytes: bytes, isMostlyHeap, isGivenAway }: Decoded, wasHot: boolean): void {
    if (isMostlyHeap) this.#garbage.add(bytes, wasHot);
    else if (isGivenAway || !wasHot) this.#garbage.addUnderCeiling(bytes);
    if (wasHot) this.#garbage.addUnderCeiling(DECODED_OVERHEAD);
    if (wasHot && !isMostlyHeap && isGivenAway && bytes >= LARGE_BYTES) this.#pool.holes.noteFreed(bytes);
  }

  mark(slot: number, place: 'hot' | 'queued'): void {
    const decoded = this.values[slot] as Decoded;
    this.#count(slot, decoded, -1);
    decoded.place = place;
    this.#count(slot, decoded, 1);
  }

  /** The least recent hot entry that is not queued yet. */
  oldest(): number {
    const { newer } = this.#entries.order;
    while (this.#hand !== NONE && (this.values[this.#hand]?.place ?? 'queued') === 'queued') {
      this.#hand = newer[this.#hand];
    }
    return this.#hand;
  }

  oldestUnread(): number {
    const { newer } = this.#entries.order;
    while (this.#unreadHand !== NONE && this.values[this.#unreadHand]?.place !== 'unread') {
      this.#unreadHand = newer[this.#unreadHand];
    }
    return this.#unreadHand;
  }

  /** A value larger than the whole budget is not charged: evicting everything would still not make room for it. */
  lease(decoded: Decoded, maxBytes: number): void {
    decoded.hold();
    if (decoded.leases++ > 0) return;
    decoded.leasedBytes = decoded.place !== 'none' ? decoded.ownBytes : decoded.bytes > maxBytes ? 0 : decoded.bytes;
    this.#countLeased(decoded, 1);
  }

  release(decoded: Decoded): void {
    if (--decoded.leases === 0) this.#countLeased(decoded, -1);
    decoded.letGo(this.#pool);
  }

  resize(capacity: number): void {
    // With the column of keys, which is as long.
    this.#garbage.add(2 * this.values.length * this.slotBytes, true);
    this.values = resizedArray(this.values, capacity);
  }

  move(from: number, to: number): void {
    this.values[to] = this.values[from];
    this.values[from] = undefined;
    if (this.#hand === from) this.#hand = to;
    if (this.#unreadHand === from) this.#unreadHand = to;
  }

  #moveHands(touched: number): void {
    this.forget(touched);
    this.#hand ||= touched;
    this.#unreadHand ||= touched;
  }

  #count(slot: number, decoded: Decoded, sign: number): void {
    const entries = this.#entries;
    const charge = sign * (this.charge(entries.keyAt(slot), decoded.ownBytes) - entries.slotBytes);
    this.count += sign;
    this.valueBytes += sign * (decoded.ownBytes + DECODED_OVERHEAD);
    if (decoded.isMostlyHeap && decoded.place !== 'queued') this.heapBytes += sign * decoded.ownBytes;
    if (decoded.place === 'unread') this.unreadBytes += sign * decoded.footprint;
    this.#chargesLessRows += charge;
    if (decoded.leases > 0) this.looseBytes -= sign * decoded.leasedBytes;
    if (decoded.slabs) {
      const slabBytes = countSlabs(this.#slabUsers, decoded.slabs, sign);
      this.valueBytes += slabBytes;
      this.#chargesLessRows += slabBytes;
      this.#queuedLessRows += slabBytes;
      if (decoded.place !== 'queued')
        this.#queuedLessRows -= countSlabs(this.#stayingSlabUsers, decoded.slabs, sign, this.#slabUsers);
    }
    if (decoded.place !== 'queued') return;
    this.#queuedLessRows += charge;
    this.#queuedCount += sign;
  }

  /** A leased value that is not hot pays for its parents itself. Call this while it is not. */
  #recharge(decoded: Decoded, bytes: number): void {
    if (decoded.leases === 0 || decoded.parentBytes === 0) return;
    this.#countLeased(decoded, -1);
    decoded.leasedBytes = bytes;
    this.#countLeased(decoded, 1);
  }

  #countLeased(decoded: Decoded, sign: number): void {
    this.leasedBytes += sign * decoded.leasedBytes;
    if (decoded.place === 'none') this.looseBytes += sign * decoded.leasedBytes;
  }
}

import { NONE, type SlotOwner } from './columns.js';
import { type Entries, keyBytes } from './entries.js';
import { HELD_BYTES, type Held } from './held.js';
import { mapBytesOf } from './key-index.js';
import type { Pool } from './pool.js';

/** A hot entry's row with no optional column. It is fixed, so that a charge is the same going out as coming in. */
const HOT_ROW_BYTES = 49;

/** Buffers of this size, when freed, leave holes that other allocations do not fill. */
const LARGE_BYTES = 256 * 1024;

/** The decoded values: those of hot entries, and those that leases keep alive. */
export class HotTier<K> implements SlotOwner {
  count = 0;
  /** The values of hot entries, and of those the large ones. */
  valueBytes = 0;
  largeBytes = 0;
  /** The values with a lease, and of those the ones that are no longer hot. */
  leasedBytes = 0;
  looseBytes = 0;
  /** The values and rows of hot entries, and of those the ones that are queued for demotion. */
  chargedBytes = 0;
  queuedBytes = 0;
  /** No entry older than this is hot and unqueued. It lets both tiers share one recency list. */
  #hand = NONE;
  readonly #entries: Entries<K>;
  readonly #pool: Pool;

  constructor(entries: Entries<K>, pool: Pool) {
    this.#entries = entries;
    this.#pool = pool;
  }

  /** What a value takes of the hot tier's share. */
  charge(key: K, bytes: number): number {
    return bytes + HELD_BYTES + keyBytes(key) + mapBytesOf(key) + HOT_ROW_BYTES;
  }

  /** Makes an entry the newest. */
  touch(slot: number): void {
    const { order } = this.#entries;
    if (slot === this.#hand) this.#hand = order.newer[slot] || slot;
    order.touch(slot);
  }

  /** Call before an entry leaves the recency list. */
  forget(slot: number): void {
    if (slot === this.#hand) this.#hand = this.#entries.order.newer[slot];
  }

  /** Makes the newest entry hot. */
  add(slot: number, held: Held): void {
    this.#entries.held[slot] = held;
    held.hold();
    held.place = 'hot';
    this.#count(slot, held, 1);
    this.#hand ||= slot;
  }

  remove(slot: number): void {
    const held = this.#entries.held[slot];
    if (!held) return;
    this.#count(slot, held, -1);
    this.#entries.held[slot] = undefined;
    held.place = 'none';
    if (held.bytes >= LARGE_BYTES && held.isShown) this.#pool.noteFreed(held.bytes);
    held.letGo(this.#pool);
  }

  markQueued(slot: number, held: Held): void {
    held.place = 'queued';
    this.queuedBytes += this.charge(this.#entries.keys[slot], held.bytes);
  }

  /** The least recent hot entry that is not queued yet. */
  oldest(): number {
    const { held, order } = this.#entries;
    while (this.#hand !== NONE && held[this.#hand]?.place !== 'hot') this.#hand = order.newer[this.#hand];
    return this.#hand;
  }

  /** A value larger than the whole budget is not charged: evicting everything would still not make room for it. */
  lease(held: Held, maxBytes: number): void {
    held.hold();
    if (held.leases++ > 0) return;
    held.leasedBytes = held.bytes > maxBytes && held.place === 'none' ? 0 : held.bytes;
    this.#countLeased(held, 1);
  }

  release(held: Held): void {
    if (--held.leases === 0) this.#countLeased(held, -1);
    held.letGo(this.#pool);
  }

  resize(): void {}

  move(from: number, to: number): void {
    if (this.#hand === from) this.#hand = to;
  }

  #count(slot: number, held: Held, sign: number): void {
    const charge = sign * this.charge(this.#entries.keys[slot], held.bytes);
    this.count += sign;
    this.valueBytes += sign * (held.bytes + HELD_BYTES);
    if (held.bytes >= LARGE_BYTES) this.largeBytes += sign * held.bytes;
    this.chargedBytes += charge;
    if (held.place === 'queued') this.queuedBytes += charge;
    if (held.leases > 0) this.looseBytes -= sign * held.leasedBytes;
  }

  #countLeased(held: Held, sign: number): void {
    this.leasedBytes += sign * held.leasedBytes;
    if (held.place === 'none') this.looseBytes += sign * held.leasedBytes;
  }
}

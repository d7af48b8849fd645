import { Sketch } from '../sizing/sketch.js';
import { bytesPerSlot, NONE, resized } from '../table/columns.js';
import { hashKey } from '../table/hash.js';
import { Links } from '../table/recency.js';
import type { SlotPolicy } from './policy.js';

// The three queues, which are also their heads in `Links`. A slot's node there is `slot + PROTECTED`.
const WINDOW = 0;
const PROBATION = 1;
const PROTECTED = 2;

const WINDOW_SHARE = 0.2;
const PROTECTED_SHARE = 0.8 * (1 - WINDOW_SHARE);

/**
 * W-TinyLFU. New entries wait in a window. The one that leaves it displaces an established entry only if
 * its key has been seen more often. Shares are of the present count, so any kind of budget works.
 */
export class FrequencyPolicy implements SlotPolicy {
  readonly #links = new Links(3);
  readonly #sketch = new Sketch();
  readonly #lengths = [0, 0, 0];
  #queues = new Uint8Array(1);
  #hashes = new Int32Array(1);
  readonly slotBytes: number = this.#links.slotBytes + bytesPerSlot(this.#queues, this.#hashes) + Sketch.SLOT_BYTES;
  #size = 0;
  /** The entry that last left the window, until it has faced a victim. */
  #challenger = NONE;

  added(slot: number, key: unknown): void {
    this.#hashes[slot] = hashKey(key);
    this.#sketch.record(this.#hashes[slot], ++this.#size);
    this.#enqueue(slot, WINDOW);
    if (this.#lengths[WINDOW] <= Math.max(1, this.#size * WINDOW_SHARE)) return;
    this.#challenger = this.#oldest(WINDOW, NONE);
    this.#requeue(this.#challenger, PROBATION);
  }

  accessed(slot: number): void {
    this.#sketch.record(this.#hashes[slot], this.#size);
    if (slot === this.#challenger) this.#challenger = NONE;
    this.#requeue(slot, this.#queues[slot] === WINDOW ? WINDOW : PROTECTED);
    if (this.#lengths[PROTECTED] > this.#size * PROTECTED_SHARE)
      this.#requeue(this.#oldest(PROTECTED, NONE), PROBATION);
  }

  removed(slot: number): void {
    if (slot === this.#challenger) this.#challenger = NONE;
    this.#dequeue(slot);
    this.#size--;
  }

  victim(spared: number): number {
    const victim = this.#oldest(PROBATION, spared) || this.#oldest(PROTECTED, spared) || this.#oldest(WINDOW, spared);
    // When one large entry needs several to leave, the window has to keep to its share too.
    const overfull = this.#lengths[WINDOW] > Math.max(1, this.#size * WINDOW_SHARE) + 1;
    const challenger = this.#challenger || (overfull ? this.#oldest(WINDOW, spared) : NONE);
    this.#challenger = NONE;
    if (challenger === NONE || challenger === spared) return victim;
    return this.#sketch.outranks(this.#hashes[challenger], this.#hashes[victim]) ? victim : challenger;
  }

  move(from: number, to: number): void {
    this.#links.move(from + PROTECTED, to + PROTECTED);
    this.#queues[to] = this.#queues[from];
    this.#hashes[to] = this.#hashes[from];
    if (this.#challenger === from) this.#challenger = to;
  }

  resize(capacity: number): void {
    this.#links.resize(capacity + PROTECTED);
    this.#queues = resized(this.#queues, capacity);
    this.#hashes = resized(this.#hashes, capacity);
    this.#sketch.resize(capacity);
  }

  #oldest(queue: number, spared: number): number {
    const { newer } = this.#links;
    let node = newer[queue];
    if (node !== queue && node === spared + PROTECTED) node = newer[node];
    return node === queue ? NONE : node - PROTECTED;
  }

  #enqueue(slot: number, queue: number): void {
    this.#links.link(slot + PROTECTED, queue);
    this.#queues[slot] = queue;
    this.#lengths[queue]++;
  }

  #dequeue(slot: number): void {
    this.#links.unlink(slot + PROTECTED);
    this.#lengths[this.#queues[slot]]--;
  }

  #requeue(slot: number, queue: number): void {
    this.#dequeue(slot);
    this.#enqueue(slot, queue);
  }
}

// Tells V8 when to collect garbage, since it knows nothing of the cache's limits.
//
// A buffer that a caller has seen is freed only by a collection. A full one takes time by the size of the live heap. But a
// scavenge takes about a millisecond, and frees every value that is dropped before it has been through two.
import { platform } from '#platform';
import type { Heap } from '../platform/platform.js';
import type { Discard } from './detach.js';

const MiB = 1024 * 1024;
/** Dropped buffers that are worth a scavenge: this share of the budget, within these bounds. */
const [YOUNG_OF_BUDGET, LEAST_YOUNG, MOST_YOUNG] = [1 / 8, 3 * MiB, 12 * MiB];
/** The cache's garbage is worth a full collection once it is this much, and these shares of the budget and the live heap. */
const [LEAST_GARBAGE, OF_BUDGET, OF_HEAP] = [12 * MiB, 1 / 8, 1 / 3];
/** Whoever made it, garbage may take no more than this share of the room under a ceiling. */
const OLD_OF_ROOM = 1 / 2;
/** A full collection costs about 1 ms for a MiB of live heap, on all threads. Less garbage is worth one after so many times as long. */
const [COLLECTION_MS, PATIENCE] = [1 / MiB, 16];
/** Garbage piles up while V8 collects in steps. At this many times the heap, it is worth a stop of the program. */
const STOP_AT_HEAPS = 4;
/** Unused pages are worth one after so many times as long. Until then the heap may just be between two collections. */
const PAGES_PATIENCE = 64;
/** V8 always starts one once buffers have grown by 64 MiB. One that is never written takes no memory. */
const PROMPT_BYTES = 65 * MiB;
/** It also starts one by the rate at which objects grow old, and in a quiet heap that is after any 8 MiB. */
const LEAST_GROWTH = 8 * MiB;
/** We lift that to the 64 MiB while this many times more buffers pass than objects grow old. */
const BUFFERS_AN_OBJECT = 8;

/** `room` is what a ceiling leaves the cache, or `Infinity`. `passed` has come in since the last reading, with `buffers`. */
export type Reading = Record<'held' | 'heldOnHeap' | 'passed' | 'buffers' | 'total' | 'room', number>;

export class Collector {
  /** What it costs to collect a byte that has grown old. */
  garbageMs = 0;
  readonly #discard: Discard;
  /** Young buffers that the cache has let go of, and how many may be. The last may still be with its caller. */
  #dropped = 0;
  #lastDropped = 0;
  #mostDropped = LEAST_YOUNG;
  /** The bytes that have gone through the cache since the last prompt. Any more garbage is the program's own. */
  #passed = 0;
  /** The least that V8's old generation has had beside the cache, since the last prompt: without buffers, and with. */
  #leastObjects = Infinity;
  #leastAll = Infinity;
  /** When there was last too little garbage to be worth a full collection. */
  #cleanAt = 0;
  /** The most pages that V8 may still have, in bytes, and when its heap last used nearly all of them. */
  #mostSize = 0;
  #usedAt = performance.now();
  /** The old generation at the last reading, and by how much the buffers that have passed outweigh the objects. */
  #old = Infinity;
  #buffersLead = 0;

  constructor(discard: Discard) {
    this.#discard = discard;
  }

  /** The cache has let go of young buffers that a caller has seen. */
  noteDropped(bytes: number): void {
    this.#dropped += this.#lastDropped;
    this.#lastDropped = bytes;
  }

  /** Frees the dropped buffers, if there are enough. With `isBeforeValue` the last counts too, as its caller is done. */
  freeDropped(isBeforeValue: boolean): void {
    if (this.#dropped + (isBeforeValue ? this.#lastDropped : 0) < this.#mostDropped) return;
    if (isBeforeValue) this.#lastDropped = 0;
    this.#dropped = 0;
    platform.scavenge();
  }

  /** Reads what V8 holds beyond what the cache does. */
  review(heap: Heap, reading: Reading): void {
    this.#mostDropped = Math.max(LEAST_YOUNG, Math.min(MOST_YOUNG, YOUNG_OF_BUDGET * reading.total));
    this.#passed += reading.passed;
    const harmless = Math.max(LEAST_GARBAGE, OF_BUDGET * reading.room);
    // Pages can wait until the cache needs their room. Garbage cannot, since malloc keeps the most that there has been.
    if (this.#hasIdlePages(heap, Math.max(harmless, reading.room - reading.held)))
      platform.shrinkingHeap(() => this.prompt());
    else this.#promptIfWorth(heap, reading, harmless);
    this.#spaceCollections(heap.used - heap.young, reading);
  }

  /** Starts a full collection, which V8 runs in steps unless it is wanted `atOnce`. */
  prompt(atOnce: boolean = false): void {
    this.#leastObjects = this.#leastAll = Infinity;
    this.#passed = 0;
    if (atOnce && platform.collect()) return;
    try {
      this.#discard(platform.ownBytes(PROMPT_BYTES).buffer);
    } catch {
      // There was no room for it, which V8 only finds after it has collected.
    }
  }

  #promptIfWorth({ used, young, external }: Heap, { held, heldOnHeap, total, room }: Reading, harmless: number): void {
    const [objects, all, now] = [used - young - heldOnHeap, used - young + external - held, performance.now()];
    this.#leastObjects = Math.min(this.#leastObjects, objects);
    this.#leastAll = Math.min(this.#leastAll, all);
    const worth = Math.max(LEAST_GARBAGE, OF_BUDGET * total, OF_HEAP * (this.#leastObjects + heldOnHeap));
    const garbage = all - this.#leastAll - this.#dropped - this.#lastDropped;
    // A ceiling takes old buffers from the cache's room. Without one they come on top, like objects.
    const onTop = Math.max(objects - this.#leastObjects, room === Infinity ? garbage : 0);
    if (garbage < harmless) this.#cleanAt = now;
    const hasWaited = now - this.#cleanAt > PATIENCE * COLLECTION_MS * (used - young);
    const isCheap = garbage >= STOP_AT_HEAPS * used;
    const takesRoom = garbage >= harmless && (garbage >= OLD_OF_ROOM * room || hasWaited || isCheap);
    if (takesRoom || Math.min(onTop, this.#passed) >= worth) this.prompt(isCheap);
  }

  /** From Node 22 on, V8 keeps the pages of a heap that has shrunk, and no figure of its own counts them. */
  #hasIdlePages({ size }: Heap, harmless: number): boolean {
    // What the heap took before the cache was made is not known. A program's start often takes twice what stays.
    this.#mostSize = Math.max(this.#mostSize || 2 * size, size);
    const [idle, now] = [this.#mostSize - size, performance.now()];
    if (idle < harmless) this.#usedAt = now;
    if (now - this.#usedAt <= PAGES_PATIENCE * COLLECTION_MS * size) return false;
    // A prompt frees none if a collection is under way already. So half are taken to stay, and a large loss gets more tries.
    [this.#mostSize, this.#usedAt] = [size + idle / 2, now];
    return true;
  }

  #spaceCollections(old: number, { passed, buffers, room }: Reading): void {
    const objects = passed - buffers + BUFFERS_AN_OBJECT * Math.max(0, old - this.#old);
    const lead = this.#buffersLead + buffers - objects;
    [this.#old, this.#buffersLead] = [old, Math.max(-PROMPT_BYTES, Math.min(PROMPT_BYTES, lead))];
    const between = lead > 0 ? Math.min(PROMPT_BYTES, OLD_OF_ROOM * room) : 0;
    platform.allowGrowth(between / old);
    // While a cache fills, V8 learns to make a loader's object literals in the old generation, and their buffers with them.
    if (lead > 0) platform.startYoung();
    this.garbageMs = (COLLECTION_MS * old) / Math.max(LEAST_GROWTH, between);
  }
}

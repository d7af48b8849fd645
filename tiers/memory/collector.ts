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
/** The young objects that are worth one. Node 20 collects at this size. Node 24 waits for 64 MiB, and keeps twice that. */
const YOUNG_OBJECTS = 16 * MiB;
/** The cache's garbage is worth a full collection once it is this much, and these shares of the budget and the live heap. */
const [LEAST_GARBAGE, OF_BUDGET, OF_HEAP] = [12 * MiB, 1 / 8, 1 / 3];
/** Whoever made them, young objects and old garbage may take no more than these shares of the room under a ceiling. */
const [YOUNG_OF_ROOM, OLD_OF_ROOM] = [1 / 16, 1 / 2];
/** A full collection takes about 0.5 ms for a MiB of live heap. Less garbage is worth one after so many times as long. */
const [COLLECTION_MS, PATIENCE] = [0.5 / MiB, 32];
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
  /** The bytes that have gone through the cache since each kind of collection. Any more garbage is the program's own. */
  #passedYoung = 0;
  #passedOld = 0;
  /** The least that V8's old generation has had beside the cache, since the last prompt: without buffers, and with. */
  #leastObjects = Infinity;
  #leastAll = Infinity;
  /** When there was last too little garbage to be worth a full collection. */
  #cleanAt = 0;
  /** The old generation at the last reading, and by how much the buffers that have passed outweigh its growth. */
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
    this.#scavenge();
  }

  /** Reads what V8 holds beyond what the cache does. */
  review(heap: Heap, reading: Reading): void {
    const [{ used, young }, { passed, total, room }] = [heap, reading];
    this.#mostDropped = Math.max(LEAST_YOUNG, Math.min(MOST_YOUNG, YOUNG_OF_BUDGET * total));
    this.#passedYoung += passed;
    this.#passedOld += passed;
    if (this.#isWorthPrompt(heap, reading)) this.prompt();
    else if (young >= YOUNG_OBJECTS && (this.#passedYoung >= YOUNG_OBJECTS || young >= YOUNG_OF_ROOM * room))
      this.#scavenge();
    this.#spaceCollections(used - young, reading);
  }

  /** Starts a full collection, which V8 runs in steps. */
  prompt(): void {
    this.#leastObjects = this.#leastAll = Infinity;
    this.#passedOld = 0;
    try {
      this.#discard(platform.ownBytes(PROMPT_BYTES).buffer);
    } catch {
      // There was no room for it, which V8 only finds after it has collected.
    }
  }

  #isWorthPrompt({ used, young, external }: Heap, { held, heldOnHeap, total, room }: Reading): boolean {
    const [objects, all, now] = [used - young - heldOnHeap, used - young + external - held, performance.now()];
    this.#leastObjects = Math.min(this.#leastObjects, objects);
    this.#leastAll = Math.min(this.#leastAll, all);
    const worth = Math.max(LEAST_GARBAGE, OF_BUDGET * total, OF_HEAP * (this.#leastObjects + heldOnHeap));
    const garbage = all - this.#leastAll - this.#dropped - this.#lastDropped;
    // A ceiling takes old buffers from the cache's room. Without one they come on top, like objects.
    const onTop = Math.max(objects - this.#leastObjects, room === Infinity ? garbage : 0);
    if (Math.min(onTop, this.#passedOld) >= worth) return true;
    // Garbage in room that the cache does not use harms nobody.
    if (garbage < Math.max(LEAST_GARBAGE, OF_BUDGET * room, room - held)) this.#cleanAt = now;
    else return garbage >= OLD_OF_ROOM * room || now - this.#cleanAt > PATIENCE * COLLECTION_MS * (used - young);
    return false;
  }

  #spaceCollections(old: number, { buffers, room }: Reading): void {
    const lead = this.#buffersLead + buffers - BUFFERS_AN_OBJECT * Math.max(0, old - this.#old);
    [this.#old, this.#buffersLead] = [old, Math.max(-PROMPT_BYTES, Math.min(PROMPT_BYTES, lead))];
    platform.allowGrowth(lead > 0 ? PROMPT_BYTES / old : 0);
    const between = lead > 0 ? Math.min(PROMPT_BYTES, OLD_OF_ROOM * room) : 0;
    this.garbageMs = (COLLECTION_MS * old) / Math.max(LEAST_GROWTH, between);
  }

  #scavenge(): void {
    this.#dropped = this.#passedYoung = 0;
    platform.scavenge();
  }
}

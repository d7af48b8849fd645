// Tells V8 when to collect garbage, since it knows nothing of the cache's limits.
//
// A buffer that a caller has seen is freed only by a collection. Once buffers have grown by as little as 8 MiB, V8 may
// run a full one, which takes time by the size of the live heap. But a scavenge takes about a millisecond, and frees
// every value that is dropped before it has been through two.
import { platform } from '#platform';
import type { Heap } from '../platform/platform.js';
import type { Discard } from './detach.js';

const MiB = 1024 * 1024;
/** Dropped buffers that are worth a scavenge. It is well under those 8 MiB, which hot values also add to. */
const YOUNG_BUFFERS = 3 * MiB;
/** This many bytes of buffers would trigger a full collection, so we wait until V8 has counted them as freed. */
const AWAITED_BUFFERS = 7 * MiB;
/** The young objects that are worth one. Node 20 collects at this size. Node 24 waits for 64 MiB, and keeps twice that. */
const YOUNG_OBJECTS = 16 * MiB;
/** The cache's garbage is worth a full collection once it is this much, and these shares of the budget and the live heap. */
const [LEAST_GARBAGE, OF_BUDGET, OF_HEAP] = [12 * MiB, 1 / 8, 1 / 3];
/** Whoever made them, young objects and old garbage may take no more than these shares of the room under a ceiling. */
const [YOUNG_OF_ROOM, OLD_OF_ROOM] = [1 / 16, 1 / 4];
/** V8 always starts a full collection once buffers have grown by 64 MiB. One that is never written takes no memory. */
export const PROMPT_BYTES = 65 * MiB;

/** `room` is what a ceiling leaves the cache, or `Infinity`. `passed` has come in since the last reading. */
export type Reading = Record<'held' | 'heldOnHeap' | 'passed' | 'total' | 'room', number>;

export class Collector {
  readonly #discard: Discard;
  /** Young buffers that the cache has let go of. The last may still be with its caller. */
  #dropped = 0;
  #lastDropped = 0;
  /** The bytes that have gone through the cache since each kind of collection. Any more garbage is the program's own. */
  #passedYoung = 0;
  #passedOld = 0;
  /** The least that V8's old generation has had beside the cache, since the last prompt: without buffers, and with. */
  #leastObjects = Infinity;
  #leastAll = Infinity;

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
    const bytes = this.#dropped + (isBeforeValue ? this.#lastDropped : 0);
    if (bytes < YOUNG_BUFFERS) return;
    if (isBeforeValue) this.#lastDropped = 0;
    this.#scavenge(bytes >= AWAITED_BUFFERS);
  }

  /** Reads what V8 holds beyond what the cache does. */
  review({ used, young, external }: Heap, { held, heldOnHeap, passed, total, room }: Reading): void {
    const [objects, all] = [used - young - heldOnHeap, used - young + external - held];
    this.#leastObjects = Math.min(this.#leastObjects, objects);
    this.#leastAll = Math.min(this.#leastAll, all);
    this.#passedYoung += passed;
    this.#passedOld += passed;
    if (young >= YOUNG_OBJECTS && (this.#passedYoung >= YOUNG_OBJECTS || young >= YOUNG_OF_ROOM * room))
      this.#scavenge(false);
    const worth = Math.max(LEAST_GARBAGE, OF_BUDGET * total, OF_HEAP * (this.#leastObjects + heldOnHeap));
    const isWorth = Math.min(objects - this.#leastObjects, this.#passedOld) >= worth;
    if (isWorth || all - this.#leastAll >= Math.max(LEAST_GARBAGE, OLD_OF_ROOM * room, room - held)) this.prompt();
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

  #scavenge(isAwaited: boolean): void {
    this.#dropped = this.#passedYoung = 0;
    platform.scavenge(isAwaited);
  }
}

// The one source of limits. It turns `maxBytes`, `maxRss` and V8's heap limit into what may be held now, and how much
// of that hot. Nothing else knows which of them was given.
import { platform } from '#platform';
import { Ceiling } from './ceiling.js';
import { Collector } from './collector.js';
import type { Discard } from './detach.js';

export interface MemoryOptions {
  maxBytes: number;
  /** With `isShare`, it was given as a percentage. */
  maxRss: { bytes: number; isShare: boolean } | undefined;
}

/** What a cache has: in all, in hot objects and strings, and what it may have to allocate in one go. */
export type Holdings = Readonly<Record<'held' | 'heldOnHeap' | 'burst', number>>;

const MiB = 1024 * 1024;
/** Memory is read each time that this much has passed, or this share of the ceiling, which is well within its margin. */
const [STEP_BYTES, STEP_OF_CEILING] = [MiB, 1 / 1024];
/** Objects leave several times their size in garbage, and buffers only themselves. So those count for this share. */
const BUFFER_WEIGHT = 1 / 8;
/** About what a call leaves behind beside its value: promises, closures and its key. */
const CALL_BYTES = 4096;
/**
 * malloc keeps the most that hot values ever took, and only pages can be given back, as when V8's heap has to grow. So
 * hot values get up to this share of the room. The holes that they leave lower the room, and so their own limit too.
 */
const HOT_OF_ROOM = 1 / 2;
/** V8 ends the process when its heap is full. Hot values may fill it up to the first share, and always have the second. */
const [HEAP_FILLED, HEAP_GRANTED] = [1 / 2, 1 / 16];
/** Node 24 lets V8's young generation take 128 MiB. Under a ceiling it gets what Node 20 gives it, or this share. */
const [YOUNG_BYTES, YOUNG_OF_CEILING] = [32 * MiB, 1 / 16];
/** A worker thread takes about 12 MiB, so a ceiling has one for each so many bytes. */
const CEILING_A_WORKER = 768 * MiB;

export class Memory {
  /** What the cache may hold, what decoded values may take of that, and what objects and strings may take of those. */
  total = 1;
  hotLimit = Infinity;
  heapLimit = Infinity;
  readonly maxRss: number | undefined;
  /** The most worker threads that it has room for. */
  readonly workers: number;
  readonly collector: Collector;
  readonly #ceiling: Ceiling | undefined;
  #maxBytes: number;
  /** The bytes that have gone through the cache since the last reading. */
  #objects = 0;
  #buffers = 0;
  #hasRead = false;

  constructor({ maxBytes, maxRss }: MemoryOptions, discard: Discard) {
    this.#ceiling = maxRss && new Ceiling(maxRss.bytes, maxRss.isShare);
    this.maxRss = this.#ceiling?.bytes;
    this.workers = Math.floor((this.maxRss ?? Infinity) / CEILING_A_WORKER);
    if (this.maxRss) platform.limitYoung(Math.max(YOUNG_BYTES, YOUNG_OF_CEILING * this.maxRss));
    this.collector = new Collector(discard);
    this.#maxBytes = maxBytes;
    this.resize(maxBytes);
  }

  /** Whether the limits can move while the cache rests. */
  get isMoving(): boolean {
    return this.#ceiling !== undefined;
  }

  /** Whether it is time for a reading, or will be once `incoming` bytes of buffers have passed. */
  isDue(incoming: number = 0): boolean {
    const passed = this.#objects + BUFFER_WEIGHT * (this.#buffers + incoming);
    return passed >= Math.min(STEP_BYTES, STEP_OF_CEILING * (this.maxRss ?? Infinity));
  }

  resize(maxBytes: number = this.#maxBytes): void {
    const room = this.#ceiling?.budget ?? Infinity;
    this.#maxBytes = maxBytes;
    this.total = Math.min(maxBytes, room);
    this.hotLimit = HOT_OF_ROOM * room;
  }

  /** A value has come in or been inflated, hot or not. */
  notePassed(bytes: number, isMostlyHeap: boolean): void {
    this.#ceiling?.noteValue(bytes);
    this.#objects += CALL_BYTES + (isMostlyHeap ? bytes : 0);
    this.#buffers += isMostlyHeap ? 0 : bytes;
  }

  /** Reads the process and moves the limits. Gives an error when the rest of it has just gone over the ceiling. */
  read(holdings: Holdings): Error | undefined {
    const [ceiling, wasPassed] = [this.#ceiling, this.#ceiling?.isPassed];
    const [passed, buffers] = [this.#objects + this.#buffers, this.#buffers];
    ceiling?.read(holdings.held, passed, holdings.burst);
    this.resize();
    if (passed > 0 || !this.#hasRead) this.#readHeap(holdings, passed, buffers);
    [this.#objects, this.#buffers, this.#hasRead] = [0, 0, true];
    if (!ceiling?.isPassed || wasPassed) return undefined;
    const message = `the process or its container is over its maxRss of ${ceiling.bytes} even without the cache`;
    return new RangeError(`${message}: nothing is cached until there is room`);
  }

  #readHeap({ held, heldOnHeap }: Holdings, passed: number, buffers: number): void {
    const [heap, room] = [platform.heap(), this.#ceiling?.budget ?? Infinity];
    if (!heap) return;
    this.heapLimit = Math.max(HEAP_GRANTED * heap.limit, heldOnHeap + HEAP_FILLED * heap.limit - heap.used);
    this.collector.review(heap, { held, heldOnHeap, passed, buffers, total: this.total, room });
  }
}

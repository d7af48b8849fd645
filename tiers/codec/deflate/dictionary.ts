import { platform } from '#platform';
import { MAX_DICTIONARY_BYTES } from '../format/limits.js';
import { kernel } from '../kernels/best.js';
import type { Flat } from '../structure/flatten.js';
import { listsOf } from '../structure/key-lists.js';

let dictionaries = 0;

/** Bytes that short blobs refer back to, so that each need not spell out what all of them share. */
export class Dictionary {
  readonly bytes: Uint8Array;
  readonly checksum: number;
  readonly id: number = ++dictionaries;

  constructor(bytes: Uint8Array) {
    this.bytes = bytes;
    this.checksum = platform.crc32(bytes, 0);
  }

  /** A structure as it is deflated with this dictionary, which must be one that was learned here. */
  suited({ plain, structure }: Flat): Uint8Array {
    return plain?.sharing(listsOf(this.bytes).numbers) ?? structure;
  }
}

/** The most lists of keys in a dictionary, so that the number of each takes a byte. */
const MAX_LISTS = 128;

/** A dictionary in the making: a MessagePack array of the lists of keys that its samples have, and then the samples. */
class Samples {
  readonly bytes: Uint8Array;
  /** By the `text` of each list. */
  readonly #numbers = new Map<string, number>();
  #listsEnd = 3;
  #filled = 3;

  constructor(size: number) {
    this.bytes = new Uint8Array(size);
    this.bytes[0] = 0xdc;
  }

  /** True once it is full. */
  add({ plain, structure }: Flat): boolean {
    const { bytes } = this;
    const quarter = bytes.length >> 2;
    for (const { text, packed } of plain?.lists ?? []) {
      const fits = this.#listsEnd + packed.length <= quarter && this.#filled + packed.length <= bytes.length;
      if (!fits || this.#numbers.size === MAX_LISTS || this.#numbers.has(text)) continue;
      bytes.copyWithin(this.#listsEnd + packed.length, this.#listsEnd, this.#filled).set(packed, this.#listsEnd);
      this.#numbers.set(text, bytes[2]++);
      this.#listsEnd += packed.length;
      this.#filled += packed.length;
    }
    const piece = (plain?.sharing(this.#numbers) ?? structure).subarray(
      0,
      Math.min(quarter, bytes.length - this.#filled),
    );
    bytes.set(piece, this.#filled);
    this.#filled += piece.length;
    return this.#filled === bytes.length;
  }
}

/** A smaller dictionary saves less than it costs. */
const MIN_BYTES = 1024;
/** How many values a candidate is tried on. */
const TRIALS = 64;
/** A candidate must bring the trial's bytes down to this share. */
const MUST_REACH = 0.9;
/** Between candidates, this many times a dictionary's size is stored. Drift fills that sooner. */
const REST = 4;

/**
 * Learns a dictionary from the values that go by, and renews it when another would do better.
 * It gathers a candidate, tries it against the current one on later values, rests, and starts again.
 */
export class Learner {
  current: Dictionary | undefined;
  /** False while there is no room for another dictionary. */
  mayRenew = true;
  #gathered: Samples | undefined;
  #candidate: Dictionary | undefined;
  #size = 0;
  #credit = 0;
  #trials = 0;
  #currentCost = 0;
  #candidateCost = 0;
  #rest = 0;

  /** The memory that learning takes, beside the current dictionary itself. */
  get bytes(): number {
    return this.#gathered?.bytes.length ?? 0;
  }

  /** Keeps each dictionary to a small share of the budget. */
  setBudget(maxBytes: number): void {
    this.#size = Math.min(MAX_DICTIONARY_BYTES, Math.floor(maxBytes / 128));
    if (Math.max(this.#gathered?.bytes.length ?? 0, this.current?.bytes.length ?? 0) > this.#size) this.forget();
  }

  forget(): void {
    this.current = this.#gathered = this.#candidate = undefined;
    this.#rest = 0;
  }

  /** Takes note of a structure that the current dictionary brought down to `cost` bytes. */
  observe(flat: Flat, cost: number): void {
    if (this.#size < MIN_BYTES || !this.mayRenew) return;
    if (this.#rest > 0) this.#rest -= cost;
    else if (this.#candidate) this.#try(this.#candidate, flat, cost);
    else this.#gather(flat, cost);
  }

  #gather(flat: Flat, cost: number): void {
    // The worse a value compresses, the likelier it is taken: it has more that the dictionary lacks.
    this.#credit += cost / flat.structure.length;
    if (this.#credit < 1) return;
    this.#credit--;
    this.#gathered ??= new Samples(this.#size);
    if (!this.#gathered.add(flat)) return;
    this.#candidate = new Dictionary(this.#gathered.bytes);
    this.#trials = this.#currentCost = this.#candidateCost = 0;
  }

  #try(candidate: Dictionary, flat: Flat, cost: number): void {
    this.#currentCost += cost;
    this.#candidateCost += kernel().deflateShort(candidate.suited(flat), candidate).length;
    if (++this.#trials < TRIALS) return;
    if (this.#candidateCost < this.#currentCost * MUST_REACH) this.current = candidate;
    this.#gathered = this.#candidate = undefined;
    this.#rest = REST * this.#size;
  }
}

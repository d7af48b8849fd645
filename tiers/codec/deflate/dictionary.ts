import { platform } from '#platform';
import { MAX_DICTIONARY_BYTES } from '../format/limits.js';
import { kernel } from '../kernels/best.js';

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
  #gathered: Uint8Array | undefined;
  #candidate: Dictionary | undefined;
  #size = 0;
  #credit = 0;
  #filled = 0;
  #trials = 0;
  #currentCost = 0;
  #candidateCost = 0;
  #rest = 0;

  /** The memory that learning takes, beside the current dictionary itself. */
  get bytes(): number {
    return this.#gathered?.length ?? 0;
  }

  /** Keeps each dictionary to a small share of the budget. */
  setBudget(maxBytes: number): void {
    this.#size = Math.min(MAX_DICTIONARY_BYTES, Math.floor(maxBytes / 128));
    if (Math.max(this.#gathered?.length ?? 0, this.current?.bytes.length ?? 0) > this.#size) this.forget();
  }

  forget(): void {
    this.current = this.#gathered = this.#candidate = undefined;
    this.#rest = 0;
  }

  /** Takes note of a structure that the current dictionary brought down to `cost` bytes. */
  observe(structure: Uint8Array, cost: number): void {
    if (this.#size < MIN_BYTES || !this.mayRenew) return;
    if (this.#rest > 0) this.#rest -= cost;
    else if (this.#candidate) this.#try(this.#candidate, structure, cost);
    else this.#gather(structure, cost);
  }

  #gather(structure: Uint8Array, cost: number): void {
    // The worse a value compresses, the likelier it is taken: it has more that the dictionary lacks.
    this.#credit += cost / structure.length;
    if (this.#credit < 1) return;
    this.#credit--;
    if (!this.#gathered) {
      this.#gathered = new Uint8Array(this.#size);
      this.#filled = this.#trials = this.#currentCost = this.#candidateCost = 0;
    }
    const gathered = this.#gathered;
    const piece = structure.subarray(0, Math.min(gathered.length >> 2, gathered.length - this.#filled));
    gathered.set(piece, this.#filled);
    this.#filled += piece.length;
    if (this.#filled < gathered.length) return;
    this.#candidate = new Dictionary(gathered);
  }

  #try(candidate: Dictionary, structure: Uint8Array, cost: number): void {
    this.#currentCost += cost;
    this.#candidateCost += kernel().deflateShort(structure, candidate).length;
    if (++this.#trials < TRIALS) return;
    if (this.#candidateCost < this.#currentCost * MUST_REACH) this.current = candidate;
    this.#gathered = this.#candidate = undefined;
    this.#rest = REST * this.#size;
  }
}

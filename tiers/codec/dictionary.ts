import { platform } from '#platform';
import { MAX_DICTIONARY_BYTES } from './limits.js';

/** Bytes that short blobs refer back to, so that each need not spell out what all of them share. */
export class Dictionary {
  readonly bytes: Uint8Array;
  readonly checksum: number;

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
  #size = 0;
  #candidate: Uint8Array | undefined;
  #filled = 0;
  #trials = 0;
  #currentCost = 0;
  #candidateCost = 0;
  #rest = 0;

  /** The memory that the candidate takes. */
  get bytes(): number {
    return this.#candidate?.length ?? 0;
  }

  /** Keeps each dictionary to a small share of the budget. */
  setBudget(maxBytes: number): void {
    this.#size = Math.min(MAX_DICTIONARY_BYTES, Math.floor(maxBytes / 64));
    if (this.bytes > this.#size || (this.current?.bytes.length ?? 0) > this.#size) this.forget();
  }

  forget(): void {
    this.current = undefined;
    this.#candidate = undefined;
    this.#rest = 0;
  }

  /** Takes note of a structure that the current dictionary brought down to `cost` bytes. */
  observe(structure: Uint8Array, cost: number): void {
    if (this.#size < MIN_BYTES) return;
    if (this.#rest > 0) this.#rest -= cost;
    else if (!this.#candidate || this.#filled < this.#candidate.length) this.#gather(structure);
    else this.#try(this.#candidate, structure, cost);
  }

  #gather(structure: Uint8Array): void {
    if (!this.#candidate) {
      this.#candidate = new Uint8Array(this.#size);
      this.#filled = this.#trials = this.#currentCost = this.#candidateCost = 0;
    }
    const piece = structure.subarray(0, Math.min(this.#candidate.length >> 3, this.#candidate.length - this.#filled));
    this.#candidate.set(piece, this.#filled);
    this.#filled += piece.length;
  }

  #try(candidate: Uint8Array, structure: Uint8Array, cost: number): void {
    this.#currentCost += cost;
    this.#candidateCost += platform.deflateShort(structure, candidate).length;
    if (++this.#trials < TRIALS) return;
    if (this.#candidateCost < this.#currentCost * MUST_REACH) this.current = new Dictionary(candidate);
    this.#candidate = undefined;
    this.#rest = REST * this.#size;
  }
}

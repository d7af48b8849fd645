// Estimates the hits that other budgets would have had. It keeps a sample of keys in order of use, long after they have
// been evicted. A key's place in that order says how many entries a cache would need to still have it.
// A hot hit only counts itself, so the sampled entries are asked for their counts now and then.
import { rankOf } from './sizer.js';

/** The budgets, as multiples of the real one. */
export const FORECAST_SCALES: readonly number[] = [0.5, 1, 2, 4];
const LARGEST_SCALE = 4;

/** What the forecast reads of its cache. `capacity` is how many entries like the present ones fit in the budget. */
export interface Observed extends Readonly<Record<'capacity' | 'maxEntries', number>> {
  readonly memory: { total: number };
  readonly entries: { size: number };
  readonly hot: { hits: number; all: { count: number }; values: ({ hash: number; reads: number } | undefined)[] };
  readonly expiry: { isWithin(expiresAt: number, allowance: number): boolean };
}

/** A sample is four numbers: its key's hash, its slot, the hot hits that have been counted, and its expiry. */
const [HASH, SLOT, READS, EXPIRY, FIELDS] = [0, 1, 2, 3, 4];
const SAMPLE_BYTES = 4 * FIELDS;
/** The samples take up to this share of the budget, and up to this many. Too few of them would be no guide. */
const [MEMORY_SHARE, MOST_SAMPLES, LEAST_SAMPLES] = [1 / 128, 2048, 16];
/** A search reads them in turn. Over all keys, it may read this many for a use, and one more for so many bytes of a value. */
const [SEARCHED, BYTES_A_SEARCHED] = [48, 1024];
/** The share of keys is set to this much of what those bounds allow, and set again once it is over them or far under. */
const [FILLED, TOO_EMPTY] = [0.8, 0.4];
/** Hot hits are collected each time that there has been a use for this share of the entries. */
const POLLED_SHARE = 1 / 8;

/**
 * How many repeated reads a cache of `capacity` keys would miss, given each key's count and no order. By Che's
 * approximation a key is evicted once it has gone unread for a fixed share of the time, which bisection finds.
 */
function missedRepeats(counts: number[], capacity: number): number {
  if (counts.length <= capacity) return 0;
  let [low, high] = [2 ** -40, 1];
  for (let i = 0; i < 12; i++) {
    const time = Math.sqrt(low * high);
    if (counts.reduce((held, count) => held + 1 - Math.exp(-count * time), 0) > capacity) high = time;
    else low = time;
  }
  return counts.reduce((missed, count) => missed + (count - 1) * Math.exp(-count * high), 0);
}

export class Forecast {
  readonly #cache: Observed;
  /** For each scale, the hits beyond those of the real budget. */
  readonly #gains = FORECAST_SCALES.map(() => 0);
  /** Newest first. Expiries are floats in the same memory, counted from the first so that they stay precise. */
  #samples = new Int32Array(0);
  #floats = new Float32Array(0);
  #firstExpiry: number | undefined;
  #count = 0;
  #mostSamples = 0;
  /** The share of keys that is sampled. */
  #rate = 1;
  #usesSincePoll = 0;
  #polledHits = 0;

  constructor(cache: Observed) {
    this.#cache = cache;
  }

  get bytes(): number {
    return this.#samples.byteLength;
  }

  gains(): readonly number[] {
    this.#poll();
    return this.#gains;
  }

  /** A read has found no value, or has had to load one. */
  miss(hash: number): void {
    const depth = this.#find(hash);
    if (depth < 0) return;
    const expiresAt = this.#floats[depth * FIELDS + EXPIRY] + (this.#firstExpiry ?? 0);
    if (this.#cache.expiry.isWithin(expiresAt, 0)) this.#note(depth);
  }

  /** An entry has been written, or `isRead` from its blob. */
  use(hash: number, slot: number, expiresAt: number, isRead: boolean): void {
    const hits = this.#cache.hot.hits - this.#polledHits;
    if (++this.#usesSincePoll + hits > POLLED_SHARE * this.#cache.entries.size && hits > 0) this.#poll();
    if (rankOf(hash) > this.#rate) return;
    this.fit();
    let depth = this.#find(hash);
    if (depth >= 0 && isRead) this.#note(depth);
    const isFull = depth < 0 && this.#count * SAMPLE_BYTES === this.bytes;
    if (isFull && this.#count < FILLED * this.#mostSamples)
      this.#resize(Math.min(2 * this.#count || 1, this.#mostSamples));
    if (this.bytes === 0 || rankOf(hash) > this.#rate) return;
    if (depth < 0) depth = this.#count * SAMPLE_BYTES < this.bytes ? this.#count++ : this.#count - 1;
    if (expiresAt !== Infinity) this.#firstExpiry ??= expiresAt;
    this.#putFirst(depth, hash, slot, 0, expiresAt - (this.#firstExpiry ?? 0));
  }

  /** A key's value has gone in a way that no budget could have prevented. */
  forget(hash: number): void {
    const depth = this.#find(hash);
    if (depth >= 0) this.#samples.copyWithin(depth * FIELDS, (depth + 1) * FIELDS, this.#count-- * FIELDS);
  }

  /** Forgets the keys, and frees their memory. */
  clear(): void {
    this.#resize(0);
    this.#rate = 1;
  }

  /** Follows the budget, and the number of entries that fit in it. */
  fit(): void {
    const { memory, capacity, maxEntries } = this.#cache;
    const keys = Math.max(1, Math.min(maxEntries, LARGEST_SCALE * capacity));
    const searchable = Math.sqrt(keys * (SEARCHED + memory.total / Math.max(1, capacity) / BYTES_A_SEARCHED));
    const affordable = Math.min(MOST_SAMPLES, (MEMORY_SHARE * memory.total) / SAMPLE_BYTES);
    this.#mostSamples = affordable < LEAST_SAMPLES ? 0 : Math.floor(Math.min(searchable, affordable));
    if (this.bytes > affordable * SAMPLE_BYTES) this.#resize(this.#mostSamples);
    const mostRate = this.#mostSamples / keys;
    if (mostRate === 0 || (this.#rate <= mostRate && this.#rate >= Math.min(1, TOO_EMPTY * mostRate))) return;
    this.#rate = Math.min(1, FILLED * mostRate);
    for (let depth = this.#count - 1; depth >= 0; depth--) {
      const at = depth * FIELDS;
      if (rankOf(this.#samples[at + HASH]) > this.#rate)
        this.#samples.copyWithin(at, at + FIELDS, this.#count-- * FIELDS);
    }
  }

  /** How many sampled keys have been used since this one, or -1. */
  #find(hash: number): number {
    if (rankOf(hash) > this.#rate) return -1;
    const samples = this.#samples;
    for (let depth = 0; depth < this.#count; depth++) if (samples[depth * FIELDS + HASH] === hash) return depth;
    return -1;
  }

  /** A key has been read at this depth. */
  #note(depth: number): void {
    const { capacity, maxEntries } = this.#cache;
    const needed = (depth + 1) / this.#rate;
    for (let i = 0; i < FORECAST_SCALES.length && needed <= maxEntries; i++)
      this.#gains[i] += (Number(needed <= FORECAST_SCALES[i] * capacity) - Number(needed <= capacity)) / this.#rate;
  }

  /** Takes in the hot hits since the last call. */
  #poll(): void {
    const [{ hot, capacity }, samples, counts] = [this.#cache, this.#samples, [] as number[]];
    let hotSamples = 0;
    this.#usesSincePoll = 0;
    this.#polledHits = hot.hits;
    for (let depth = 0, at = 0; depth < this.#count; depth++, at += FIELDS) {
      const value = hot.values[samples[at + SLOT]];
      if (value?.hash !== samples[at + HASH]) continue;
      hotSamples++;
      const { hash, reads } = value;
      if ((reads | 0) === samples[at + READS]) continue;
      counts.push((reads - samples[at + READS]) >>> 0);
      this.#note(depth);
      this.#putFirst(depth, hash, samples[at + SLOT], reads, this.#floats[at + EXPIRY]);
    }
    // The share of the hot entries that are sampled differs from the rate by chance.
    const [half, rate] = [FORECAST_SCALES[0] * capacity, hotSamples / hot.all.count];
    if (half < hot.all.count && rate > 0) this.#gains[0] -= missedRepeats(counts, rate * half) / rate;
  }

  /** Replaces the sample at `depth` by one in front of all others. */
  #putFirst(depth: number, hash: number, slot: number, reads: number, expiry: number): void {
    const samples = this.#samples.copyWithin(FIELDS, 0, depth * FIELDS);
    samples[HASH] = hash;
    samples[SLOT] = slot;
    samples[READS] = reads;
    this.#floats[EXPIRY] = expiry;
  }

  #resize(length: number): void {
    if (length * SAMPLE_BYTES === this.bytes) return;
    const old = this.#samples.subarray(0, length * FIELDS);
    this.#samples = new Int32Array(length * FIELDS);
    this.#samples.set(old);
    this.#floats = new Float32Array(this.#samples.buffer);
    this.#count = Math.min(this.#count, length);
  }
}

// Tries each plan on keys alone, at the prices that the cache has measured, and follows the cheapest. A key is a hash,
// and a size is what a value takes hot. With many keys, the shadows get a sample of them and as much less of the budget.
import { isWorthBlob, type Plan } from './plans.js';
import type { Prices } from './prices.js';
import { type Sample, Shadow, sampleOf } from './shadow.js';
import { MAX_COUNT, Sketch } from './sketch.js';

/** The samples and the sketch each take up to this share of the budget, and the samples up to these bytes. */
const MEMORY_SHARE = 1 / 128;
const MOST_SAMPLED_BYTES = 352_000;
/** A `Sample`, and its place in a `Map`. */
const SAMPLE_BYTES = 172;
/** The shadows get less than the budget, since a real cache also has a table and a pool. */
const USABLE = 0.95;
/** While the cache fills, hits and misses count this many times over, since a blob is made once and goes on earning. */
const RETURNS_TO_COME = 6;

/** Where a hash lies above 0 and up to 1, by other bits than those that the sketch goes by. */
const rankOf = (hash: number): number => ((Math.imul(hash ^ 0x2545f491, 0x2c1b3c6d) >>> 0) + 1) / 2 ** 32;

export class Sizer {
  #budget: number;
  readonly #prices: Prices;
  readonly #sketch = new Sketch();
  readonly #samples = new Map<number, Sample>();
  readonly #ring = sampleOf(0, 0, false);
  readonly #shadows: Shadow[];
  #followed: Shadow;
  /** The share of keys that is sampled, and the bytes that have been written since it changed. */
  #rate = 1;
  #writtenAtRate = 0;
  /** Positive if more than two values are read for each that is written. */
  #readSurplus = 0;

  constructor(budget: number, prices: Prices, plans: readonly Plan[]) {
    this.#budget = budget;
    this.#prices = prices;
    this.#shadows = plans.map((plan, number) => new Shadow(plan, number, this.#ring, this.#sketch, prices));
    this.#followed = this.#shadows[0];
    this.setBudget(budget);
  }

  /** Its own memory. */
  get bytes(): number {
    return this.#samples.size * SAMPLE_BYTES + this.#sketch.bytes;
  }

  /** What hot values may take, of the `held` bytes of both tiers. A plan that makes few blobs keeps no more than those. */
  hotBytes(held: number): number {
    const unused = USABLE * held - this.#followed.blobBytes / this.#rate;
    return Math.max(this.plan.share * this.#budget, this.plan.leastUses > 0 ? unused : 0);
  }

  get plan(): Plan {
    return this.#followed.plan;
  }

  /** For a value that compresses. If it stays hot and has a blob to keep, give what the hot tier takes. */
  isWorthBlob(hash: number, isLoaded: boolean, hotBytes: number = 0): boolean {
    return isWorthBlob(this.plan, this.#sketch.estimate(hash), isLoaded, hotBytes / this.#budget);
  }

  /** Whether some plan would have kept this key. */
  knows(hash: number): boolean {
    return this.#samples.has(hash);
  }

  /** Whether a key should have the place of a hot one. A cold key has to lead by more than its latest read. */
  outranks(hash: number, rival: number, isCold: boolean): boolean {
    return this.#sketch.outranks(hash, rival, Number(isCold));
  }

  setBudget(budget: number): void {
    this.#budget = budget;
    // Most keys that the sketch has to tell apart have left the cache. It does not shrink with each swing of the sizes.
    const keys = Math.max(this.#sketch.bytes / Sketch.SLOT_BYTES + 1, 8 * this.#room);
    this.#sketch.resize(Math.min(keys, (budget * MEMORY_SHARE) / Sketch.SLOT_BYTES));
    this.#fitSamples();
  }

  /** A key has been read `count` times in a row. */
  read(hash: number, bytes: number, isLoaded: boolean, count: number): void {
    this.#readSurplus++;
    this.#use(hash, bytes, isLoaded, count);
  }

  /** A key has been written after a miss. The plan changes only here: a cache with no misses keeps its blobs. */
  write(hash: number, bytes: number, isLoaded: boolean): void {
    this.#readSurplus -= 2;
    this.#writtenAtRate += bytes;
    this.#use(hash, bytes, isLoaded, 1);
    this.setBudget(this.#budget);
    // A cache that is only being filled proves nothing against its blobs.
    if (rankOf(hash) > this.#rate || (this.#followed.turnover < 1 && this.#readSurplus <= 0)) return;
    const { demotion, miss } = this.#prices.rates(this.#budget, isLoaded);
    // A plan has first to save what the change may cost: to refill the cache, and twice over to make its further blobs.
    const refill = this.#budget * this.#rate * Math.min(miss, Math.max(demotion, miss / 3));
    const gainOf = ({ lead, coldBytes }: Shadow): number =>
      lead - refill - 2 * Math.max(0, coldBytes - this.#followed.coldBytes) * demotion;
    const best = this.#shadows.reduce((a, b) => (gainOf(b) > gainOf(a) ? b : a));
    if (gainOf(best) <= 0) return;
    this.#followed = best;
    for (const shadow of this.#shadows) shadow.lead = 0;
  }

  /** A key's value has gone in a way that no plan could have prevented. */
  forget(hash: number): void {
    const sample = this.#samples.get(hash);
    if (sample) for (const shadow of this.#shadows) shadow.remove(sample, this.#budget * this.#rate);
    this.#sweep();
  }

  /** How many typical values fit hot. */
  get #room(): number {
    return this.#budget / Math.max(1, this.#prices.typicalBytes || this.#budget);
  }

  #use(hash: number, bytes: number, isLoaded: boolean, count: number): void {
    const keys = Math.min(2 * this.#room, this.#sketch.bytes / Sketch.SLOT_BYTES);
    for (let i = Math.min(count, MAX_COUNT); i > 0; i--) this.#sketch.record(hash, keys);
    const budget = USABLE * this.#budget * this.#rate;
    if (rankOf(hash) > this.#rate || bytes > budget) return;
    const sample = this.#samples.get(hash) ?? sampleOf(hash, bytes, isLoaded);
    this.#samples.set(hash, sample);
    this.#unlink(sample);
    [sample.older, sample.newer] = [this.#ring.older, this.#ring];
    sample.older.newer = this.#ring.older = sample;

    const rates = this.#prices.rates(this.#budget, sample.isLoaded);
    const weight = this.#followed.turnover < 1 ? RETURNS_TO_COME : 1;
    const costOf = (shadow: Shadow): number =>
      weight * shadow.use(sample, count, budget, rates) + rates.demotion * shadow.makeRoom(sample, budget);
    const cost = costOf(this.#followed);
    for (const shadow of this.#shadows) {
      if (shadow !== this.#followed) shadow.lead = Math.max(0, shadow.lead + cost - costOf(shadow));
    }
    this.#sweep();
    this.#fitSamples();
  }

  /** Forgets the samples that no shadow holds. */
  #sweep(): void {
    for (const { dropped } of this.#shadows) {
      for (let sample = dropped.pop(); sample; sample = dropped.pop()) {
        if (!(sample.hot | sample.cold) && this.#samples.delete(sample.hash)) this.#unlink(sample);
      }
    }
  }

  #fitSamples(): void {
    const most = Math.min(MOST_SAMPLED_BYTES, this.#budget * MEMORY_SHARE) / SAMPLE_BYTES;
    const isCoarse = 8 * this.#samples.size < most || this.#room * this.#rate < 2;
    const mayGrow = isCoarse && this.#rate < 1 && this.#writtenAtRate > this.#budget;
    for (let factor = mayGrow ? 2 : 0.5; factor > 1 || this.#samples.size > most; factor = 0.5) {
      const { turnover } = this.#followed;
      this.#rate *= factor;
      this.#writtenAtRate = 0;
      for (const hash of this.#samples.keys()) if (rankOf(hash) > this.#rate) this.forget(hash);
      for (const shadow of this.#shadows) [shadow.turnover, shadow.lead] = [turnover, factor * shadow.lead];
    }
  }

  #unlink(sample: Sample): void {
    for (const shadow of this.#shadows) shadow.unlink(sample);
    sample.older.newer = sample.newer;
    sample.newer.older = sample.older;
  }
}

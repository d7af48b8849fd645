// Tries each plan on keys alone, at the prices that the cache has measured, and follows the cheapest. A key is a hash,
// and a size is what a value takes hot. With many keys, the shadows get a sample of them and as much less of the budget.
import { type Bounds, type Plan, shareOf } from './plans.js';
import type { Prices } from './prices.js';
import { type Common, type Sample, Shadow, sampleOf } from './shadow.js';
import { MAX_COUNT, Sketch } from './sketch.js';

/** The samples and the sketch each take up to this share of the budget, and the samples up to these bytes. */
const MEMORY_SHARE = 1 / 128;
const MOST_SAMPLED_BYTES = 352_000;
/** A `Sample`, and its place in a `Map`. */
const SAMPLE_BYTES = 172;
/** Keys are sampled twice as densely when the samples take less than this share of their room. */
const TOO_FEW_SAMPLES = 1 / 8;
/** For each value that fits hot: the keys that the sketch tells apart, most of which have left, and those that age it. */
const [SKETCHED_KEYS, AGEING_KEYS] = [8, 2];
/** The shadows get less than the budget, since a real cache also has a table and a pool. */
const USABLE = 0.95;
/**
 * A blob is made once and goes on earning. So at first, what it saves counts this many times more. That fades away over
 * this many budgets of values, by when blobs of photos have filled the cache.
 */
const [RETURNS_TO_COME, YOUTH] = [5, 4];
/** A change of plan loses about this share of the entries, each a miss to come. */
const LOST_IN_A_CHANGE = 1 / 3;
/** Further blobs, and further hot memory that malloc will keep, have to be earned twice over: the change may be undone. */
const PAYBACK = 2;

/** Where a hash lies above 0 and up to 1, by other bits than those that the sketch goes by. */
export const rankOf = (hash: number): number => ((Math.imul(hash ^ 0x2545f491, 0x2c1b3c6d) >>> 0) + 1) / 2 ** 32;

export class Sizer {
  readonly sketch = new Sketch();
  /** They move, and `fit` follows that. */
  readonly #bounds: Bounds;
  readonly #common: Common;
  readonly #samples = new Map<number, Sample>();
  readonly #shadows: Shadow[];
  #followed: Shadow;
  /** The share of keys that is sampled, and the bytes that have been written since it changed. */
  #rate = 1;
  #writtenAtRate = 0;
  /** From 1 down to 0, as the first values are written. */
  #youth = 1;

  constructor(bounds: Bounds, prices: Prices, plans: readonly Plan[]) {
    this.#bounds = bounds;
    this.#common = { ring: sampleOf(0, 0, false), dropped: [], sketch: this.sketch, prices };
    this.#shadows = plans.map((plan, number) => new Shadow(plan, number, this.#common));
    this.#followed = this.#shadows[0];
    this.fit();
  }

  /** Its own memory. */
  get bytes(): number {
    return this.#samples.size * SAMPLE_BYTES + this.sketch.bytes;
  }

  get plan(): Plan {
    return this.#followed.plan;
  }

  /** What the plan would have hot by now. That is more than its share if it has made fewer blobs than there is room for. */
  get hotBytes(): number {
    return this.plan.leastUses > 0 ? this.#followed.hotBytes / this.#rate : 0;
  }

  /** Whether some plan would have kept this key. */
  knows(hash: number): boolean {
    return this.#samples.has(hash);
  }

  fit(): void {
    // It does not shrink with each swing of the sizes.
    const keys = Math.max(this.sketch.bytes / Sketch.SLOT_BYTES + 1, SKETCHED_KEYS * this.#room);
    this.sketch.resize(Math.min(keys, (this.#bounds.total * MEMORY_SHARE) / Sketch.SLOT_BYTES));
    this.#fitSamples();
  }

  /** A key has been read `count` times in a row. */
  read(hash: number, bytes: number, isLoaded: boolean, count: number): void {
    const keys = Math.min(AGEING_KEYS * this.#room, this.sketch.bytes / Sketch.SLOT_BYTES);
    for (let i = Math.min(count, MAX_COUNT); i > 0; i--) this.sketch.record(hash, keys);
    if (rankOf(hash) > this.#rate) return;
    const [{ ring, prices }, bounds] = [this.#common, this.#sampledBounds];
    if (bytes > bounds.total) return;
    const sample = this.#samples.get(hash) ?? sampleOf(hash, bytes, isLoaded);
    this.#samples.set(hash, sample);
    this.#unlink(sample);
    [sample.older, sample.newer] = [ring.older, ring];
    sample.older.newer = ring.older = sample;

    const rates = prices.rates(this.#bounds.total, sample.isLoaded);
    rates.miss += RETURNS_TO_COME * this.#youth * Math.max(0, rates.miss - rates.coldHit);
    const costOf = (shadow: Shadow): number =>
      shadow.use(sample, count, bounds, rates) + shadow.makeRoom(sample, bounds, this.#rate, rates);
    const cost = costOf(this.#followed);
    for (const shadow of this.#shadows) {
      if (shadow !== this.#followed) shadow.lead = Math.max(0, shadow.lead + cost - costOf(shadow));
    }
    this.#sweep();
    this.#fitSamples();
  }

  /** A key has been written after a miss. The plan changes only here: a cache with no misses keeps its blobs. */
  write(hash: number, bytes: number, isLoaded: boolean): void {
    this.#writtenAtRate += bytes;
    this.#youth = Math.max(0, this.#youth - bytes / (YOUTH * this.#bounds.total));
    this.read(hash, bytes, isLoaded, 1);
    const { prices } = this.#common;
    // A cache that is only being filled, and has read no blob yet, proves nothing against its blobs.
    if (
      rankOf(hash) > this.#rate ||
      (this.#followed.lostBytes < this.#rate * this.#bounds.total && prices.coldHit.perValue === 0)
    )
      return;
    this.fit();
    const [{ demotion, miss }, bounds] = [prices.rates(this.#bounds.total, isLoaded), this.#sampledBounds];
    const { coldBytes, blobBytes } = this.#followed;
    const refill = bounds.total * Math.min(miss, Math.max(demotion, LOST_IN_A_CHANGE * miss));
    const gainOf = (shadow: Shadow): number => {
      // The more of the budget blobs take already, the more they will miss that memory.
      const hot = (Math.max(0, shareOf(shadow.plan, bounds) - bounds.reached) * blobBytes) / bounds.total;
      return shadow.lead - refill - PAYBACK * (Math.max(0, shadow.coldBytes - coldBytes) * demotion + hot * miss);
    };
    const best = this.#shadows.reduce((a, b) => (gainOf(b) > gainOf(a) ? b : a));
    if (gainOf(best) <= 0) return;
    this.#followed = best;
    for (const shadow of this.#shadows) shadow.lead = 0;
  }

  /** A key's value has gone in a way that no plan could have prevented. */
  forget(hash: number): void {
    const sample = this.#samples.get(hash);
    if (sample) for (const shadow of this.#shadows) shadow.remove(sample);
    this.#sweep();
  }

  /** How many typical values fit hot. */
  get #room(): number {
    return this.#bounds.total / Math.max(1, this.#common.prices.typicalBytes || this.#bounds.total);
  }

  get #sampledBounds(): Bounds {
    const [{ total, hotLimit, reached }, scale] = [this.#bounds, USABLE * this.#rate];
    return { total: scale * total, hotLimit: scale * hotLimit, reached: scale * Math.min(reached, hotLimit) };
  }

  /** Forgets the samples that no shadow holds. */
  #sweep(): void {
    const { dropped } = this.#common;
    for (let sample = dropped.pop(); sample; sample = dropped.pop()) {
      if (!(sample.hot | sample.cold) && this.#samples.delete(sample.hash)) this.#unlink(sample);
    }
  }

  #fitSamples(): void {
    const most = Math.min(MOST_SAMPLED_BYTES, this.#bounds.total * MEMORY_SHARE) / SAMPLE_BYTES;
    const isCoarse = this.#samples.size < TOO_FEW_SAMPLES * most || this.#room * this.#rate < 2;
    const mayGrow = isCoarse && this.#rate < 1 && this.#writtenAtRate > this.#bounds.total;
    for (let factor = mayGrow ? 2 : 0.5; factor > 1 || this.#samples.size > most; factor = 0.5) {
      const lostBytes = factor * this.#followed.lostBytes;
      this.#rate *= factor;
      this.#writtenAtRate = 0;
      for (const hash of this.#samples.keys()) if (rankOf(hash) > this.#rate) this.forget(hash);
      for (const shadow of this.#shadows) [shadow.lostBytes, shadow.lead] = [lostBytes, factor * shadow.lead];
    }
  }

  #unlink(sample: Sample): void {
    for (const shadow of this.#shadows) shadow.unlink(sample);
    sample.older.newer = sample.newer;
    sample.newer.older = sample.older;
  }
}

import { decidesOnArrival, isWorthBlob, PLAIN_LRU, type Plan } from './plans.js';
import type { Prices, Rates } from './prices.js';
import type { Sketch } from './sketch.js';

/** A sampled key. All shadows share one ring of them, in order of use, and each has one bit of the three masks. */
export interface Sample extends Record<'hash' | 'bytes' | 'hot' | 'cold' | 'unread', number> {
  isLoaded: boolean;
  older: Sample;
  newer: Sample;
}

/** A sample in a ring of its own. */
export function sampleOf(hash: number, bytes: number, isLoaded: boolean): Sample {
  const sample = { hash, bytes, isLoaded, hot: 0, cold: 0, unread: 0, older: {}, newer: {} } as Sample;
  sample.older = sample.newer = sample;
  return sample;
}

/** A cache of keys alone, which follows one plan and tells what each use would have cost. */
export class Shadow {
  readonly plan: Plan;
  /** The values that have a blob, by their hot size. */
  coldBytes = 0;
  /** How many budgets of values have left. Until one has, the cache is filling. */
  turnover = 0;
  /** What it would have saved against the plan that is followed, since it last fell behind that one. */
  lead = 0;
  /** Samples that it was the last to hold. */
  readonly dropped: Sample[] = [];
  #hotBytes = 0;
  #unreadBytes = 0;
  /** No sample up to these is held, is hot, or is unread. They only move forward, which makes each search short. */
  #beforeHeld: Sample;
  #beforeHot: Sample;
  #beforeUnread: Sample;
  readonly #bit: number;
  readonly #sketch: Sketch;
  readonly #prices: Prices;

  constructor(plan: Plan, number: number, ring: Sample, sketch: Sketch, prices: Prices) {
    this.#prices = prices;
    this.plan = plan;
    this.#bit = 1 << number;
    this.#sketch = sketch;
    this.#beforeHeld = this.#beforeHot = this.#beforeUnread = ring;
  }

  get blobBytes(): number {
    return this.coldBytes * this.#prices.blob.perByte;
  }

  /** Call before a sample leaves its place in the ring. */
  unlink(sample: Sample): void {
    if (this.#beforeHeld === sample) this.#beforeHeld = sample.older;
    if (this.#beforeHot === sample) this.#beforeHot = sample.older;
    if (this.#beforeUnread === sample) this.#beforeUnread = sample.older;
  }

  /** The cost of `count` uses in a row of the newest sample. */
  use(sample: Sample, count: number, budget: number, rates: Rates): number {
    const [isHot, isCold] = [sample.hot & this.#bit, sample.cold & this.#bit];
    const cost = isHot ? 0 : isCold ? rates.coldHit : rates.miss;
    if (!isHot && isCold && !this.#promotes(sample, budget)) return count * cost * sample.bytes;
    const hasBlob = isCold !== 0 || (!isHot && this.#prices.hasFreeBlobs);
    const keepsBlob = hasBlob && this.#isWorthBlob(sample, this.#hotBytes / budget);
    this.#place(sample, true, keepsBlob, !isHot && !isCold && count === 1);
    return cost * sample.bytes;
  }

  /** Demotes and evicts until the budget holds, and gives the bytes that it compressed. */
  makeRoom(newest: Sample, budget: number): number {
    let compressed = 0;
    while (this.#hotBytes + this.blobBytes > budget) {
      const victim = this.#hotBytes > this.plan.share * budget ? this.#victim(newest, budget) : undefined;
      const isTooLate = victim?.isLoaded && decidesOnArrival(this.plan, this.#prices.hasFreeBlobs);
      if (victim && (victim.cold & this.#bit || (!isTooLate && this.#isWorthBlob(victim, 0)))) {
        if (!(victim.cold & this.#bit)) compressed += victim.bytes;
        this.#place(victim, false, true, false);
      } else if (victim?.isLoaded && victim !== newest && this.plan !== PLAIN_LRU) this.remove(victim, budget);
      else this.remove(this.#oldest(), budget);
    }
    return compressed;
  }

  remove(sample: Sample, budget: number): void {
    if ((sample.hot | sample.cold) & this.#bit) this.turnover += sample.bytes / budget;
    this.#place(sample, false, false, false);
    if (!(sample.hot | sample.cold)) this.dropped.push(sample);
  }

  #isWorthBlob({ hash, isLoaded }: Sample, hotShare: number): boolean {
    return this.#prices.compresses && isWorthBlob(this.plan, this.#sketch.estimate(hash), isLoaded, hotShare);
  }

  #promotes(sample: Sample, budget: number): boolean {
    const room = Math.max(this.plan.share * budget, budget - this.blobBytes);
    if (this.#hotBytes + sample.bytes <= room || this.plan === PLAIN_LRU) return true;
    return sample.bytes <= this.#hotBytes && this.#sketch.outranks(sample.hash, this.#oldestHot().hash, 1);
  }

  #victim(newest: Sample, budget: number): Sample {
    const oldest = this.#oldestHot();
    if (this.#unreadBytes <= this.plan.unreadShare * budget) return oldest;
    while (!(this.#beforeUnread.newer.unread & this.#bit)) this.#beforeUnread = this.#beforeUnread.newer;
    const unread = this.#beforeUnread.newer;
    if (unread === newest) return oldest;
    if (!this.#sketch.outranks(unread.hash, oldest.hash)) return unread;
    this.#place(unread, true, false, false);
    return oldest;
  }

  #oldestHot(): Sample {
    while (!(this.#beforeHot.newer.hot & this.#bit)) this.#beforeHot = this.#beforeHot.newer;
    return this.#beforeHot.newer;
  }

  #oldest(): Sample {
    let next = this.#beforeHeld.newer;
    for (; !((next.hot | next.cold) & this.#bit); next = next.newer) this.#beforeHeld = next;
    return next;
  }

  #place(sample: Sample, isHot: boolean, isCold: boolean, isUnread: boolean): void {
    const { hot, cold, unread, bytes } = sample;
    sample.hot = isHot ? hot | this.#bit : hot & ~this.#bit;
    sample.cold = isCold ? cold | this.#bit : cold & ~this.#bit;
    sample.unread = isUnread ? unread | this.#bit : unread & ~this.#bit;
    this.#hotBytes += Math.sign(sample.hot - hot) * bytes;
    this.coldBytes += Math.sign(sample.cold - cold) * bytes;
    this.#unreadBytes += Math.sign(sample.unread - unread) * bytes;
  }
}

import { type Bounds, KEPT_OF_SHARE, type Plan, shareOf, TRIAL_BYTES, TRIAL_SHARE } from './plans.js';
import type { Prices, Rates } from './prices.js';
import type { Sketch } from './sketch.js';

/** A sampled key. All shadows share one ring of them, in order of use, and each has one bit of the three masks. */
export interface Sample extends Record<'hash' | 'bytes' | 'hot' | 'cold' | 'trial', number> {
  isLoaded: boolean;
  older: Sample;
  newer: Sample;
}

/** A sample in a ring of its own. */
export function sampleOf(hash: number, bytes: number, isLoaded: boolean): Sample {
  const sample = { hash, bytes, isLoaded, hot: 0, cold: 0, trial: 0, older: {}, newer: {} } as Sample;
  sample.older = sample.newer = sample;
  return sample;
}

/** What the shadows of one sizer share. `dropped` gets the samples that none of them holds any more. */
export type Common = Readonly<{ ring: Sample; dropped: Sample[]; sketch: Sketch; prices: Prices }>;

/** What it costs to collect a byte that dies young: a scavenge of 1 ms for every 12 MiB. */
const YOUNG_GARBAGE_MS = 1 / (12 * 1024 * 1024);

/** A cache of keys alone, which follows one plan and tells what each use would have cost. */
export class Shadow {
  readonly plan: Plan;
  /** The values that have a blob, by their hot size. */
  coldBytes = 0;
  /** The values that have left. */
  lostBytes = 0;
  /** What it would have saved against the plan that is followed, since it last fell behind that one. */
  lead = 0;
  hotBytes = 0;
  #trialBytes = 0;
  /** No sample up to these is held, is hot, or is trial. They only move forward, which makes each search short. */
  #beforeHeld: Sample;
  #beforeHot: Sample;
  #beforeTrial: Sample;
  readonly #bit: number;
  readonly #common: Common;

  constructor(plan: Plan, number: number, common: Common) {
    this.plan = plan;
    this.#bit = 1 << number;
    this.#common = common;
    this.#beforeHeld = this.#beforeHot = this.#beforeTrial = common.ring;
  }

  /** Call before a sample leaves its place in the ring. */
  unlink(sample: Sample): void {
    if (this.#beforeHeld === sample) this.#beforeHeld = sample.older;
    if (this.#beforeHot === sample) this.#beforeHot = sample.older;
    if (this.#beforeTrial === sample) this.#beforeTrial = sample.older;
  }

  /** The cost of `count` uses in a row of the newest sample. */
  use(sample: Sample, count: number, bounds: Bounds, rates: Rates): number {
    if (sample.hot & this.#bit) return 0;
    const [isCold, { prices }] = [(sample.cold & this.#bit) > 0, this.#common];
    const kept = this.hotBytes - this.#trialBytes + sample.bytes;
    const hasRoom = kept <= this.#mostHot(bounds) && this.hotBytes + this.blobBytes + 2 * sample.bytes <= bounds.total;
    const isWorthBlob = isCold || this.#isWorthBlob(sample);
    const earns =
      hasRoom ||
      this.plan.isLru ||
      (!isCold && kept <= KEPT_OF_SHARE * shareOf(this.plan, bounds)) ||
      this.#outranksOldest(sample, Number(isCold) + prices.marginOver(isWorthBlob));
    if (isCold && !earns) return count * (rates.coldHit + YOUNG_GARBAGE_MS) * sample.bytes;
    this.#place(sample, true, isCold ? this.plan.keepsBlob : isWorthBlob && prices.hasFreeBlobs, !earns);
    return (isCold ? rates.coldHit : rates.miss) * sample.bytes;
  }

  /** Demotes and evicts until the bounds hold, and gives what that costs. `rate` is the share of keys that it gets. */
  makeRoom(newest: Sample, bounds: Bounds, rate: number, rates: Rates): number {
    const mostTrial = Math.min(rate * TRIAL_BYTES, TRIAL_SHARE * bounds.total);
    for (let cost = 0; ; ) {
      const isShort = this.hotBytes + this.blobBytes > bounds.total;
      const most = isShort ? KEPT_OF_SHARE * shareOf(this.plan, bounds) : this.#mostHot(bounds);
      const isYoung = this.#trialBytes > mostTrial && this.#oldestTrial() !== newest;
      const hot = isYoung ? this.#oldestTrial() : this.hotBytes - this.#trialBytes > most ? this.#oldestHot() : newest;
      if (hot === newest && !isShort) return cost;
      const victim = hot === newest ? this.#oldest() : hot;
      const [isHot, isCold] = [victim.hot & this.#bit, victim.cold & this.#bit];
      const stays = hot !== newest && (isCold || this.#isWorthBlob(victim));
      cost +=
        victim.bytes *
        ((isYoung ? YOUNG_GARBAGE_MS : isHot ? rates.garbage : 0) + (stays && !isCold ? rates.demotion : 0));
      if (stays) this.#place(victim, false, true, false);
      else this.remove(victim);
    }
  }

  remove(sample: Sample): void {
    if (!((sample.hot | sample.cold) & this.#bit)) return;
    this.lostBytes += sample.bytes;
    this.#place(sample, false, false, false);
    if (!(sample.hot | sample.cold)) this.#common.dropped.push(sample);
  }

  get blobBytes(): number {
    return this.coldBytes * this.#common.prices.blob.perByte;
  }

  #mostHot(bounds: Bounds): number {
    return Math.max(shareOf(this.plan, bounds), bounds.reached);
  }

  #isWorthBlob({ hash, isLoaded }: Sample): boolean {
    const { leastUses } = this.plan;
    return !isLoaded || leastUses === 0 || this.#common.sketch.estimate(hash) >= leastUses;
  }

  #outranksOldest({ hash, bytes }: Sample, margin: number): boolean {
    return bytes <= this.hotBytes && this.#common.sketch.outranks(hash, this.#oldestHot().hash, margin);
  }

  #oldestTrial(): Sample {
    while (!(this.#beforeTrial.newer.trial & this.#bit)) this.#beforeTrial = this.#beforeTrial.newer;
    return this.#beforeTrial.newer;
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

  #place(sample: Sample, isHot: boolean, isCold: boolean, isTrial: boolean): void {
    const { hot, cold, trial, bytes } = sample;
    sample.hot = isHot ? hot | this.#bit : hot & ~this.#bit;
    sample.cold = isCold ? cold | this.#bit : cold & ~this.#bit;
    sample.trial = isTrial ? trial | this.#bit : trial & ~this.#bit;
    this.hotBytes += Math.sign(sample.hot - hot) * bytes;
    this.coldBytes += Math.sign(sample.cold - cold) * bytes;
    this.#trialBytes += Math.sign(sample.trial - trial) * bytes;
  }
}

// Replays requests through a cache of sizes alone, which does what the real sizer says, at prices that are given.
import { PLAIN_LRU, PLANS, type Plan } from '../../tiers/sizing/plans.js';
import { Prices } from '../../tiers/sizing/prices.js';
import { Sizer } from '../../tiers/sizing/sizer.js';
import { mix } from '../../tiers/table/hash.js';
import { random } from './random.js';

export interface Scenario {
  keys: number[];
  /** How many of the requests come before those whose cost is counted. */
  warmUp: number;
  /** How many values of the mean size fit decoded. */
  room: number;
  /** Milliseconds for a value of the mean size. */
  missMs: number;
  blobShare: number;
}

const MEAN_BYTES = 1_500_000;
const COLD_HIT_MS = 1.7;
const DEMOTION_MS = 4;

/** From a quarter of the mean to nearly three times it. */
function sizeOf(hash: number): number {
  return Math.round((MEAN_BYTES * 10 ** random(hash)()) / 3.9);
}

/** Keys in order of use, with the sum of their sizes. */
class Tier {
  bytes = 0;
  readonly #sizes = new Map<number, number>();

  get oldest(): number {
    return this.#sizes.keys().next().value as number;
  }

  has(key: number): boolean {
    return this.#sizes.has(key);
  }

  touch(key: number, bytes: number): void {
    this.delete(key);
    this.#sizes.set(key, bytes);
    this.bytes += bytes;
  }

  delete(key: number): void {
    this.bytes -= this.#sizes.get(key) ?? 0;
    this.#sizes.delete(key);
  }
}

class SimulatedCache {
  ms = 0;
  readonly #held = new Tier();
  readonly #hot = new Tier();
  readonly #unread = new Tier();
  readonly #cold = new Tier();
  readonly #prices = new Prices();
  readonly #budget: number;
  readonly #sizer: Sizer;
  readonly #scenario: Scenario;

  constructor(scenario: Scenario, plans: readonly Plan[]) {
    this.#scenario = scenario;
    this.#budget = scenario.room * MEAN_BYTES;
    this.#sizer = new Sizer(this.#budget, this.#prices, plans);
  }

  fetch(key: number): void {
    const [sizer, hot, bytes] = [this.#sizer, this.#hot, sizeOf(key)];
    const isHit = this.#held.has(key);
    this.#held.touch(key, bytes);
    this.#unread.delete(key);
    if (isHit) sizer.read(key, bytes, true, 1);
    else {
      this.#prices.noteWrite(bytes, this.#budget);
      this.#pay('miss', this.#scenario.missMs, bytes);
      sizer.write(key, bytes, true);
      this.#unread.touch(key, bytes);
    }
    if (isHit && !hot.has(key)) {
      this.#pay('coldHit', COLD_HIT_MS, bytes);
      const hasRoom = this.#free >= bytes || hot.bytes + bytes <= this.#share || sizer.plan === PLAIN_LRU;
      if (!hasRoom && !(bytes <= hot.bytes && sizer.outranks(key, hot.oldest, true))) return;
    }
    hot.touch(key, bytes);
    if (!sizer.isWorthBlob(key, true, hot.bytes)) this.#cold.delete(key);
    while (this.#free < 0) this.#shed(key);
  }

  get #free(): number {
    return this.#budget - this.#hot.bytes - this.#cold.bytes - this.#sizer.bytes;
  }

  get #share(): number {
    return this.#sizer.hotBytes(this.#hot.bytes + this.#cold.bytes);
  }

  #pay(work: 'miss' | 'coldHit' | 'demotion', ms: number, bytes: number): void {
    this.ms += (ms * bytes) / MEAN_BYTES;
    this.#prices[work].add((ms * bytes) / MEAN_BYTES, bytes);
  }

  #victim(newest: number): number {
    const [oldest, unread] = [this.#hot.oldest, this.#unread.oldest];
    if (this.#unread.bytes <= this.#sizer.plan.unreadShare * this.#budget || unread === newest) return oldest;
    this.#unread.delete(unread);
    return this.#sizer.outranks(unread, oldest, false) ? oldest : unread;
  }

  #shed(newest: number): void {
    const [sizer, cold] = [this.#sizer, this.#cold];
    let key = this.#hot.bytes > this.#share ? this.#victim(newest) : undefined;
    if (key === undefined || !(cold.has(key) || sizer.isWorthBlob(key, true))) {
      if (key === undefined || key === newest || sizer.plan === PLAIN_LRU) key = this.#held.oldest;
      this.#held.delete(key);
      cold.delete(key);
    } else if (!cold.has(key)) {
      const bytes = sizeOf(key);
      cold.touch(key, Math.round(bytes * this.#scenario.blobShare));
      this.#pay('demotion', DEMOTION_MS, bytes);
      this.#prices.noteBlob(bytes * this.#scenario.blobShare, bytes);
    }
    this.#hot.delete(key);
    this.#unread.delete(key);
  }
}

function costOf(scenario: Scenario, plans: readonly Plan[]): number {
  const cache = new SimulatedCache(scenario, plans);
  for (const [i, key] of scenario.keys.entries()) {
    if (i === scenario.warmUp) cache.ms = 0;
    cache.fetch(mix(key));
  }
  return cache.ms;
}

/** Speeds over a plain LRU's: of the sizer, and of the one plan that turns out best. */
export function simulate(scenario: Scenario): { sizer: number; best: number } {
  const fixed = PLANS.map((plan) => costOf(scenario, [plan]));
  const plain = fixed[PLANS.indexOf(PLAIN_LRU)];
  return { sizer: plain / costOf(scenario, PLANS), best: plain / Math.min(...fixed) };
}

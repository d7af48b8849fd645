// Replays requests through a cache of sizes alone, which does what the real sizer says, at prices that are given.
// That cache is a shadow that gets every key, and whose plan changes.
import { random } from '../../bench/lib/random.js';
import { PLAIN_LRU, PLANS, shareOf } from '../../tiers/sizing/plans.js';
import { Prices } from '../../tiers/sizing/prices.js';
import { Shadow, sampleOf } from '../../tiers/sizing/shadow.js';
import { Sizer } from '../../tiers/sizing/sizer.js';
import { mix } from '../../tiers/table/hash.js';

const MEAN_BYTES = 1_500_000;

/** From a quarter of the mean to nearly three times it. */
const sizeOf = (hash) => Math.round((MEAN_BYTES * 10 ** random(hash)()) / 3.9);

function costOf({ keys, warmUp, room, missMs }, plans) {
  const bounds = { total: room * MEAN_BYTES, hotLimit: Infinity, reached: 0 };
  const [prices, ring, samples] = [new Prices(), sampleOf(0, 0, false), new Map()];
  const sizer = new Sizer(bounds, prices, plans);
  const cache = new Shadow(sizer.plan, 0, { ring, dropped: [], sketch: sizer.sketch, prices });
  const rates = { miss: missMs / MEAN_BYTES, coldHit: 1.7 / MEAN_BYTES, demotion: 4 / MEAN_BYTES, garbage: 0 };
  let ms = 0;
  for (const [i, hash] of keys.map(mix).entries()) {
    const sample = samples.get(hash) ?? sampleOf(hash, sizeOf(hash), true);
    const { bytes } = sample;
    samples.set(hash, sample);
    if (sample.hot || sample.cold) sizer.read(hash, bytes, true, 1);
    else {
      prices.noteWrite(bytes, bounds.total);
      for (const work of ['miss', 'coldHit', 'demotion']) prices[work].add(rates[work] * bytes, bytes);
      prices.noteBlob(bytes / 3, bytes);
      sizer.write(hash, bytes, true);
    }
    cache.plan = sizer.plan;
    bounds.reached = Math.max(bounds.reached, shareOf(sizer.plan, bounds));
    cache.unlink(sample);
    [sample.older.newer, sample.newer.older] = [sample.newer, sample.older];
    [sample.older, sample.newer] = [ring.older, ring];
    sample.older.newer = ring.older = sample;
    const cost = cache.use(sample, 1, bounds, rates) + cache.makeRoom(sample, bounds, 1, rates);
    if (i >= warmUp) ms += cost;
  }
  return ms;
}

/** Speeds over a plain LRU's: of the sizer, and of the one plan that turns out best. `room` is in mean values. */
export function simulate(scenario) {
  const fixed = PLANS.map((plan) => costOf(scenario, [plan]));
  const plain = fixed[PLANS.indexOf(PLAIN_LRU)];
  return { sizer: plain / costOf(scenario, PLANS), best: plain / Math.min(...fixed) };
}

import fc from 'fast-check';
import { expect, test } from 'vitest';
import { PLANS } from '../../tiers/sizing/plans.js';
import { tick } from '../support/data.js';
import { Model, TAGS, TTLS } from './model.js';

const RUNS = 400 * Number(process.env.COLDPACK_EFFORT ?? 1);

const WEIGHTS = {
  set: 8,
  setAsync: 7,
  get: 4,
  peek: 2,
  lease: 5,
  fetch: 4,
  fetchLease: 6,
  release: 8,
  step: 16,
  alias: 2,
  delete: 2,
  deleteWhere: 1,
  deleteTag: 4,
  clear: 1,
  demote: 3,
  resize: 1,
  wait: 3,
  purge: 1,
  abort: 1,
  react: 2,
  crowd: 3,
  stream: 4,
  overtake: 2,
};

const limits = {
  maxBytes: fc.constantFrom(30000, 250000, 600000, 2000000, 2000000),
  hotRatio: fc.constantFrom(0, 0.2, 0.2, 0.5, 0.9, 1, 'auto', 'auto', 'auto', 'auto'),
  maxEntries: fc.constantFrom(1, 3, Infinity, Infinity, Infinity),
};

const options = fc.record({
  ...limits,
  policy: fc.constantFrom(undefined, undefined, undefined, undefined, 'lru', 'mru', 'random', 'frequency', 'custom'),
  // The plan that the sizer starts with. In so few calls it would seldom come to another.
  plan: fc.constantFrom(...PLANS),
  dedupe: fc.boolean(),
  detach: fc.boolean(),
  staleWhileRevalidate: fc.constantFrom(0, 15),
  maxIdle: fc.constantFrom(Infinity, Infinity, 18),
  loadTimeout: fc.constantFrom(undefined, undefined, 12),
  strict: fc.boolean(),
});

const call = fc.noBias(
  fc.record({
    name: fc.constantFrom(...Object.entries(WEIGHTS).flatMap(([name, weight]) => Array(weight).fill(name))),
    key: fc.constantFrom('a', 'b', 'c', 1, 2.5),
    size: fc.nat(6),
    n: fc.nat(839),
    ttl: fc.constantFrom(...Array(14).fill('none'), ...Array(4).fill('number'), 'function', ...Object.keys(TTLS)),
    tags: fc.constantFrom(...Object.keys(TAGS)),
    loadTimeout: fc.constantFrom(undefined, undefined, undefined, 6),
    // Whether the value has a part that cannot be stored.
    isSpoiled: fc.nat(19).map((n) => n === 19),
    transfer: fc.constantFrom(true, true, false),
    limits: fc.record(limits),
    // Whether all that can run does, before the next call.
    yields: fc.boolean(),
  }),
);

test('any interleaving of calls reads the latest value or a miss, keeps leases whole, and keeps the accounts', {
  timeout: 0,
}, async () => {
  let [calls, skipped] = [0, 0];
  await fc.assert(
    fc.asyncProperty(
      options,
      fc.array(call, { minLength: 1, maxLength: 200, size: 'max' }),
      async (settings, script) => {
        const model = new Model(settings);
        try {
          for (const each of script) {
            // A loader's return reaches the cache a moment later, and the model's clock must not move between.
            if (each.name === 'wait') await tick();
            model.run(each);
            model.check(false);
            await (each.yields ? tick() : undefined);
            model.check(each.yields);
          }
          await model.finish();
        } finally {
          await model.drain();
          calls += model.calls;
          skipped += model.cache.stats().sizing.skipped;
        }
      },
    ),
    { seed: Number(process.env.COLDPACK_SEED ?? 7), numRuns: RUNS, endOnFailure: Boolean(process.env.COLDPACK_BUG) },
  );
  expect(calls).toBeGreaterThan(RUNS * 20);
  expect(skipped).toBeGreaterThan(RUNS / 8);
  console.log(`${calls} calls modelled, in which ${skipped} values were not worth a blob`);
});

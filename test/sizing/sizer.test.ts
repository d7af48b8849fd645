import { expect, test } from 'vitest';
import { geometricMean } from '../../bench/lib/measure.js';
import { random, skewedRequests } from '../../bench/lib/random.js';
import { PLANS } from '../../tiers/sizing/plans.js';
import { Prices } from '../../tiers/sizing/prices.js';
import { Sizer } from '../../tiers/sizing/sizer.js';
import { mix } from '../../tiers/table/hash.js';
import { KiB, MiB, retained } from '../support/data.js';
import { simulate } from './simulation.js';

function loadsFor(room, count) {
  const next = random(room);
  const draw = (keyAt) => Array.from({ length: count }, (_, i) => keyAt(i));
  const few = skewedRequests(3.5 * room, count, 7);
  return [
    few,
    draw(() => Math.floor((1 + next() * ((240 * room) ** 0.1 - 1)) ** 10)),
    draw((i) => (next() < 0.15 ? -i : Math.floor(next() * 0.7 * room))),
    few.map((key, i) => key + 1e5 * Math.floor(i / (40 * room))),
    draw((i) => i % (2 * room)),
  ];
}

test.each([
  ['every key', 60, 12000],
  ['a sample of the keys', 400, 40000],
])('with mixed sizes, trying %s comes within an eighth of the best fixed plan', (_what, room, count) => {
  const results = loadsFor(room, count).flatMap((keys) =>
    [5, 12, 50].map((missMs) => simulate({ keys, warmUp: count / 3, room, missMs })),
  );
  expect(geometricMean(results.map(({ sizer, best }) => sizer / best))).toBeGreaterThan(7 / 8);
  expect(Math.min(...results.map(({ sizer }) => sizer))).toBeGreaterThan(0.85);
  expect(geometricMean(results.map(({ sizer }) => sizer))).toBeGreaterThan(1.3);
});

/** A sizer, and a way to tell it of loads that cost `missMs`, where a demotion costs 2 and a cold hit 1. */
function create(budget) {
  const prices = new Prices();
  const bounds = { total: budget, hotLimit: Infinity, reached: 0 };
  const sizer = new Sizer(bounds, prices, PLANS);
  function load(key, bytes, missMs) {
    prices.noteWrite(bytes, budget);
    prices.miss.add(missMs, bytes);
    prices.demotion.add(2, bytes);
    prices.coldHit.add(1, bytes);
    prices.noteBlob(bytes / 4, bytes);
    sizer.write(mix(key), bytes, true);
  }
  return { sizer, bounds, load };
}

test('its memory is bounded however many keys there are, and is no more than it says', async () => {
  const before = await retained();
  const sizers = [1, 2, 3, 4, 5, 6, 7, 8].map(() => create(64 * MiB));
  for (const { sizer, load } of sizers) {
    for (let key = 0; key < 200_000; key++) load(key, 500, 10);
    expect(sizer.bytes).toBeLessThan(MiB);
  }
  const grown = (await retained()) - before;
  expect(grown).toBeLessThan(sizers.reduce((sum, { sizer }) => sum + sizer.bytes, 512 * KiB));
  sizers[0].bounds.total = MiB;
  sizers[0].sizer.fit();
  expect(sizers[0].sizer.bytes).toBeLessThanOrEqual(MiB / 64);
});

test('after a time of many small values, it can still tell what few large ones are worth', () => {
  const { sizer, load } = create(64 * MiB);
  for (let key = 0; key < 1_500_000; key++) load(key, 500, 10);
  expect(sizer.plan.leastUses).toBeGreaterThan(0);
  for (let i = 0; i < 12000; i++) load(-2 - (i % 200), MiB, 10);
  expect(sizer.plan.leastUses).toBeLessThanOrEqual(sizer.sketch.estimate(mix(-2)));
  expect(sizer.plan.share).toBeLessThan(0.5);
});

test('keys that are deleted before they return are no reason for blobs', () => {
  const isWorthBlob = (isDeleted) => {
    const { sizer, load } = create(64 * MiB);
    for (let i = 0; i < 4000; i++) {
      if (isDeleted) sizer.forget(mix(i % 150));
      load(i % 150, MiB, 10);
    }
    return sizer.plan.leastUses <= sizer.sketch.estimate(mix(0));
  };
  expect(isWorthBlob(false)).toBe(true);
  expect(isWorthBlob(true)).toBe(false);
});

import { TieredCache } from 'coldpack';
import { describe, expect, test } from 'vitest';
import { readTrace } from '../../bench/lib/simulator.js';
import { CORPUS, hasCorpus, MiB, noise, random } from '../support/data.js';
import { audit } from '../support/inside.js';

const NOISE = noise(MiB);
/** From 1 to 7 kB that do not compress. */
const pageOf = (key) => NOISE.subarray(key * 37).slice(0, 1000 + ((key * 7919) % 6000));

function skewed(reads, keys) {
  const next = random(1);
  return Array.from({ length: reads }, () => Math.floor(keys ** next()));
}

function replay(keys, options, onRead) {
  const cache = new TieredCache(options);
  for (const key of keys) {
    onRead?.();
    if (!cache.get(key)) cache.set(key, pageOf(key));
  }
  return cache;
}

function expectForecastToHold(keys, options, onRead) {
  const cache = replay(keys, { maxBytes: 4 * MiB, ...options }, onRead);
  const { forecast, hitRatio } = cache.stats();
  expect(forecast.map(({ maxBytes }) => maxBytes / MiB)).toEqual([2, 4, 8, 16]);
  expect(forecast[1].hitRatio).toBe(hitRatio);
  for (const { maxBytes, hitRatio } of forecast.toSpliced(1, 1)) {
    const real = replay(keys, { maxBytes, ...options }, onRead).stats().hitRatio;
    expect(Math.abs(hitRatio - real), `${hitRatio} for ${real} at ${maxBytes}`).toBeLessThan(0.04);
  }
  audit(cache);
}

describe('each forecast is within 0.04 of a real cache', () => {
  describe.runIf(hasCorpus).each(['web07', 'web12'])('on the trace %s', (name) => {
    test.each([{}, { hotRatio: 1 }])('with %j', (options) => {
      expectForecastToHold(readTrace(`${CORPUS}/traces/${name}.txt.gz`).map(Number), options);
    });
  });

  test('on skewed keys', () => {
    expectForecastToHold(skewed(30_000, 20_000), { hotRatio: 1 });
  });

  test('when everything fits, and only hot hits follow', () => {
    const next = random(1);
    const keys = Array.from({ length: 100_000 }, () => Math.floor(850 * next()));
    expectForecastToHold(keys, { hotRatio: 1 });
  });

  test('when maxEntries is the limit', () => {
    expectForecastToHold(skewed(20_000, 20_000), { hotRatio: 1, maxEntries: 300 });
  });

  test('when entries expire before more room would help', () => {
    let now = 1.8e12;
    expectForecastToHold(skewed(30_000, 20_000), { hotRatio: 1, ttl: 2500, now: () => now }, () => now++);
  });
});

test('a deleted key would be missed at any size', () => {
  const cache = new TieredCache({ maxBytes: MiB, hotRatio: 1 });
  for (let key = 0; key < 400; key++) cache.set(key, pageOf(key));
  for (let key = 0; key < 400; key++) cache.delete(key);
  for (let key = 400; key < 600; key++) cache.set(key, pageOf(key));
  for (let key = 0; key < 400; key++) cache.get(key);
  expect(cache.stats().forecast.map(({ hitRatio }) => hitRatio)).toEqual([0, 0, 0, 0]);
});

test('a cache that has not been read, or is too small for samples, forecasts its own hit ratio', () => {
  const cache = new TieredCache({ maxBytes: 2000 });
  expect(cache.stats().forecast[3]).toEqual({ maxBytes: 8000, hitRatio: 0 });
  cache.set('k', 1);
  cache.get('k');
  expect(cache.stats().forecast.map(({ hitRatio }) => hitRatio)).toEqual([1, 1, 1, 1]);
});

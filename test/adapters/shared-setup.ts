// What the tests of both shared tiers need.
import assert from 'node:assert/strict';
import { TieredCache } from 'coldpack';
import { expect, onTestFinished } from 'vitest';
import { photo, record } from '../support/data.js';

export const eventually = (read) => expect.poll(read, { timeout: 20000, interval: 20 });

/** A cache with its `tier`, which ends with the test, and the messages of its `errors`. */
export function cacheWith(tier, options) {
  const errors = [];
  // It rejects if the test has left a delete owed.
  onTestFinished(() => tier.close().catch(() => {}));
  const onError = (error) => errors.push(error.message);
  return Object.assign(new TieredCache({ maxBytes: '8MiB', shared: tier, onError, ...options }), { tier, errors });
}

/** Starts a fetch whose loader runs until the test settles it. Resolves once the loader has been called. */
export function startLoad(cache, key, options) {
  return new Promise((started) => {
    const load = () => new Promise((resolve, reject) => started({ resolve, reject, fetched }));
    const fetched = cache.fetch(key, load, options).catch((error) => error);
  });
}

export async function store(cache, key, value) {
  cache.set(key, value);
  await cache.flush();
}

export async function expectSharing(a, b) {
  const entries = [
    ['photo', photo(300, 300)],
    [1, 'number'],
    ['1', 'string'],
    ['\ud800', 1],
    ['\ud801', undefined],
  ];
  for (let i = 0; i < 300; i++) entries.push([`record ${i}`, record(i)]);
  for (const [key, value] of entries) a.set(key, value);
  await a.flush();
  for (const [key, value] of entries) assert.deepEqual(await b.fetch(key, () => 'loaded'), value);
  a.set(1, 'newer');
  a.delete('\ud800');
  for (const key of [1, '\ud800']) await eventually(() => b.has(key)).toBe(false);
  expect(await b.fetch(1)).toBe('newer');
  expect(await b.fetch('\ud800')).toBeUndefined();
  expect(await b.fetch('1')).toBe('string');
  expect([...a.errors, ...b.errors]).toEqual([]);
}

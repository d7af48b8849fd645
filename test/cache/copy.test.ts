// With `copy`, callers change all that they pass and get, and nobody else sees it.
import assert from 'node:assert/strict';
import { isDeepStrictEqual } from 'node:util';
import { TieredCache } from 'coldpack';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { noise, record } from '../support/data.js';
import { audit } from '../support/inside.js';
import { fakeTier } from '../support/shared.js';
import { Order } from '../support/values.js';

const MAKERS = [
  (n) => record(n),
  (n) => ({ rows: [{ at: new Date(n), tags: ['a'] }], __proto__: null }),
  (n) => [{ at: new Date(n), none: undefined }, JSON.parse('{"__proto__": {"own": 1}}')],
  (n) => ({ width: n, data: noise(100_000, n).fill(0, 30_000), small: Buffer.of(n) }),
  (n) => Object.assign(new Order(), { lines: new Map([[n, new Set([{}])]]) }),
  (n) => Array.from({ length: 400 }, (_, i) => record(n + i)),
];

function spoil(value) {
  if (typeof value !== 'object' || value === null) return;
  if (ArrayBuffer.isView(value)) return void value.fill(9);
  for (const part of value instanceof Map || value instanceof Set ? value.values() : Object.values(value)) spoil(part);
  if (value instanceof Date) value.setTime(-1);
  value.clear?.();
  Object.assign(value, { spoiled: true }, Array.isArray(value) && { length: 0 });
}

const CALLS = 'set setAsync get peek lease fetch fetchLease entries demote delete clear settle'.split(' ');
const step = fc.record({
  call: fc.constantFrom(...CALLS),
  key: fc.nat(2),
  kind: fc.nat(MAKERS.length - 1),
  isKept: fc.boolean(),
});

test('no change by a caller reaches the cache or another caller', async () => {
  let checked = 0;
  const run = async (hotRatio, isShared, steps) => {
    const cache = new TieredCache({
      maxBytes: '16MiB',
      copy: true,
      hotRatio,
      classes: [Order],
      shared: isShared ? fakeTier() : undefined,
    });
    const [versions, work] = [[[], [], []], []];
    const take = (key, value) => {
      if (value === undefined) return;
      assert.ok(
        versions[key].some((make) => isDeepStrictEqual(value, make())),
        `key ${key} has a value that was never written`,
      );
      checked++;
      spoil(value);
    };
    const borrow = (key, lease) => [take(key, lease?.value), lease?.release()];
    for (const [n, { call, key, kind, isKept }] of steps.entries()) {
      const make = () => MAKERS[kind](n);
      const value = /^(set|fetch)/.test(call) && versions[key].push(make) && make();
      const options = { transfer: n % 2 === 0, ttl: isKept ? Infinity : () => (call === 'fetch' ? -1 : 1e9) };
      if (call.startsWith('set') && call !== 'settle') {
        work.push(cache[call](key, value, options));
        spoil(value);
      } else if (call.startsWith('fetch')) {
        const fetch = () =>
          cache[call](key, async () => value, options).then((got) => (call === 'fetch' ? take : borrow)(key, got));
        work.push(Promise.all([fetch(), fetch()]).then(() => spoil(value)));
      } else if (call === 'lease') borrow(key, cache.lease(key));
      else if (call === 'get' || call === 'peek') take(key, cache[call](key));
      else if (call === 'entries') for (const entry of cache) take(...entry);
      else if (call === 'settle') await Promise.all(work);
      else if (call === 'clear') cache.clear({ local: true });
      else cache[call](key);
    }
    await Promise.all(work);
    await cache.flush();
    for (const key of [0, 1, 2, 0, 1, 2]) take(key, await cache.fetch(key));
    audit(cache);
  };
  const steps = fc.array(step, { minLength: 10, maxLength: 40 });
  await fc.assert(fc.asyncProperty(fc.constantFrom('auto', 0, 0.02, 1), fc.boolean(), steps, run), {
    seed: 1,
    numRuns: 150,
  });
  expect(checked).toBeGreaterThan(1000);
});

test('a value that is not stored and cannot be copied still reaches its caller', async () => {
  const value = { draw() {} };
  expect(await new TieredCache({ maxBytes: '1MiB', copy: true, strict: false }).fetch('k', () => value)).toBe(value);
});

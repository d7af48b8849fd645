import { readFileSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';
import { LRU } from 'coldpack';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { CORPUS, hasCorpus, MiB } from './support/data.js';

test('it behaves as a list in order of use, by count and by size', () => {
  const call = fc.tuple(
    fc.constantFrom('set', 'set', 'set', 'get', 'peek', 'delete', 'resize'),
    fc.nat(300),
    fc.nat(40),
  );
  fc.assert(
    fc.property(fc.array(call, { maxLength: 900, size: 'max' }), fc.boolean(), (calls, bySize) => {
      let limit = 200;
      const limits = () => (bySize ? { maxSize: limit } : { maxEntries: limit });
      const cache = new LRU({ ...limits(), sizeOf: bySize ? (value) => value : undefined });
      let model = [];
      for (const [name, key, value] of calls) {
        const found = model.find(([k]) => k === key);
        const rest = model.filter((pair) => pair !== found);
        if (name === 'resize') {
          limit = value === 0 ? 2 : 100 + key;
          cache.resize(limits());
        } else if (name === 'set') {
          const fits = !bySize || value <= limit;
          expect(cache.set(key, value)).toBe(fits);
          model = fits ? [[key, value], ...rest] : rest;
        } else if (name === 'delete') {
          expect(cache.delete(key)).toBe(found !== undefined);
          model = rest;
        } else {
          expect(cache[name](key)).toBe(found?.[1]);
          if (name === 'get' && found) model = [found, ...rest];
        }
        while (model.reduce((sum, [, size]) => sum + (bySize ? size : 1), 0) > limit) model.pop();
      }
      expect([...cache]).toEqual(model);
      expect(cache.size).toBe(model.length);
    }),
    { seed: 4, numRuns: 100 },
  );
});

test.skipIf(!hasCorpus)("it reproduces libCacheSim's misses on the CloudPhysics trace", () => {
  const lines = gunzipSync(readFileSync(`${CORPUS}/traces/cloudphysics.txt.gz`))
    .toString()
    .trim()
    .split('\n');
  const misses = [128, 256, 384, 512, 640, 768, 896, 1024].map((size) => {
    const cache = new LRU({ maxSize: size * MiB, sizeOf: (bytes) => bytes });
    for (const [key, bytes] of lines.map((line) => line.split(' '))) {
      if (cache.get(key) === undefined) cache.set(key, Number(bytes));
    }
    return cache.stats().misses;
  });
  expect(misses).toEqual([93374, 89783, 83572, 81722, 72494, 72104, 71972, 71704]);
});

test('it can be read and changed while it is iterated', () => {
  const cache = new LRU({ maxEntries: 1e9 });
  for (const key of 'abcd') cache.set(key, key);
  const seen = [];
  for (const key of cache.keys()) {
    seen.push(cache.get(key));
    cache.delete('b');
  }
  expect(seen).toEqual(['d', 'c', 'a']);
  expect(cache.stats()).toEqual({ hits: 3, misses: 0, hitRatio: 1, evictions: 0, entries: 3, totalSize: 0 });
  cache.clear();
  expect([...cache.values()]).toEqual([]);
});

test('wrong options and sizes are refused by name', () => {
  expect(() => new LRU({})).toThrow(/needs maxEntries/);
  expect(() => new LRU({ max: 5 })).toThrow(/no option "max": it takes maxEntries/);
  expect(() => new LRU({ maxEntries: 1.5 })).toThrow(/maxEntries must be a whole number/);
  expect(() => new LRU({ maxSize: 5 })).toThrow(/maxSize needs sizeOf/);
  const cache = new LRU({ maxSize: 5, sizeOf: (value) => value });
  cache.set('k', 1);
  expect(() => cache.set('k', Number.NaN)).toThrow(/sizeOf/);
  expect(cache.get('k')).toBe(1);
});

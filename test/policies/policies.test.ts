import { LRU, TieredCache } from 'coldpack';
import { describe, expect, test, vi } from 'vitest';
import { Belady, hitRatio, readTrace, TRACE_CAPACITIES } from '../../bench/lib/simulator.js';
import { CORPUS, hasCorpus } from '../support/data.js';

function fifo() {
  const keys = new Set();
  return {
    keys,
    added: (key) => keys.add(key),
    accessed() {},
    removed: (key) => keys.delete(key),
    victim: () => keys.values().next().value,
  };
}

function hits(cache, trace) {
  return trace.filter((key) => cache.get(key) !== undefined || !cache.set(key, key)).length;
}

const loop = (keys, length) => Array.from({ length }, (_, i) => i % keys);

describe.each([
  ['LRU', (options) => new LRU(options)],
  ['TieredCache', (options) => new TieredCache({ maxBytes: '1MiB', hotRatio: 0.005, ...options })],
])('%s', (_name, create) => {
  test('mru wins on a loop slightly larger than the cache', () => {
    const [lru, mru, random] = ['lru', 'mru', 'random'].map((policy) =>
      hits(create({ maxEntries: 100, policy }), loop(110, 2200)),
    );
    expect(lru).toBe(0);
    expect(mru).toBeGreaterThan(1800);
    expect(random).toBeGreaterThan(1000);
  });

  test('frequency keeps popular keys through a scan', () => {
    const cache = create({ maxEntries: 100, policy: 'frequency' });
    hits(cache, [...loop(50, 500), ...loop(600, 600).map((key) => `scan${key}`)]);
    expect(hits(cache, loop(50, 50))).toBeGreaterThan(45);
  });

  test.each(['mru', 'random', 'frequency'])('%s never evicts the entry being set, also after shrinking', (policy) => {
    const cache = create({ maxEntries: 1000, policy });
    hits(cache, loop(1000, 1000));
    for (const maxEntries of [20, 2, 1]) {
      cache.resize({ maxEntries });
      for (const key of loop(50, 200)) {
        cache.set(key, key);
        expect(cache.peek(key)).toEqual(key);
        expect(cache.size).toEqual(maxEntries);
      }
    }
  });

  test("a user's policy picks the victims and hears of every removal", () => {
    const policy = fifo();
    const cache = create({ maxEntries: 2, policy });
    hits(cache, ['a', 'b', 'a', 'c']);
    expect([...cache.keys()]).toEqual(['c', 'b']);
    cache.clear();
    expect(policy.keys.size).toBe(0);
  });
});

test("when a user's policy fails, the least recent entry leaves and the fault is told", () => {
  const onError = vi.fn();
  const policy = { ...fifo(), victim: () => 'absent' };
  const tiered = new TieredCache({ maxBytes: '1MiB', maxEntries: 1, policy, onError });
  hits(tiered, ['a', 'b']);
  expect(onError.mock.calls[0][0].message).toMatch(/victim/);
  const plain = new LRU({ maxEntries: 1, policy });
  expect(() => hits(plain, ['a', 'b'])).toThrow(/victim/);
  expect([...tiered.keys(), ...plain.keys()]).toEqual(['b', 'b']);
});

test("the simulator's optimum has the textbook nine faults", () => {
  const trace = [...'70120304230321201701'];
  expect(hitRatio(trace, 3, new Belady(trace))).toBe(11 / 20);
});

test.skipIf(!hasCorpus)('frequency beats LRU on real traces, by 1.5 points in each and 7 on average', () => {
  const gains = Object.entries(TRACE_CAPACITIES).flatMap(([name, capacities]) => {
    const trace = readTrace(`${CORPUS}/traces/${name}.txt.gz`);
    return capacities.map(
      (capacity) => 100 * (hitRatio(trace, capacity, 'frequency') - hitRatio(trace, capacity, 'lru')),
    );
  });
  expect(Math.min(...gains)).toBeGreaterThan(1.5);
  expect(gains.reduce((a, b) => a + b) / 9).toBeGreaterThan(7);
});

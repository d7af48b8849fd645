import { totalmem } from 'node:os';
import { TieredCache } from 'coldpack';
import { expect, test, vi } from 'vitest';
import { KiB, MiB, noise, photo, record, same } from '../support/data.js';
import { audit, storeOf } from '../support/inside.js';

const tiers = (cache) => [...cache.keys()].map((key) => `${key}:${cache.info(key).tier}`).join(' ');
const budget = (maxBytes) => new TieredCache({ maxBytes }).stats().limits.maxBytes;

test('one order of recency runs over both tiers, and only get and lease change it', () => {
  const cache = new TieredCache({ maxBytes: '1MiB', hotRatio: 0.2 });
  for (const key of 'abcd') cache.set(key, photo(150, 150));
  expect(tiers(cache)).toBe('d:hot c:hot b:cold a:cold');
  cache.peek('a');
  cache.has('b');
  expect([...cache.values()]).toHaveLength(4);
  cache.get('a');
  expect(tiers(cache)).toBe('a:hot d:hot c:cold b:cold');
  cache.demote('a');
  cache.lease('b').release();
  expect(tiers(cache)).toBe('b:hot a:cold d:hot c:cold');
  cache.get('absent');
  expect(cache.stats()).toMatchObject({
    hotHits: 0,
    coldHits: 2,
    misses: 1,
    hitRatio: 2 / 3,
    entries: { hot: 2, cold: 2 },
  });
  audit(cache);
});

test('a promoted entry keeps its blob, so its next demotion compresses nothing', () => {
  const cache = new TieredCache({ maxBytes: '4MiB' });
  cache.set('k', photo(200, 200));
  const { bytes } = cache.info('k');
  cache.demote();
  cache.get('k');
  expect(cache.info('k').bytes).toBeGreaterThan(bytes + 10000);
  const { encodeMs } = cache.stats().codec;
  cache.demote();
  expect(cache.stats()).toMatchObject({ codec: { encodeMs }, demotions: 2, promotions: 1 });
});

test('a value too large for the hot tier goes cold, and one too large for the cache evicts only its older self', () => {
  const onRemove = vi.fn();
  const cache = new TieredCache({ maxBytes: '1MiB', onRemove });
  cache.set('a', 1);
  expect(cache.set('b', new Uint8Array(20 * MiB))).toBe(true);
  expect(cache.get('b').length).toBe(20 * MiB);
  expect(tiers(cache)).toBe('b:cold a:hot');
  const big = noise(2 * MiB);
  expect(cache.set('b', big, { transfer: true })).toBe(false);
  expect(big.length).toBe(2 * MiB);
  expect(onRemove.mock.calls).toEqual([['b', 'replaced']]);
  expect(cache.stats()).toMatchObject({ refusals: 1, evictions: 0 });
});

test('a set that returns true is kept, at any size near the budget', () => {
  for (const hotRatio of [0, 0.2, 1, 'auto']) {
    for (let size = 40000; size < 70000; size += 97) {
      const cache = new TieredCache({ maxBytes: '64KiB', hotRatio });
      for (let i = 0; i < 40; i++) cache.set(i, record(i));
      const kept = cache.set('k', noise(size));
      expect(cache.has('k')).toEqual(kept);
      expect(kept || cache.size === 40).toBe(true);
      expect(cache.get('k')?.length).toBe(kept ? size : undefined);
      expect(cache.has('k')).toBe(kept);
      audit(cache);
    }
  }
});

test('keys are as in a Map, in either tier', () => {
  const keys = [
    1,
    '1',
    1n,
    1.5,
    2 ** 40,
    Number.NaN,
    0,
    '',
    null,
    undefined,
    true,
    {},
    {},
    Symbol('s'),
    'k'.repeat(20000),
  ];
  const cache = new TieredCache({ maxBytes: '1MiB' });
  for (const [i, key] of keys.entries()) cache.set(key, i);
  cache.demote(undefined);
  expect(cache.stats().entries.cold).toBe(1);
  cache.demote();
  expect([...cache].reverse()).toEqual(keys.map((key, i) => [key, i]));
  expect(cache.get(-0)).toBe(6);
  expect(keys.map((key) => cache.delete(key))).not.toContain(false);
  expect(cache.stats().bytes.total).toBe(0);
});

test('resize sheds memory at once, oldest first, and can grow again', () => {
  const cache = new TieredCache({ maxBytes: '4MiB' });
  for (let i = 0; i < 5000; i++) cache.set(i, record(i));
  cache.resize({ maxBytes: '64KiB', hotRatio: 0.1 });
  audit(cache);
  expect(cache.size).toBeGreaterThan(50);
  expect([...cache]).toEqual(Array.from({ length: cache.size }, (_, i) => [4999 - i, record(4999 - i)]));
  expect(() => cache.resize({ maxEntries: 1, maxBytes: 'lots' })).toThrow(/maxBytes/);
  cache.resize({ maxEntries: 3, maxBytes: '8MiB' });
  expect(cache.set('k', noise(MiB))).toBe(true);
  expect(cache.size).toBe(3);
});

test('with dedupe, 200 keys with one value cost about one blob, which lasts until the last has gone', () => {
  const cache = new TieredCache({ maxBytes: '8MiB', dedupe: true });
  const value = noise(MiB);
  for (let i = 0; i < 200; i++) cache.set(i, value.slice());
  cache.demote();
  expect(cache.size).toBe(200);
  expect(cache.stats().bytes.total).toBeLessThan(1.1 * MiB);
  for (let i = 0; i < 199; i++) cache.delete(i);
  expect(same(cache.get(199), value)).toBe(true);
  cache.delete(199);
  expect(cache.stats().bytes.cold).toBe(0);
});

test('with dedupe, two values with the same checksum stay apart', () => {
  const cache = new TieredCache({ maxBytes: '1MiB', hotRatio: 0, dedupe: true });
  const a = noise(8 * KiB);
  // Adding CRC-32's own polynomial to a message leaves its checksum as it was.
  const b = a.map((byte, i) => byte ^ ([0x41, 0x06, 0x71, 0xdb, 0x01][i - 100] ?? 0));
  cache.set('a', a);
  cache.set('b', b);
  const store = storeOf(cache);
  const [first, second] = ['a', 'b'].map((key) => store.cold.read(store.find(key)).bytes.subarray(-4));
  expect(same(first, second)).toBe(true);
  expect(same(cache.get('a'), a)).toBe(true);
  expect(same(cache.get('b'), b)).toBe(true);
});

test('onRemove hears each reason once, and nothing of a demotion', () => {
  let time = 0;
  const heard = [];
  const cache = new TieredCache({
    maxBytes: '1MiB',
    maxEntries: 2,
    now: () => time,
    onRemove: (...call) => heard.push(call.join()),
  });
  for (const key of 'aabc') cache.set(key, 1);
  cache.demote();
  cache.delete('b');
  cache.set('d', 1, { ttl: 1 });
  time = 5;
  cache.get('d');
  cache.clear();
  expect(heard).toEqual(['a,replaced', 'a,evicted', 'b,deleted', 'd,expired', 'c,cleared']);
});

test.each([
  ['sets', (cache, key) => key < 100 && cache.set(key + 100, record(key))],
  ['clears', (cache) => cache.clear()],
  ['iterates', (cache) => [...cache]],
  ['throws', () => JSON.parse('{')],
  ['rejects', async () => JSON.parse('{')],
])('an onRemove that %s finds a consistent cache, and is called once for each removal', async (name, act) => {
  const removed = [];
  const errors = [];
  const cache = new TieredCache({
    maxBytes: '64KiB',
    maxEntries: 7,
    onRemove(key) {
      audit(cache);
      removed.push(key);
      return act(cache, key);
    },
    onError: (error) => errors.push(error.name),
  });
  for (let i = 0; i < 30; i++) cache.set(i, record(i));
  await cache.flush();
  expect(new Set(removed).size).toBe(removed.length);
  expect([...removed, ...cache.keys()].filter((key) => key < 100)).toHaveLength(30);
  expect(errors).toEqual(/throws|rejects/.test(name) ? removed.map(() => 'SyntaxError') : []);
});

test.each([
  ['256MiB', 256 * MiB],
  ['256 mb', 256e6],
  ['1.5GB', 1.5e9],
  ['8.2M', 8.2e6],
  ['512Mi', 512 * MiB],
  ['1048576', MiB],
  ['1 048 576 bytes', MiB],
  ['\ufeff 2\u00a0KiB\r\n', 2048],
  ['.5 gigabytes', 5e8],
  ['1e6', 1e6],
  ['２５６ＭＢ', 256e6],
  ['25 %', Math.floor(Math.min(process.constrainedMemory() || Infinity, totalmem()) / 4)],
])('maxBytes %j is read as people mean it', (text, bytes) => {
  expect(budget(text)).toBe(bytes);
});

test.each([
  [{ maxBytes: '1,5GB' }, 'maxBytes "1,5GB" is ambiguous: write "1.5GB"'],
  [{ maxBytes: '1,500MB' }, 'write "1.500MB" or "1500MB"'],
  [{ maxBytes: '5 parsecs' }, 'unknown unit'],
  [{ maxBytes: '1.000' }, 'not a whole number of bytes'],
  [{ maxBytes: '150%' }, '100% is the most'],
  ...[undefined, '', '-5MB', '1.2.3MB', 0, Infinity, Number.NaN].map((maxBytes) => [{ maxBytes }, 'maxBytes must be']),
  [{ hotRatio: 2 }, 'hotRatio must be a number from 0 to 1, not 2'],
  [{ ttl: -1 }, 'ttl must be a number of milliseconds'],
  [{ ttl: '5' }, 'ttl "5" is ambiguous'],
  [{ policy: 'lfu' }, 'policy must be one of "lru", "mru", "random", "frequency"'],
  [{ classes: [{}] }, 'classes[0] must be'],
  [{ compressor: 'zstd' }, 'compressor must be'],
  [{ shared: {} }, 'shared must be'],
  [{ maxSize: 5 }, 'TieredCache has no option "maxSize": it takes maxBytes, hotRatio'],
])('the options %j are refused with the cause', (options, message) => {
  expect(() => new TieredCache({ maxBytes: 1e6, ...options })).toThrow(message);
});

import assert from 'node:assert/strict';
import { TieredCache } from 'coldpack';
import { expect, test, vi } from 'vitest';
import { pageSource } from '../../tiers/memory/page-source.js';
import { MiB, random } from '../support/data.js';
import { audit, storeOf } from '../support/inside.js';

const COUNT = 7000;
/** Latin-1 and wider, of every length up to past the longest that is shelved. */
const keyOf = (i) => `${i}:`.padEnd(i % 260, ['k', 'ÿ\0', 'kĀ', '\ud83d'][i % 7] ?? 'x');

function filled(options) {
  const cache = new TieredCache({ maxBytes: '32MiB', hotRatio: 0, ...options });
  const expected = new Map(Array.from({ length: COUNT }, (_, i) => [i === COUNT - 1 ? '' : keyOf(i), i]));
  for (const [key, value] of expected) cache.set(key, value);
  return { cache, expected };
}

function isShelved(cache, key) {
  const { index } = storeOf(cache).entries;
  return index.isShelved(index.find(key));
}

function check(cache, expected) {
  assert.deepEqual([...cache].reverse(), [...expected]);
  audit(cache);
}

test('short Latin-1 keys of cold entries leave the heap, and every key reads back', async () => {
  const { cache, expected } = filled();
  for (const key of [...expected.keys()].slice(5000)) {
    assert.equal(isShelved(cache, key), key.length <= 200 && !/[^\0-\xff]/.test(key));
    // A character that has the same low byte.
    assert(!cache.has(key.replace(/:|^$/, '\u013a')));
  }
  check(cache, expected);
  const restarted = new TieredCache({ maxBytes: '32MiB' });
  await restarted.load(cache.dump());
  check(restarted, expected);
});

test('reading a key makes no Buffer of a mapped page, each of which would leave a hidden class behind', () => {
  const cache = new TieredCache({ maxBytes: '32MiB', hotRatio: 0 });
  const allocate = vi.spyOn(pageSource, 'allocate');
  for (let i = 0; i < 20_000; i++) cache.set(`${i}`.padEnd(150), i);
  const from = vi.spyOn(Buffer, 'from');
  const { length } = [...cache.keys()];
  const isMapped = allocate.mock.results.some(({ value }) => value.buffer.resizable);
  const views = from.mock.calls.filter(([source]) => source?.resizable).length;
  for (const spy of [allocate, from]) spy.mockRestore();
  expect(length).toBe(20_000);
  expect(isMapped).toBe(true);
  expect(views).toBe(0);
});

test('a key is on the heap while its entry is hot', () => {
  const { cache } = filled();
  cache.resize({ hotRatio: 0.5 });
  cache.get('');
  expect(isShelved(cache, '')).toBe(false);
  cache.demote('');
  expect(isShelved(cache, '')).toBe(true);
  cache.set('', 1);
  expect(isShelved(cache, '')).toBe(false);
  audit(cache);
});

test('shelved keys hold through churn, renumbering and eviction, and leave nothing behind', () => {
  const removed = [];
  const { cache, expected } = filled({ onRemove: (key) => removed.push(key) });
  cache.resize({ hotRatio: 0.002 });
  const next = random(2);
  for (let i = 0; i < 2 * COUNT; i++) {
    const key = keyOf(Math.floor(next() * COUNT));
    const value = next() < 0.2 ? i : expected.get(key);
    if (value === i) cache.set(key, i);
    assert.equal(cache.get(key), value);
    expected.delete(key);
    if (next() < 0.3) cache.delete(key);
    else if (value !== undefined) expected.set(key, value);
  }
  check(cache, expected);
  for (const maxEntries of [3000, 10]) {
    removed.length = 0;
    cache.resize({ maxEntries });
    assert.deepEqual(removed, [...expected.keys()].slice(0, -maxEntries));
    for (const key of removed) expected.delete(key);
    check(cache, expected);
  }
  cache.clear();
  expect(cache.stats().bytes.total).toBe(0);
});

test.each([
  ['a Buffer', () => Buffer.alloc(20000)],
  ['a short view', () => new Uint8Array(20000).subarray(0, 4)],
  ['an array', (i) => [i, { text: 'x'.repeat(20000) }]],
  ['a Map', () => new Map([[1, new ArrayBuffer(20000)]])],
  ['a BigInt', (i) => (1n << 160000n) + BigInt(i)],
])('a key that is %s is charged what it holds', (_what, make) => {
  const cache = new TieredCache({ maxBytes: '1MiB' });
  for (let i = 0; i < 200; i++) cache.set(make(i), i);
  expect(cache.size).toBeLessThan(MiB / 20000);
  expect(cache.size).toBeGreaterThan(MiB / 40000);
});

test('a key that changes, or cannot be looked into, leaves the accounts right', () => {
  const cache = new TieredCache({ maxBytes: '1MiB' });
  const { proxy, revoke } = Proxy.revocable({}, {});
  revoke();
  const list = [];
  for (const key of [list, proxy]) cache.set(key, 1);
  list.push(new Uint8Array(5000));
  expect(cache.delete(list)).toBe(true);
  expect(cache.delete(proxy)).toBe(true);
  expect(cache.stats().bytes.total).toBe(0);
});

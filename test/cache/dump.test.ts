import assert from 'node:assert/strict';
import { createReadStream, createWriteStream, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { pipeline } from 'node:stream/promises';
import { TieredCache } from 'coldpack';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Codec } from '../../tiers/codec/codec.js';
import { collect, noise, photo, ROOT, record } from '../support/data.js';
import { fixtureClasses, fixtureEntries, laterFixtureEntries, secondFixtureEntries } from '../support/fixture.js';
import { audit, UNPOOLED } from '../support/inside.js';

const create = (options) => new TieredCache({ maxBytes: '4MiB', hotRatio: 0.2, ...options });

function filled(options) {
  const cache = create(options);
  for (let i = 0; i < 3000; i++) cache.set(i, i % 500 ? record(i) : photo(200, 150, i));
  return cache;
}

function* rechunk(bytes, size) {
  // One buffer for every chunk, as some readers use.
  const chunk = new Uint8Array(size);
  for (let at = 0; at < bytes.length; at += size) yield chunk.subarray(0, bytes.copy(chunk, 0, at, at + size));
}

test('a dump through a file keeps values, order and expiry, and inflates nothing', async () => {
  const folder = mkdtempSync(`${tmpdir()}/coldpack-`);
  onTestFinished(() => rmSync(folder, { recursive: true }));
  // The time of day stands still too. A load would otherwise take off each life the time that has really passed.
  const clock = vi.spyOn(Date, 'now').mockReturnValue(1e12);
  onTestFinished(() => clock.mockRestore());
  let time = 0;
  const cache = filled({ now: () => time });
  cache.set('soon', 1, { ttl: 10 });
  cache.set('later', 1, { ttl: 100 });
  const { entries } = cache.stats();
  await pipeline(cache.dump(), createWriteStream(`${folder}/dump`));
  time = 50;
  const restored = create({ now: () => time });
  expect(await restored.load(createReadStream(`${folder}/dump`))).toBe(3001);
  expect(cache.stats().codec.decodeMs).toBe(0);
  expect(restored.stats().codec.decodeMs).toBe(0);
  expect(cache.stats().entries).toEqual(entries);
  expect(restored.info('later').expiresAt).toBe(100);
  assert.deepEqual([...restored], [...cache]);
  audit(restored);
});

test.each([1, 7, 100000])('it loads in chunks of %i bytes', async (size) => {
  const cache = create();
  for (const key of ['a', 1.5, null, undefined, true, 2n, '\ud800']) cache.set(key, [key, noise(5000)]);
  const restored = create();
  await restored.load(rechunk(await collect(cache.dump()), size));
  assert.deepEqual([...restored], [...cache]);
});

test.each([{ maxBytes: '200KiB' }, { maxEntries: 10 }])(
  'a smaller cache (%j) keeps the most recent',
  async (limits) => {
    const cache = filled();
    const small = create({ ...limits, policy: 'frequency' });
    await small.load(cache.dump());
    expect(small.size).toBeGreaterThan(9);
    expect(small.size).toBeLessThan(3000);
    expect([...small.keys()]).toEqual([...cache.keys()].slice(0, small.size));
    audit(small);
  },
);

test('a load evicts nothing from a full cache', async () => {
  const source = create({ maxBytes: '32MiB' });
  for (let i = 0; i < 200; i++) source.set(i, noise(100000, i));
  const cache = create({ maxBytes: '16MiB', policy: 'frequency' });
  for (let i = 0; i < 12; i++) cache.set(`live ${i}`, noise(600000 + i));
  const added = await cache.load(source.dump());
  expect(cache.size).toEqual(12 + added);
  expect(cache.stats().evictions).toBe(0);
});

test('a dump has the value of a setAsync that was still waiting', async () => {
  const cache = create({ hotRatio: 0 });
  cache.setAsync('k', photo(300, 300));
  expect(await create().load(cache.dump())).toBe(1);
});

test('what a cache holds, or is told during the load, wins over the dump', async () => {
  const cache = create();
  cache.set(2999, 'held');
  const loading = cache.load(filled().dump());
  cache.set(2998, 'set');
  cache.delete(2997);
  await loading;
  expect([2999, 2998, 2997, 2996].map((key) => cache.get(key))).toEqual(['held', 'set', undefined, record(2996)]);
});

test('a cut, damaged, foreign or newer dump rejects with the cause, and lets no wrong entry in', async () => {
  const cache = filled();
  const dump = await collect(cache.dump());
  const changed = (at, mask) => dump.map((byte, i) => (i === at ? byte ^ mask : byte));
  for (const [bytes, cause] of [
    [dump.subarray(0, 0), /cut short/],
    [dump.subarray(0, -30), /cut short/],
    [changed(dump.length >> 1, 1), /damaged: a checksum/],
    [Buffer.concat([dump, dump]), /past its end/],
    [changed(0, 1), /not a coldpack dump/],
    [changed(8, 7), /format version 4/],
    ['text', /must be a Uint8Array/],
    [['text'], /a chunk is a string/],
  ]) {
    const restored = create();
    await expect(restored.load(bytes)).rejects.toThrow(cause);
    for (const [key, value] of restored) assert.deepEqual(value, cache.peek(key));
  }
});

test('an entry whose key is an object is left out, and onError hears of it', async () => {
  const onError = vi.fn();
  const cache = create({ onError });
  cache.set({}, 1);
  cache.set('k', 2);
  expect(await create().load(cache.dump())).toBe(1);
  expect(onError.mock.calls[0][0].message).toMatch(/key is an object/);
});

test('the dump and the blobs of format version 1 open, whole', async () => {
  const cache = create({ classes: fixtureClasses, now: () => 0 });
  await cache.load(readFileSync(`${ROOT}test/fixtures/v1.dump`));
  assert.deepEqual([...cache].reverse(), fixtureEntries());
  expect(cache.info('tiny').expiresAt).toBe(5000);

  const codec = new Codec(fixtureClasses, undefined, UNPOOLED);
  for (const [name, value] of fixtureEntries().slice(0, 5)) {
    const bytes = readFileSync(`${ROOT}test/fixtures/v1-${name}.blob`);
    assert.deepEqual(codec.decode({ bytes }, (length) => new Uint8Array(length)).value, value);
  }
});

test('the blobs of format version 2 open, whole, alone and in a dump with their dictionary', async () => {
  const cache = create();
  await cache.load(readFileSync(`${ROOT}test/fixtures/v2.dump`));
  assert.deepEqual([...cache].reverse(), secondFixtureEntries());

  const codec = new Codec([], undefined, UNPOOLED);
  for (const [name, value] of secondFixtureEntries().slice(0, 4)) {
    const bytes = readFileSync(`${ROOT}test/fixtures/v2-${name}.blob`);
    assert.equal(bytes[0] >> 4, 2);
    assert.deepEqual(codec.decode({ bytes }, (length) => new Uint8Array(length)).value, value);
  }
});

test('a dump with a clock record, errors, a URL and binaries with properties opens, whole', async () => {
  const clock = vi.spyOn(Date, 'now').mockReturnValue(1e12 + 2000);
  onTestFinished(() => clock.mockRestore());
  const cache = create({ now: () => 100 });
  await cache.load(readFileSync(`${ROOT}test/fixtures/v1-clocks.dump`));
  assert.deepEqual([...cache].reverse(), laterFixtureEntries());
  expect(cache.get('error').cause.stack).toBe('AggregateError at a place');
  expect(cache.info('url').expiresAt).toBe(3100);
});

test("a reader's ttl function shortens what another's function gave", async () => {
  const [writer, reader] = [Infinity, 60].map(
    (ms) => new TieredCache({ maxBytes: '1MiB', ttl: () => ms, now: () => 0 }),
  );
  writer.set('by function', 1);
  writer.set('by call', 2, { ttl: Infinity });
  await reader.load(writer.dump());
  expect(reader.info('by function').expiresAt).toBe(60);
  expect(reader.info('by call').expiresAt).toBeUndefined();
});

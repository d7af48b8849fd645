import assert from 'node:assert/strict';
import {
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { dirname } from 'node:path';
import { diskTier } from 'coldpack/disk';
import { describe, expect, onTestFinished, test } from 'vitest';
import { MiB, noise, photo, ROOT, random, record, retained, tick } from '../support/data.js';
import { taggedFixtureEntries } from '../support/fixture.js';
import { cacheIn, hasSqlite, listing, newFolder, openIndex, query } from './disk-setup.js';
import { eventually, store } from './shared-setup.js';

const sizeOf = (folder) => listing(folder).reduce((sum, [, { size, blocks }]) => sum + Math.max(size, 512 * blocks), 0);
const contentsOf = (folder) =>
  listing(folder).map(([name, stat]) => [name, stat.isFile() && readFileSync(`${folder}/${name}`, 'hex')]);

test.each([
  [['', { maxBytes: '1GB' }], /^path must be a folder's path/],
  [[{ maxBytes: '1GB' }], /^path must be a folder's path, not an object/],
  [['x'], /options of diskTier must be an object with any of maxBytes, loadWait/],
  [['x', {}], /^maxBytes must be a number of bytes/],
  [['x', { maxBytes: '50%' }], /a percentage is of memory/],
  [['x', { maxBytes: '10kB' }], /must be 1 MB or more, not 10000 bytes/],
  [['x', { maxBytes: '1GB', ttl: 1 }], /diskTier has no option "ttl"/],
])('bad arguments are refused by name: %j', (args, cause) => {
  expect(() => diskTier(...args)).toThrow(cause);
});

describe.skipIf(!hasSqlite)('a folder', () => {
  test('keeps values, tags and expiry through a restart', async () => {
    const folder = newFolder();
    const first = cacheIn(folder);
    first.set('lasting', photo(300, 300), { tags: ['t'], ttl: 600_000 });
    first.set('brief', 1, { ttl: 1 });
    first.set('other', 2);
    await first.tier.close();
    const second = cacheIn(folder);
    assert.deepEqual(await second.fetch('lasting'), photo(300, 300));
    expect(second.info('lasting').expiresAt - Date.now()).toSatisfy((ms) => ms > 400_000 && ms <= 600_000);
    expect(await second.fetch('brief')).toBeUndefined();
    expect(second.deleteTag('t')).toBe(1);
    expect(await second.fetch('other')).toBe(2);
    await second.tier.close();
    expect(readdirSync(`${folder}/coldpack-blobs`)).toEqual([]);
    expect(statSync(`${folder}/coldpack.sqlite-wal`).size).toBe(0);
  });

  test('of version 1 opens, whole', async () => {
    const folder = newFolder();
    cpSync(`${ROOT}test/fixtures/v1-disk`, folder, { recursive: true });
    const cache = cacheIn(folder);
    for (const [key, value] of [...taggedFixtureEntries(), ['file', noise(40_000)]])
      assert.deepEqual(await cache.fetch(key), value);
    cache.clear({ local: true });
    cache.deleteTag('both');
    expect(await cache.fetch('pixels')).toBeUndefined();
    expect(await cache.fetch(1)).toBeUndefined();
    expect(await cache.fetch('empty')).toBe(null);
    expect(cache.errors).toEqual([]);
  });

  test.each([
    ['a later version', 'PRAGMA user_version = 2', /format version 2, and this coldpack reads 1, so it is left alone/],
    [
      'a later version, with other tables,',
      `PRAGMA user_version = 2; ALTER TABLE changes RENAME TO log; CREATE VIEW later AS SELECT 1`,
      /format version 2/,
    ],
    ['another program', 'PRAGMA application_id = 7', /another program's, so it is left alone/],
  ])('of %s is left alone', async (_name, change, cause) => {
    const folder = newFolder();
    const first = cacheIn(folder);
    first.set('k', noise(100_000));
    await first.tier.close();
    const index = openIndex(folder);
    index.exec(change);
    index.close();
    const [before, cache] = [contentsOf(folder), cacheIn(folder)];
    await store(cache, 'other', noise(100_000));
    expect(await cache.fetch('k', () => 'loaded')).toBe('loaded');
    expect([...new Set(cache.errors)]).toEqual([expect.stringMatching(cause)]);
    await cache.tier.close();
    expect(contentsOf(folder)).toEqual(before);
  });

  test('that a later version takes over while it is open is left alone', async () => {
    const folder = newFolder();
    const cache = cacheIn(folder);
    await store(cache, 'k', noise(100_000));
    const index = openIndex(folder);
    index.exec('BEGIN IMMEDIATE; ALTER TABLE changes RENAME TO log; PRAGMA user_version = 2; COMMIT');
    index.close();
    await eventually(() => cache.errors.join()).toMatch(/format version 2/);
    await cache.tier.close();
    expect(query(folder, 'SELECT name FROM entries').length).toBe(1);
    expect(listing(`${folder}/coldpack-blobs`).length).toBe(1);
  });

  test("is its owner's alone, makes no path of a key, and keeps the files of others through eviction and repair", async () => {
    const folder = newFolder();
    const cache = cacheIn(folder, { maxBytes: '1MiB' });
    const keys = ['../escape', '/abs', 'a\0b', '.', 'CON', 'x'.repeat(5000), Number.NaN, -1.5];
    for (const key of keys) await store(cache, key, noise(40_000));
    cache.clear({ local: true });
    for (const key of keys) expect((await cache.fetch(key)).length).toBe(40_000);
    expect(readdirSync(dirname(folder))).toEqual(['cache']);
    for (const [name, { mode }] of [...listing(folder), ['coldpack-blobs', statSync(folder)]]) {
      expect(name).toMatch(/^coldpack(\.mark|\.sqlite(-wal|-shm)?|-blobs(\/\d+\.blob)?)$/);
      expect(mode & 0o077, name).toBe(0);
    }

    const others = ['notes.txt', '1.blob', 'coldpack-blobs/notes.txt'].map((name) => `${folder}/${name}`);
    for (const path of others) writeFileSync(path, 'mine');
    for (let key = 0; key < 50; key++) await store(cache, key, noise(40_000));
    await cache.tier.close();
    writeFileSync(`${folder}/coldpack.sqlite`, noise(8192));
    await store(cacheIn(folder), 'k', 1);
    expect(others.filter(existsSync)).toEqual(others);
    expect(readdirSync(`${folder}/coldpack-blobs`)).toEqual(['notes.txt']);
  });

  test.each([
    [1, 1],
    [1, 2],
    [8, 2],
  ])(
    'stays within 1.25 times %i MB as the sizes of values shift, and is mostly used, by %i caches',
    async (megabytes, count) => {
      const [folder, maxBytes] = [newFolder(), megabytes * 1e6];
      const caches = Array.from({ length: count }, () => cacheIn(folder, { maxBytes }));
      await store(caches[0], 'first', 1);
      let [key, most] = [0, 0];
      for (const length of [200, maxBytes / 20, 5000, maxBytes / 3, 2100, 40_000]) {
        for (let written = 0; written < 2 * maxBytes; ) {
          for (let i = 0; i < 200 && written < 2 * maxBytes; i++, written += length + 200)
            await caches[i % count].setAsync(key++, noise(length, key), { tags: [`${key % 10}`] });
          await Promise.all(caches.map((cache) => cache.flush()));
          most = Math.max(most, sizeOf(folder));
        }
        expect(query(folder, 'SELECT sum(length + 100) AS bytes FROM entries')[0].bytes).toBeGreaterThan(maxBytes / 4);
      }
      expect(most).toBeLessThanOrEqual(1.25 * maxBytes);
      expect(caches.flatMap(({ errors }) => errors)).toEqual([]);
    },
  );

  describe('behind a long reader', () => {
    async function beingRead() {
      const folder = newFolder();
      const cache = cacheIn(folder, { maxBytes: '1MB' });
      for (let key = 0; key < 100; key++) await store(cache, key, noise(10_000, key));
      for (const key of ['kept', 'deleted', 'replaced']) await store(cache, key, 'old');
      const reader = openIndex(folder);
      onTestFinished(() => reader.close());
      reader.exec('BEGIN; SELECT count(*) FROM entries');
      for (let key = 100; key < 130; key++) await store(cache, key, noise(10_000, key));
      return { folder, cache, reader };
    }

    test('takes every write, and is within bounds again afterwards', async () => {
      const { folder, cache, reader } = await beingRead();
      expect(sizeOf(folder)).toBeGreaterThan(1_250_000);
      const other = cacheIn(folder, { maxBytes: '1MB' });
      for (let key = 100; key < 130; key++) expect(await other.fetch(key)).toEqual(noise(10_000, key));
      expect(cache.errors).toEqual([]);

      reader.exec('COMMIT');
      await store(cache, 'later', 1);
      expect(sizeOf(folder)).toBeLessThanOrEqual(1_250_000);
    });

    test('drops writes once the log is 256 MiB too long, and holds up no hit or delete', async () => {
      const { folder, cache, reader } = await beingRead();
      // SQLite ignores what follows the log's last frame.
      truncateSync(`${folder}/coldpack.sqlite-wal`, 258 * MiB);
      cache.delete('deleted');
      await store(cache, 'replaced', 'dropped');
      cache.clear({ local: true });
      expect(await cache.fetch('kept')).toBe('old');
      expect(await cache.fetch('replaced')).toBeUndefined();
      expect(await cache.fetch('deleted', () => 'loaded')).toBe('loaded');
      expect([...new Set(cache.errors)]).toEqual([expect.stringMatching(/write-ahead log is full/)]);

      reader.exec('COMMIT');
      await store(cache, 'later', 1);
      expect(await cacheIn(folder, { maxBytes: '1MB' }).fetch('later')).toBe(1);
      expect(sizeOf(folder)).toBeLessThanOrEqual(1_250_000);
    });
  });

  test('stays within bounds with many tags, and refuses a key that is too long for it', async () => {
    const [folder, next] = [newFolder(), random(1)];
    const cache = cacheIn(folder, { maxBytes: '1MB' });
    await store(cache, 'first', 1);
    let most = 0;
    for (let key = 0; key < 1500; key++) cache.set(key, key, { tags: Array.from({ length: 20 }, () => `${next()}`) });
    const watch = setInterval(() => (most = Math.max(most, sizeOf(folder))), 1);
    await cache.flush().finally(() => clearInterval(watch));
    await store(cache, 'k'.repeat(40_000), 1);
    expect(most).toBeGreaterThan(500_000);
    expect(most).toBeLessThanOrEqual(1_250_000);
    expect(cache.errors).toEqual([expect.stringMatching(/^a key and its tags may take a thirty-second/)]);
  });

  test('loses the expired and then the least recently used, also across a restart with less room', async () => {
    const folder = newFolder();
    const first = cacheIn(folder, { maxBytes: '2MB' });
    for (let key = 0; key < 10; key++) await store(first, key, noise(150_000));
    first.clear({ local: true });
    await first.fetch(0);
    first.set('expires', noise(150_000), { ttl: 50 });
    await first.flush();
    await eventually(() => first.has('expires')).toBe(false);
    await store(first, 10, noise(150_000));
    const held = () => query(folder, 'SELECT name FROM entries ORDER BY used').map(({ name }) => Number(name));
    expect(held()).toEqual([1, 2, 3, 4, 5, 6, 7, 8, 9, 0, 10]);
    await first.fetch(1);
    await first.tier.close();
    cacheIn(folder, { maxBytes: '1MB' });
    await eventually(held).toEqual([8, 9, 0, 10, 1]);
  });

  test('refuses a blob that is too large, which takes the older value with it and evicts nothing', async () => {
    const folder = newFolder();
    const cache = cacheIn(folder, { maxBytes: '1MB' });
    for (const key of ['k', 'stays']) await store(cache, key, 'old');
    await store(cache, 'k', noise(900_000));
    cache.clear({ local: true });
    expect(await cache.fetch('k')).toBeUndefined();
    expect(await cache.fetch('stays')).toBe('old');
    expect(cache.errors).toEqual([expect.stringMatching(/does not fit in the disk's maxBytes/)]);
  });

  test('that another holds locked still gives hits, fails misses, and takes the waiting writes afterwards', async () => {
    const folder = newFolder();
    const cache = cacheIn(folder);
    await store(cache, 'k', 'old');
    cache.clear({ local: true });
    const other = openIndex(folder);
    onTestFinished(() => other.close());
    other.exec('BEGIN IMMEDIATE');
    cache.set('waits', 1);
    expect(await cache.fetch('k')).toBe('old');
    expect(await cache.fetch('new', () => 'loaded')).toBe('loaded');
    other.exec('COMMIT');
    await cache.flush();
    expect(await cacheIn(folder).fetch('waits')).toBe(1);
    expect(cache.errors).toEqual([expect.stringMatching(/keeps it locked/)]);
  });

  test("drops a value whose write failed, once another's later write is heard", async () => {
    const folder = newFolder();
    const [a, b] = [cacheIn(folder), cacheIn(folder)];
    await Promise.all([a.fetch('open'), b.fetch('open')]);
    const other = openIndex(folder);
    onTestFinished(() => other.close());
    other.exec('BEGIN IMMEDIATE');
    await store(a, 'k', 'failed');
    other.exec('COMMIT');
    await store(b, 'k', 'later');
    await a.flush();
    await eventually(() => a.get('k')).toBeUndefined();
  });

  test("tells a cache of others' changes though its event loop does not turn, and not of older ones", async () => {
    const folder = newFolder();
    const [a, b] = [cacheIn(folder), cacheIn(folder)];
    await b.fetch('k');
    await store(a, 'k', 1);
    await store(b, 'k', 2);
    await b.fetch('other');
    expect(b.get('k')).toBe(2);
    a.delete('k');
    await tick();
    for (const end = Date.now() + 20_000; b.has('k') && Date.now() < end; );
    expect(b.has('k')).toBe(false);
  });

  test('takes no more of the heap as its entries grow', async () => {
    const cache = cacheIn(newFolder(), {}, { maxEntries: 10 });
    const fill = async (from) => {
      for (let key = from; key < from + 20_000; key++)
        await cache.setAsync(`key ${key}`, record(key), { tags: [`${key}`] });
      await cache.flush();
      return retained();
    };
    const before = await fill(0);
    expect((await fill(20_000)) - before).toBeLessThan(400_000);
  });

  test.runIf(existsSync('/proc/self/io'))('is opened without reading its index or its blobs whole', async () => {
    const folder = newFolder();
    const writer = cacheIn(folder);
    for (let key = 0; key < 1000; key++) await writer.setAsync(key, noise(key % 10 ? 20_000 : 200_000));
    await writer.tier.close();
    const bytesRead = () => Number(/rchar: (\d+)/.exec(readFileSync('/proc/self/io', 'utf8'))[1]);
    const before = bytesRead();
    const cache = cacheIn(folder);
    expect((await cache.fetch(1)).length).toBe(20_000);
    await store(cache, 'new', 1);
    expect(bytesRead() - before).toBeLessThan(4_000_000);
  });

  test('that cannot be made is an onError, until it can', async () => {
    const folder = newFolder();
    writeFileSync(folder, 'a file');
    const cache = cacheIn(`${folder}/inner`);
    expect(await cache.fetch('k', () => 1)).toBe(1);
    expect(cache.errors[0]).toEqual(expect.stringMatching(/cache\/inner: ENOTDIR/));
    rmSync(folder);
    mkdirSync(folder);
    await eventually(() => store(cache, 'k', 2).then(() => cacheIn(`${folder}/inner`).fetch('k'))).toBe(2);
  });
});

// Deletes on a disk, through kills, exits, locks and damage.
import { cpSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { requestsFor } from '../../src/adapters/disk/deletion.js';
import { findSqlite, Thread } from '../../src/adapters/disk/thread.js';
import { Folder } from '../../src/adapters/disk/worker/folder.js';
import { Session } from '../../src/adapters/disk/worker/session.js';
import { Sql } from '../../src/adapters/disk/worker/sql.js';
import { noise, random } from '../support/data.js';
import { cacheIn, hasSqlite, newFolder, openIndex, query } from './disk-setup.js';
import { startPeer } from './peers.js';
import { eventually, store } from './shared-setup.js';

vi.mock('node:fs', { spy: true });

const namesIn = (folder) => query(folder, 'SELECT name FROM entries ORDER BY name').map(({ name }) => name);

function hold(folder, statement) {
  const other = openIndex(folder);
  onTestFinished(() => other.close());
  other.exec(statement);
  return () => other.exec('COMMIT');
}

function flip(path, at, bit) {
  const bytes = readFileSync(path);
  bytes[at] ^= 1 << bit;
  writeFileSync(path, bytes);
}

describe.skipIf(!hasSqlite)('a delete on a disk', () => {
  test('that is flushed behind a full queue stands when its process is killed', async () => {
    const folder = newFolder();
    const cache = cacheIn(folder, { maxBytes: '1GiB' });
    for (let key = 0; key < 2000; key++) cache.set(key, 'old');
    await cache.tier.close();
    const { ask, kill } = startPeer(folder, '1GiB');
    expect((await ask('deleteBehindLarge', 2000)).isFlushed).toBe(true);
    await kill();
    expect(namesIn(folder).filter((name) => !name.includes('large'))).toEqual([]);
  });

  test.each([
    ['delete', 1, ['2']],
    ['delete at exit', 1, ['2']],
    ['deleteTag', 't', ['2']],
    ['deleteWhere', 1, ['2']],
    ['clear', undefined, []],
  ])('by %s, just before process.exit, is applied', async (call, argument, left) => {
    const folder = newFolder();
    const cache = cacheIn(folder);
    for (const key of [1, 2]) cache.set(key, 'old', { tags: key === 1 ? ['t'] : [] });
    await cache.tier.close();
    const { child, exited } = startPeer(folder);
    child.send(['deleteAndExit', call, ...(argument ? [argument] : [])]);
    expect(await exited).toEqual([0, null]);
    expect(namesIn(folder)).toEqual(left);
  });

  test('does not fail with the writes that are sent beside it', async () => {
    const folder = newFolder();
    const cache = cacheIn(folder);
    for (const key of [1, 2, 3]) await store(cache, key, 'old');
    rmSync(`${folder}/coldpack-blobs`, { recursive: true, force: true });
    writeFileSync(`${folder}/coldpack-blobs`, '');
    for (const key of [1, 2]) {
      cache.set(`large ${key}`, noise(100_000));
      cache.delete(key);
    }
    await cache.flush();
    expect(namesIn(folder)).toEqual(['3']);
    expect(cache.errors).not.toEqual([]);
  });

  test('among more than may wait becomes a clear, which onError hears of', async () => {
    const folder = newFolder();
    const cache = cacheIn(folder);
    await store(cache, 'not deleted', 'old');
    // No answer can arrive within this turn, so all of these wait: 24 MB of keys, where 16 MiB may.
    for (let i = 0; i < 6000; i++) cache.delete(`${i}`.padEnd(2000));
    await cache.flush();
    expect(namesIn(folder)).toEqual([]);
    expect(cache.errors).toEqual([expect.stringMatching(/^too many deletes are waiting for the disk/)]);
  });

  test('outlasts a lock that is held for two seconds, and a fetch of its key meanwhile goes to the loader', async () => {
    const folder = newFolder();
    const cache = cacheIn(folder);
    for (const key of [1, 2]) cache.set(key, 'old', { tags: [`${key}`] });
    await cache.flush();
    const release = hold(folder, 'BEGIN IMMEDIATE');
    cache.deleteTag('1');
    cache.delete(2);
    const flushed = cache.flush();
    const values = await Promise.all([1, 2].map((key) => cache.fetch(key, () => 'new')));
    expect(values).toEqual(['new', 'new']);
    await setTimeout(2000);
    release();
    await flushed;
    expect(namesIn(folder)).toEqual([]);
    expect(cache.errors).toEqual([]);
  });

  test('that a lock holds up for good makes flush reject, and is applied afterwards', async () => {
    const folder = newFolder();
    const cache = cacheIn(folder);
    await store(cache, 1, 'old');
    const release = hold(folder, 'BEGIN IMMEDIATE');
    cache.delete(1);
    await expect(cache.flush()).rejects.toThrow(/^a delete has not reached the disk/);
    release();
    await eventually(() => namesIn(folder)).toEqual([]);
  });

  test('is not held up by a reader of the index, and nor are writes', async () => {
    const folder = newFolder();
    const cache = cacheIn(folder, { maxBytes: '4MB' });
    await store(cache, 'k', 'old');
    hold(folder, 'BEGIN; SELECT count(*) FROM entries');
    for (let key = 0; key < 100; key++) await store(cache, key, noise(10_000));
    cache.delete('k');
    await cache.flush();
    expect(namesIn(folder)).toHaveLength(100);
    expect(cache.errors).toEqual([]);
  });

  test('is synced by flush, and so is an overwrite, but not a loaded value', async () => {
    const [cache, asked] = [cacheIn(newFolder()), vi.spyOn(Thread.prototype, 'ask')];
    onTestFinished(() => asked.mockRestore());
    const lastAfter = async (change) => {
      await change();
      await cache.flush();
      return asked.mock.calls.map(([{ type }]) => type).findLast((type) => /write|delete|sync/.test(type));
    };
    expect(await lastAfter(() => cache.fetch('k', () => 1))).toBe('write');
    expect(await lastAfter(() => cache.set('k', 2))).toBe('sync');
    expect(await lastAfter(() => cache.delete('k'))).toBe('sync');
  });

  test('has its log synced before the mark moves, checkpoints under the lock, and closes before it removes', async () => {
    const fs = await import('node:fs');
    const path = newFolder();
    const folder = new Folder({ path, maxBytes: 1e6, sqlite: findSqlite() });
    const order = (spy) => spy.mock.invocationCallOrder.at(-1);
    folder.transaction(() => folder.sync());
    expect(order(fs.fsyncSync)).toBeLessThan(order(fs.writeSync));
    expect(folder.sql.pragma('wal_autocheckpoint')).toBe(0);
    const [get, run, close] = ['get', 'run', 'close'].map((name) => vi.spyOn(Object.getPrototypeOf(folder.sql), name));
    onTestFinished(() => [get, run, close].map((spy) => spy.mockRestore()));
    folder.isFull = true;
    folder.transaction(() => {});
    expect(run.mock.calls[0]).toEqual(['BEGIN IMMEDIATE']);
    expect(get.mock.calls[0]).toEqual(['PRAGMA wal_checkpoint(PASSIVE)']);
    expect(get.mock.invocationCallOrder[0]).toSatisfy((at) => at > run.mock.invocationCallOrder[0]);
    expect(get.mock.invocationCallOrder[0]).toBeLessThan(run.mock.invocationCallOrder[1]);
    fs.unlinkSync.mockClear();
    folder.close(true);
    expect(fs.unlinkSync.mock.invocationCallOrder[0]).toBeGreaterThan(order(close));
  });

  test('stands whatever bit flips in the write-ahead log of a killed process', async () => {
    const [folder, next] = [newFolder(), random(Number(process.env.COLDPACK_SEED ?? 1))];
    const { ask, kill } = startPeer(folder);
    for (const key of [0, 2, 4, 6]) await ask('put', key, 1);
    for (const key of [0, 2, 4]) await ask('delete', key);
    await kill();
    let reports = 0;
    for (let i = 0; i < 20; i++) {
      const copy = newFolder();
      cpSync(folder, copy, { recursive: true });
      const wal = `${copy}/coldpack.sqlite-wal`;
      flip(wal, Math.floor(statSync(wal).size * (0.5 + next() / 2)), i % 8);
      const cache = cacheIn(copy);
      expect(await Promise.all([0, 2, 4].map((key) => cache.fetch(key)))).toEqual([undefined, undefined, undefined]);
      await cache.tier.close();
      reports += Number(/lost its latest changes/.test(cache.errors));
    }
    expect(reports).toBeGreaterThan(10);
  });

  test('of a tag stands whatever bit flips in the index of tags', async () => {
    const [folder, next] = [newFolder(), random(Number(process.env.COLDPACK_SEED ?? 1))];
    const [first, keys] = [cacheIn(folder), [...Array(30).keys()]];
    for (const key of keys) first.set(key, 'old', { tags: ['before', 'doomed', 'later'].slice(0, 2 + (key % 2)) });
    await first.tier.close();
    const [{ rootpage }] = query(folder, "SELECT rootpage FROM sqlite_master WHERE name = 'tags'");
    for (let i = 0; i < 40; i++) {
      const copy = newFolder();
      cpSync(folder, copy, { recursive: true });
      const offset = i % 4 ? 4095 - Math.floor(next() * 1000) : Math.floor(next() * 160);
      flip(`${copy}/coldpack.sqlite`, 4096 * (rootpage - 1) + offset, Math.floor(next() * 8));
      const cache = cacheIn(copy);
      cache.deleteTag('doomed');
      await eventually(() => cache.flush().then(() => 'flushed')).toBe('flushed');
      expect((await Promise.all(keys.map((key) => cache.fetch(key)))).filter(Boolean)).toEqual([]);
      await cache.tier.close();
    }
  });

  test("of a tag among very long ones holds one entry's tags at a time, and makes no copies of them", async () => {
    const path = newFolder();
    const cache = cacheIn(path);
    const tagsOf = (key) => ['all', '","', '\\', ...Array.from({ length: 32 }, (_, i) => `${key} ${i}`.padEnd(4096))];
    for (let key = 0; key < 10; key++) cache.set(key, 'old', { tags: tagsOf(key) });
    await cache.tier.close();
    const entryBytes = JSON.stringify(tagsOf(0)).length;
    // The thread's part is done here, where it can be watched.
    const session = new Session({ path, maxBytes: 2 ** 26, sqlite: findSqlite() }, { notices: [] }, () => {});
    onTestFinished(() => session.folder.close(false));
    const [parse, stringify] = ['parse', 'stringify'].map((name) => vi.spyOn(JSON, name));
    const queries = ['get', 'all'].map((name) => vi.spyOn(Sql.prototype, name));
    onTestFinished(() => [parse, stringify, ...queries].map((spy) => spy.mockRestore()));
    const requests = requestsFor({ kind: 'tag', tag: 'all' }, true);
    for (let next = requests.next(); !next.done; ) next = requests.next(session.delete([[0, next.value, 0]])[0]);
    const copied = [...parse.mock.calls, ...stringify.mock.calls].reduce((sum, [text]) => sum + `${text}`.length, 0);
    const answers = queries.flatMap(({ mock }) => mock.results.map(({ value }) => JSON.stringify(value ?? '').length));
    expect(copied).toBeLessThan(entryBytes);
    expect(Math.max(...answers)).toSatisfy((bytes) => bytes > entryBytes && bytes < 2 * entryBytes);
    expect(namesIn(path)).toEqual([]);
    expect(query(path, 'SELECT position FROM tags')).toEqual([]);
  });

  test('that another process has flushed is heard by the very next fetch', async () => {
    const folder = newFolder();
    const [{ ask }, cache] = [startPeer(folder), cacheIn(folder)];
    for (let round = 0; round < 30; round++) {
      expect(await cache.fetch('k', () => round, { tags: ['t'] })).toBe(round);
      await cache.flush();
      await ask('deleteTag', 't');
    }
  });
});

// Real processes on one folder, and all that can befall them.
import assert from 'node:assert/strict';
import { execFileSync, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import {
  chmodSync,
  copyFileSync,
  cpSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  symlinkSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { describe, expect, onTestFinished, test } from 'vitest';
import { noise, random } from '../support/data.js';
import { findProgram } from '../support/needs.js';
import { valueFor } from '../support/versions.js';
import { cacheIn, hasSqlite, listing, newFolder, openIndex, query } from './disk-setup.js';
import { built, startPeer } from './peers.js';
import { eventually, store } from './shared-setup.js';

/** Runs a program on a disk of 3 MiB, or where none can be mounted with a limit on the size of files. */
const ON_SMALL_DISK = ['-rm', 'sh', '-c', 'mount -t tmpfs -o size=3m none "$0" && exec "$@"'];
const hasSmallDisk = spawnSync('unshare', [...ON_SMALL_DISK, tmpdir(), 'true']).status === 0;
const withLittleRoom = (folder, kiB) =>
  hasSmallDisk
    ? { execPath: 'unshare', execArgv: [...ON_SMALL_DISK, dirname(folder), process.execPath] }
    : { execPath: 'prlimit', execArgv: [`--fsize=${1024 * kiB}`, process.execPath] };

const blobFiles = (folder) => readdirSync(`${folder}/coldpack-blobs`).map((name) => `${folder}/coldpack-blobs/${name}`);
const filesInIndex = (folder) =>
  query(folder, 'SELECT file FROM entries WHERE file').map(({ file }) => `${folder}/coldpack-blobs/${file}.blob`);

/** Each key is whole or a miss. Returns how many are whole. */
async function readAll(cache, count) {
  cache.clear({ local: true });
  const values = await Promise.all(Array.from({ length: count }, (_, key) => cache.fetch(key)));
  for (const [key, value] of values.entries()) if (value) assert.deepEqual(value, valueFor(key, 1));
  return values.filter(Boolean).length;
}

async function fill(cache, count) {
  for (let key = 0; key < count; key++) cache.set(key, valueFor(key, 1));
  await cache.flush();
}

test.runIf(Number.parseInt(process.versions.node, 10) < 22)(
  'with no SQLite, the error says what to install',
  async () => {
    const home = mkdtempSync(`${tmpdir()}/coldpack-`);
    onTestFinished(() => rmSync(home, { recursive: true }));
    copyFileSync(built('disk'), `${home}/peer.cjs`);
    const run = () =>
      execFileSync(process.execPath, ['peer.cjs', 'cache', '1GB'], { cwd: home, env: {}, stdio: 'pipe' });
    expect(run).toThrow('diskTier needs SQLite: use Node 22.13 or later, or run "npm install better-sqlite3@12"');
  },
);

describe.skipIf(!hasSqlite)('on a disk', () => {
  test('after kill -9 at any moment, what was flushed is there, what was deleted stays gone, and no file is left over', async () => {
    const [folder, next] = [newFolder(), random(Number(process.env.COLDPACK_SEED ?? 1))];
    const life = async (first, version) => {
      const { child, ask, kill } = startPeer(folder);
      let last = await ask('churn', first, version);
      child.on('message', (message) => (last = message));
      await setTimeout(next() * 40).then(kill);
      const cache = cacheIn(folder);
      for (let key = first; key < first + 12; key++) {
        const value = await cache.fetch(key);
        // The round after the last that was reported may have been done in part.
        const [isGone, isGoing] = [0, 1].map((ahead) => (key + last.flushed + ahead) % 5 < 2);
        if (!value) expect(isGone || isGoing).toBe(true);
        else
          assert.deepEqual(
            value,
            valueFor(key, value.version === last.flushed && !isGone ? last.flushed : last.flushed + 1),
          );
      }
      await cache.tier.close();
      expect([...last.errors, ...cache.errors]).toEqual([]);
    };
    for (let i = 0; i < 12; i++) await Promise.all([0, 12].map((first) => life(first, 10_000 * i)));
    await store(cacheIn(folder), 'k', 1);
    expect(blobFiles(folder).sort()).toEqual(filesInIndex(folder).sort());
  });

  test('a process that is killed while it loads delays others only by loadWait', async () => {
    const folder = newFolder();
    const { ask, kill } = startPeer(folder);
    await ask('hang', 'k');
    const fetched = cacheIn(folder, { loadWait: 300 }).fetch('k', () => 'taken over');
    await kill();
    expect(await fetched).toBe('taken over');
  });

  test('a process ends by itself with its tier open, or by process.exit in the middle of writes', async () => {
    const folder = newFolder();
    const idle = startPeer(folder);
    await idle.ask('put', 1, 1);
    idle.child.disconnect();
    expect(await once(idle.child, 'exit')).toEqual([0, null]);
    for (let i = 0; i < 5; i++) {
      const { child, ask, exited } = startPeer(folder);
      await ask('get', 1);
      child.send(['exitInWork']);
      expect(await exited).toEqual([0, null]);
    }
  });

  test('four processes that start together on a new folder and fill it meet no error, and keep it within bounds', async () => {
    const folder = newFolder();
    const peers = [0, 1, 2, 3].map(() => startPeer(folder, '1MB'));
    const lasts = peers.map(({ child }, i) => {
      child.send(['churn', 12 * i, 0, 40]);
      return new Promise((done) => child.on('message', (message) => 'flushed' in message || done(message.errors)));
    });
    expect((await Promise.all(lasts)).flat()).toEqual([]);
    expect(listing(folder).reduce((sum, [, { size }]) => sum + size, 0)).toBeLessThan(1_250_000);
  });

  test.skipIf(!findProgram('prlimit'))(
    'that is full, writes are onError, no older value is served, and it heals',
    async () => {
      const folder = newFolder();
      const { child, ask } = startPeer(folder);
      const limit = (bytes) => execFileSync('prlimit', [`--pid=${child.pid}`, `--fsize=${bytes}:`]);
      for (const key of [1, 2, 3]) await ask('put', key, 1);
      limit(1000);
      for (const key of [1, 2])
        expect((await ask('put', key, 2)).errors).toContainEqual(expect.stringMatching(/EFBIG|I\/O|full/));
      expect([await ask('get', 1), await ask('get', 2), await ask('get', 3)].map(({ result }) => result)).toEqual([
        undefined,
        undefined,
        1,
      ]);
      limit('unlimited');
      await eventually(() => query(folder, 'SELECT name FROM entries').length).toBe(1);
      await ask('put', 1, 3);
      expect((await ask('get', 1)).result).toBe(3);
      expect(blobFiles(folder).length).toBe(2);
    },
  );

  test.skipIf(!findProgram('prlimit')).each([2000, 400_000])(
    'that has no room left after values of %i bytes, a delete still lands, and then writes do',
    async (length) => {
      const folder = newFolder();
      const { ask } = startPeer(folder, '64MiB', withLittleRoom(folder, 300));
      await ask('put', 1, 1);
      expect((await ask('fillUp', length)).errors.join()).toMatch(/ENOSPC|is full|EFBIG|I\/O/);
      expect((await ask('drop', 1)).isFlushed).toBe(true);
      await eventually(async () => (await ask('drop', 1)).errors).toEqual([]);
      await eventually(() => ask('get', 1)).toEqual({ errors: [], isFlushed: true });
      await eventually(() => ask('put', 2, 1).then(() => ask('get', 2))).toMatchObject({ result: 1, errors: [] });
    },
  );

  test('a delete that found the queue full lands before the process ends by itself', async () => {
    const folder = newFolder();
    const { child, ask } = startPeer(folder, '1GiB');
    await ask('put', 1, 1);
    child.send(['deleteBehindMuch', 1]);
    await once(child, 'exit');
    expect(await cacheIn(folder, { maxBytes: '1GiB' }).fetch(1)).toBeUndefined();
  });

  test.each(['clock = 1 << 60', 'fileBytes = 1 << 40', 'fileBytes = -1'])('an index with %s heals', async (change) => {
    const folder = newFolder();
    const cache = cacheIn(folder);
    await fill(cache, 8);
    query(folder, `UPDATE state SET ${change} RETURNING 1`);
    await eventually(() => fill(cache, 8).then(() => readAll(cache, 8))).toBe(8);
    expect(cache.errors.join()).toMatch(/starts again empty/);
  });

  test('that is read-only, it is read, onError hears once, and it heals', async () => {
    const folder = newFolder();
    const [first, isRoot] = [cacheIn(folder), process.getuid() === 0];
    await fill(first, 4);
    await first.tier.close();
    const setModes = (file, directory) => {
      for (const [name, stat] of listing(dirname(folder)))
        chmodSync(`${dirname(folder)}/${name}`, stat.isFile() ? file : directory);
    };
    // Another folder at first, so that the thread has loaded SQLite before it loses its rights.
    const [link, other] = [`${dirname(folder)}/link`, `${dirname(folder)}/other`];
    mkdirSync(other);
    symlinkSync(other, link);
    const { ask } = startPeer(link);
    await ask('get', 0);
    chmodSync(dirname(folder), 0o755);
    setModes(0o444, 0o555);
    if (isRoot) await ask('become', 65534);
    symlinkSync(folder, `${link}-new`);
    renameSync(`${link}-new`, link);
    await eventually(async () => (await ask('get', 3)).result).toBe(1);
    const answers = [];
    const resultOf = async (...call) => answers[answers.push(await ask(...call)) - 1].result;
    expect(await resultOf('put', 1, 2)).toBe(true);
    expect(await resultOf('load', 100)).toBe(100);
    expect(await resultOf('put', 2, 2)).toBe(true);
    expect(await resultOf('get', 1)).toBeUndefined();
    await setTimeout(1600);
    expect(await resultOf('load', 101)).toBe(101);
    expect(await resultOf('get', 3)).toBe(1);
    expect((await ask('heard')).result.filter((message) => /readonly/.test(message))).toHaveLength(1);
    expect(answers.flatMap(({ errors }) => errors).filter((message) => !/readonly/.test(message))).toEqual([]);
    if (isRoot) await ask('become', 0);
    setModes(0o600, 0o700);
    await eventually(() => ask('put', 3, 2).then(() => ask('get', 3))).toMatchObject({ result: 2 });
    expect((await ask('get', 1)).result).toBeUndefined();
  });

  test('a folder that is removed while in use is made again, and its processes go on sharing', async () => {
    const folder = newFolder();
    const [{ ask }, cache] = [startPeer(folder), cacheIn(folder)];
    await ask('put', 1, 1);
    await cache.fetch(1);
    rmSync(folder, { recursive: true, maxRetries: 10 });
    await eventually(() => cache.errors).not.toEqual([]);
    await eventually(() => cache.size).toBe(0);
    await eventually(() =>
      ask('put', 1, 2)
        .then(() => cache.fetch(1))
        .then((value) => value?.version),
    ).toBe(2);
    await store(cache, 1, valueFor(1, 3));
    expect((await ask('get', 1)).result).toBe(3);
  });

  test.each([
    ['are missing', (paths) => rmSync(dirname(paths[0]), { recursive: true })],
    ['cannot be opened', (paths) => paths.map((path) => [rmSync(path), symlinkSync(path, path)])],
    ['are cut short', (paths) => paths.map((path) => truncateSync(path, 1000))],
    ['have other bytes', (paths) => paths.map((path) => writeFileSync(path, readFileSync(path).fill(7, 500, 600)))],
    [
      'have changed places',
      (paths) => paths.map((path) => readFileSync(path)).map((bytes, i) => writeFileSync(paths.at(i - 1), bytes)),
    ],
  ])('files that %s are onError and misses, and are loaded anew', async (_name, damage) => {
    const folder = newFolder();
    const cache = cacheIn(folder);
    await fill(cache, 8);
    damage(blobFiles(folder));
    expect(await readAll(cache, 8)).toBe(4);
    expect(cache.errors.length).toBe(4);
    for (let key = 0; key < 8; key++) await cache.fetch(key, () => valueFor(key, 1));
    await cache.flush();
    cache.errors.length = 0;
    expect(await readAll(cache, 8)).toBe(8);
    expect(cache.errors.length).toBe(0);
  });

  test("a row that has another's blob, or has lost its expiry or its tags, is a miss", async () => {
    const folder = newFolder();
    const cache = cacheIn(folder);
    for (const key of [0, 2, 4, 6]) cache.set(key, valueFor(key, 1), { ttl: 600_000, tags: ['t'] });
    await cache.flush();
    const index = openIndex(folder);
    index.exec(`UPDATE entries SET blob = (SELECT blob FROM entries WHERE name = '6') WHERE name = '0';
      UPDATE entries SET expires = NULL WHERE name = '2'; UPDATE entries SET tags = NULL WHERE name = '4'`);
    index.close();
    expect(await readAll(cache, 8)).toBe(1);
    expect(cache.errors.length).toBe(3);
  });

  test('an index with damage anywhere gives whole values or misses, and heals', async () => {
    const [folder, next] = [newFolder(), random(Number(process.env.COLDPACK_SEED ?? 1))];
    const first = cacheIn(folder);
    await fill(first, 60);
    await first.tier.close();
    const whole = readFileSync(`${folder}/coldpack.sqlite`);
    let reports = 0;
    for (let at = 0; at < whole.length; at += 4096) {
      const copy = newFolder();
      cpSync(folder, copy, { recursive: true });
      const start = at + (next() < 0.6 ? 0 : Math.floor(next() * 3800));
      writeFileSync(`${copy}/coldpack.sqlite`, Buffer.from(whole).fill(noise(200, at + 1), start, start + 200));
      const cache = cacheIn(copy);
      await readAll(cache, 60);
      await eventually(() => fill(cache, 60).then(() => readAll(cache, 60))).toBe(60);
      await cache.tier.close();
      reports += Math.sign(cache.errors.length);
    }
    expect(reports).toBeGreaterThan(5);
  });

  test.each(['', '-wal', '-shm'])('coldpack.sqlite%s may be overwritten or removed under a process', async (suffix) => {
    const folder = newFolder();
    const { ask } = startPeer(folder);
    for (const damage of [(path) => writeFileSync(path, noise(100)), rmSync]) {
      await ask('put', 1, 1);
      damage(`${folder}/coldpack.sqlite${suffix}`);
      expect([1, undefined]).toContain((await ask('get', 1)).result);
      const other = cacheIn(folder);
      await eventually(() =>
        ask('put', 3, 2)
          .then(() => other.fetch(3))
          .then((value) => value?.version),
      ).toBe(2);
      other.delete(3);
      await other.tier.close();
    }
  });
});

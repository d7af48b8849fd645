import { existsSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { TieredCache } from 'coldpack';
import { diskTier } from 'coldpack/disk';
import { describe, expect, onTestFinished, test } from 'vitest';
import { listing } from '../adapters/disk-setup.js';
import { collect, noise } from '../support/data.js';
import { hasSqlite } from '../support/needs.js';
import { coldpack, errorOf, folderWith, jsonOf } from './command.js';

const NASTY_KEY = 'a\u001b[2J\n\u009b\u202e';

function fill(cache) {
  cache.set('large', noise(100_000), { tags: ['big', 'both'] });
  cache.set(7, 'small', { tags: ['both'], ttl: '1h' });
  cache.set(NASTY_KEY, 1);
  return cache;
}

const dumpOf = async (cache) => `${folderWith({ dump: await collect(cache.dump()) })}/dump`;

describe('a dump', () => {
  test('is summed up by version and by tag', async () => {
    const summary = jsonOf('inspect', await dumpOf(fill(new TieredCache({ maxBytes: '1MiB', version: 'v2' }))));
    expect(summary).toMatchObject({
      entries: 3,
      versions: [{ name: 'v2', entries: 3 }],
      tags: [
        { name: 'both', entries: 2 },
        { name: 'big', entries: 1 },
      ],
      tagsAreExact: true,
    });
  });

  test('has its keys escaped for the terminal, and exact in JSON', async () => {
    const cache = fill(new TieredCache({ maxBytes: '1MiB' }));
    cache.set(1n, 1);
    const dump = await dumpOf(cache);
    expect(coldpack('inspect', dump, '--keys').stdout).toContain('\n"a\\u001b[2J\\n\\u009b\\u202e"  ');
    expect(jsonOf('inspect', dump, '--keys').keys.map(({ key }) => key)).toEqual(['1', NASTY_KEY, 7, 'large']);
  });

  test('has its expiries told by the time of day, whatever clock wrote it', async () => {
    const dump = await dumpOf(fill(new TieredCache({ maxBytes: '1MiB', now: () => 5 })));
    const { expires } = jsonOf('inspect', dump, '--keys').keys.find(({ key }) => key === 7);
    expect((Date.parse(expires) - Date.now()) / 3_600_000).toBeCloseTo(1, 1);
  });

  test('with no entries lists none', async () => {
    const dump = await dumpOf(new TieredCache({ maxBytes: '1MiB' }));
    expect(jsonOf('inspect', dump, '--keys')).toMatchObject({ keys: [], entries: 0 });
  });

  test('with too many tags to count still has its largest found', async () => {
    const cache = new TieredCache({ maxBytes: '128MiB' });
    for (let i = 0; i < 5000; i++) cache.set(i, i, { tags: ['all', String(i).padEnd(4000)] });
    const { tags, tagsAreExact } = jsonOf('inspect', await dumpOf(cache));
    expect(tags[0]).toMatchObject({ name: 'all', entries: 5000 });
    expect(tagsAreExact).toBe(false);
  });

  test('that is cut, or is none, is an error', async () => {
    const cut = (await collect(fill(new TieredCache({ maxBytes: '1MiB' })).dump())).subarray(0, -9);
    const folder = folderWith({ cut, text: 'some other file' });
    expect(errorOf('inspect', `${folder}/cut`)).toContain('/cut: the dump is cut short');
    expect(errorOf('inspect', `${folder}/text`)).toContain('/text: this is not a coldpack dump');
  });
});

describe.runIf(hasSqlite)('a folder', () => {
  async function service(folder = folderWith(), version = 'v1') {
    const shared = diskTier(folder, { maxBytes: '64MiB' });
    onTestFinished(() => shared.close());
    const cache = fill(new TieredCache({ maxBytes: '8MiB', shared, version }));
    await cache.flush();
    return { folder, shared, cache };
  }

  const contentsOf = (folder) =>
    listing(folder).map(([name, stats]) => [
      name,
      stats.mtimeMs,
      stats.isFile() && readFileSync(`${folder}/${name}`, 'hex'),
    ]);

  test('in use is summed up as the tier counts it', async () => {
    const { folder, shared } = await service();
    const { cache } = await service(folder, 'v2');
    for (let i = 100; i < 300; i++) cache.set(i, i);
    await cache.flush();
    expect(jsonOf('inspect', folder)).toMatchObject({
      ...(await shared.stats()),
      versions: [{ name: 'v2', entries: 203 }],
    });
  });

  test.each([[[]], [['-shm']], [['-shm', '-wal']]])('is not changed by inspect, with %j missing', async (missing) => {
    const { folder, shared } = await service();
    await shared.close();
    for (const suffix of missing) rmSync(`${folder}/coldpack.sqlite${suffix}`);
    const before = contentsOf(folder);
    expect(coldpack('inspect', folder).stdout).toMatch(/: 3 entries in .*\n\nversion .*\n"v1" +3 /);
    expect(contentsOf(folder)).toEqual(before);
  });

  test('has a missing blob reported', async () => {
    const { folder } = await service();
    rmSync(`${folder}/coldpack-blobs/1.blob`);
    expect(coldpack('inspect', folder).stdout).toContain('1 blob is missing or damaged');
  });

  test('is cleared of a tag, and then of all, under a running service', async () => {
    const { folder, cache } = await service();
    expect(jsonOf('clear', folder, '--tag', 'big', '--tag', 'none')).toEqual({ deleted: 1 });
    expect(await cache.fetch('large')).toBeUndefined();
    expect(await cache.fetch(7)).toBe('small');
    expect(coldpack('clear', folder).stdout).toBe('Deleted 2 entries.\n');
    expect(await cache.fetch(7)).toBeUndefined();
    expect(readdirSync(`${folder}/coldpack-blobs`)).toEqual([]);
  });

  describe.each(['inspect', 'clear'])('that is no cache is an error for %s', (command) => {
    test('and is not created', () => {
      const path = `${folderWith()}/missing`;
      expect(errorOf(command, path)).toContain('does not exist');
      expect(existsSync(path)).toBe(false);
    });

    test.each([
      [{ 'notes.txt': 'mine' }, 'it has no coldpack.sqlite'],
      [{ 'coldpack.sqlite': '' }, 'is empty'],
      [{ 'coldpack.sqlite': 'text '.repeat(100) }, 'not a database'],
    ])('and is left alone: %#', (files, message) => {
      const folder = folderWith(files);
      const before = contentsOf(folder);
      expect(errorOf(command, folder)).toContain(message);
      expect(contentsOf(folder)).toEqual(before);
    });
  });
});

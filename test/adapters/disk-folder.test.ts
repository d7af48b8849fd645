// A folder as people name it, copy it and share it, and what it keeps.
import { chownSync, existsSync, mkdirSync, readdirSync } from 'node:fs';
import { cp } from 'node:fs/promises';
import { dirname } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';
import { diskTier } from 'coldpack/disk';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { noise } from '../support/data.js';
import { cacheIn, hasSqlite, listing, newFolder, query } from './disk-setup.js';
import { startPeer } from './peers.js';
import { eventually, store } from './shared-setup.js';

describe.skipIf(!hasSqlite)('a folder', () => {
  test('may be named from the home folder, or by a URL', async () => {
    const folder = `${newFolder()} é`;
    vi.stubEnv('HOME', dirname(folder));
    onTestFinished(() => vi.unstubAllEnvs());
    await store(cacheIn('~/cache é'), 'k', 1);
    for (const path of [folder, pathToFileURL(folder), pathToFileURL(folder).href])
      expect(await cacheIn(path).fetch('k')).toBe(1);
    expect(() => cacheIn('~other/cache')).toThrow(/"~other\/cache" is ambiguous/);
  });

  test('has stats, with or without a cache, which do not make it', async () => {
    const folder = newFolder();
    const stats = () => diskTier(folder, { maxBytes: '64MiB' }).stats();
    expect(await stats()).toEqual({ entries: 0, bytes: 0 });
    expect(existsSync(folder)).toBe(false);
    const cache = cacheIn(folder);
    for (const key of [1, 2, 3]) cache.set(key, noise(100_000), { ttl: key === 3 ? 1 : Infinity });
    await cache.flush();
    await eventually(() => cache.tier.stats()).toEqual({
      entries: 2,
      bytes: expect.toSatisfy((n) => n > 2e5 && n < 3e5),
    });
    await cache.tier.close();
    for (const found of [await stats(), await cache.tier.stats()]) expect(found.entries).toBe(2);
  });

  test.each(['its own', "another's"])(
    'keeps what is served from memory while %s one-off keys fill it',
    async (whose) => {
      const [folder, keys] = [newFolder(), [...Array(20).keys()]];
      const cache = cacheIn(folder, { maxBytes: '2MB' });
      const filler = whose === 'its own' ? cache : cacheIn(folder, { maxBytes: '2MB' });
      for (let i = 0; i < 100; i++) {
        for (const key of keys) await cache.fetch(key, () => noise(2000, key));
        await store(filler, `once ${i}`, noise(50_000));
        if (filler !== cache && i % 20 === 19) await setTimeout(1200);
      }
      await cache.tier.close();
      const restarted = cacheIn(folder, { maxBytes: '2MB' });
      expect((await Promise.all(keys.map((key) => restarted.fetch(key)))).filter(Boolean)).toHaveLength(20);
      expect(await restarted.fetch('once 0')).toBeUndefined();
    },
  );

  test.runIf(process.getuid() === 0)("gives its owner the files that root's script makes", async () => {
    const folder = newFolder();
    mkdirSync(folder);
    chownSync(folder, 65534, 65534);
    const cache = cacheIn(folder);
    const owners = () => new Set(listing(folder).flatMap(([, { uid, gid }]) => [uid, gid]));
    await store(cache, 'k', noise(100_000));
    expect(owners()).toEqual(new Set([65534]));
    await cache.tier.close();
    expect(owners()).toEqual(new Set([65534]));
  });

  test('stays whole when the process that has it open copies it, and another comes and goes', async () => {
    const [folder, copy] = [newFolder(), newFolder()];
    const cache = cacheIn(folder);
    await store(cache, 'k', noise(100_000));
    await cp(folder, copy, { recursive: true });
    const { ask, child, exited } = startPeer(folder);
    await ask('put', 1, 1);
    child.send(['close']);
    await exited;
    await store(cache, 'later', 1);
    expect(query(folder, 'SELECT name FROM entries')).toHaveLength(3);
    expect(cache.errors).toEqual([]);
    expect((await cacheIn(copy).fetch('k')).length).toBe(100_000);
  });

  test('keeps its entries among thousands of loads that never end', async () => {
    const folder = newFolder();
    const cache = cacheIn(folder, { maxBytes: '1MB' });
    for (let key = 0; key < 10; key++) await store(cache, key, noise(50_000));
    for (let i = 0; i < 4000; i++) cache.fetch(`${i}`.padEnd(300), () => new Promise(() => {}));
    await eventually(() => cache.stats().loads).toBe(4000);
    expect(listing(folder).reduce((sum, [, { size }]) => sum + size, 0)).toBeLessThan(1_250_000);
    expect(readdirSync(`${folder}/coldpack-blobs`)).toHaveLength(10);
  });

  test('deletes a tag among entries that have megabytes of tags', async () => {
    const folder = newFolder();
    const cache = cacheIn(folder, { maxBytes: '1GiB' });
    const tags = Array.from({ length: 256 }, (_, i) => `${i}`.padEnd(4096));
    for (let key = 0; key < 12; key++) await cache.setAsync(key, key, { tags });
    await cache.flush();
    cache.deleteTag(tags[7]);
    await cache.flush();
    expect(await cache.tier.stats()).toMatchObject({ entries: 0 });
    expect(cache.errors).toEqual([]);
  });
});

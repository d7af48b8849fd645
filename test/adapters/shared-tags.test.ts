// Tags across the caches of every shared tier.
import { setTimeout } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { photo, record } from '../support/data.js';
import { eventually, startLoad } from './shared-setup.js';
import { onEachTier } from './tiers.js';

async function deleteTag(cache, tag) {
  const count = cache.deleteTag(tag);
  await cache.flush();
  return count;
}

onEachTier(
  ({ create, count, isEmpty }) => {
    test('a cache that has never seen the entries deletes them, in the tier and in every cache', async () => {
      const [writer, reader, stranger] = [create(), create(), create()];
      const odd = ['', '{slot}', '\ud800', 'a\0b', 'x'.repeat(4096)];
      for (let i = 0; i < 600; i++) writer.set(i, record(i), { tags: [`user ${i % 2}`, `own ${i}`] });
      for (const tag of odd) await writer.fetch(`odd ${tag}`, () => photo(100, 100), { tags: [tag] });
      writer.set('untagged', 1);
      await writer.flush();
      for (const key of writer.keys()) await reader.fetch(key);
      reader.demote();
      await eventually(() =>
        Promise.all([...writer.keys()].map((key) => reader.fetch(key))).then(() => reader.size),
      ).toBe(606);

      for (const tag of ['user 0', ...odd, '\ud801', 'unknown']) expect(await deleteTag(stranger, tag)).toBe(0);
      await eventually(() => [writer.size, reader.size]).toEqual([301, 301]);
      expect(await count()).toBe(301);
      expect(await stranger.fetch(0)).toBeUndefined();
      expect(await stranger.fetch(1)).toEqual(record(1));
      expect([...writer.errors, ...reader.errors, ...stranger.errors]).toEqual([]);
    });

    test('a new value has only its own tags, and nothing is kept for a tag once its entries have gone', async () => {
      const [a, b] = [create(), create()];
      for (const key of ['replaced', 'deleted', 'by another tag']) a.set(key, 1, { tags: ['old', `also ${key}`] });
      a.set('expired', 1, { tags: ['brief'], ttl: 200 });
      await a.flush();
      b.set('replaced', 2, { tags: ['new'] });
      b.delete('deleted');
      await deleteTag(b, 'also by another tag');
      await deleteTag(b, 'also replaced');
      expect(await create().fetch('replaced')).toBe(2);
      b.delete('replaced');
      await b.flush();
      await setTimeout(250);
      await create().fetch('expired');
      await eventually(isEmpty).toBe(true);
    });

    test("a cache's own changes keep their order, with no flush between", async () => {
      const cache = create();
      cache.set('before', 1, { tags: ['t'] });
      cache.setAsync('waiting', photo(600, 600), { tags: ['t'] });
      expect(cache.deleteTag('t')).toBe(2);
      cache.set('after', 2, { tags: ['t'] });
      await cache.flush();
      const other = create();
      expect(await Promise.all(['before', 'waiting', 'after'].map((key) => other.fetch(key)))).toEqual([
        undefined,
        undefined,
        2,
      ]);
    });

    test('a fetch straight after deleteTag does not bring the value back', async () => {
      const cache = create();
      for (let i = 0; i < 1500; i++) await cache.setAsync(i, 'old', { tags: ['t'] });
      await cache.flush();
      cache.deleteTag('t');
      const keys = Array.from({ length: 100 }, (_, i) => 15 * i);
      expect(new Set(await Promise.all(keys.map((key) => cache.fetch(key, () => 'new'))))).toEqual(new Set(['new']));
    });

    test.each(['heard', 'not heard yet'])(
      'a load under way is not kept if its tag is deleted, and that is %s',
      async (when) => {
        const [slow, other] = [create(), create()];
        const tags = (value) => [value];
        const loads = [await startLoad(slow, 1, { tags }), await startLoad(slow, 2, { tags })];
        await other.fetch('connected');
        other.deleteTag('deleted');
        if (when === 'heard') await other.flush().then(() => setTimeout(300));
        else await other.flush();
        loads[0].resolve('deleted');
        loads[1].resolve('spared');
        expect(await Promise.all(loads.map(({ fetched }) => fetched))).toEqual(['deleted', 'spared']);
        await slow.flush();
        expect(await other.fetch(1)).toBeUndefined();
        expect(await other.fetch(2)).toBe('spared');
        await eventually(() => [slow.get(1), slow.get(2)]).toEqual([undefined, 'spared']);
        expect(
          await other
            .fetch(1, () => 'deleted', { tags })
            .then(() => other.flush())
            .then(() => slow.fetch(1)),
        ).toBe('deleted');
      },
    );

    test('the most tags of the greatest length go through, and a refusal changes nothing', async () => {
      const [a, b] = [create({}, { maxBytes: '32MiB' }), create({}, { maxBytes: '32MiB' })];
      const tags = Array.from({ length: 1024 }, (_, i) => `${i}`.padEnd(i % 8 ? 256 : 4096, '.'));
      a.set('k', 'v', { tags });
      expect(() => a.set('k', 'other', { tags: [...tags, 'one more'] })).toThrow(/1025 tags/);
      await a.flush();
      expect(await b.fetch('k')).toBe('v');
      expect(await deleteTag(b, tags[1000])).toBe(1);
      expect([...a.errors, ...b.errors]).toEqual([]);
      expect(await isEmpty()).toBe(true);
    });

    test('under writes, loads and deletions from three caches, no read gives a value from before a flushed deletion', async () => {
      const caches = [create(), create(), create()];
      const [versions, floors, stale] = [[0, 0, 0], [0, 0, 0], []];
      const load = (key) => setTimeout(key % 3, versions[key % 3]);
      const read = async (cache, lane) => {
        for (let i = 0; i < 300; i++) {
          const [key, floor] = [(7 * i + lane) % 12, floors[(7 * i + lane) % 3]];
          // Its own copy may be older until it hears, so this asks the tier.
          if (lane === 0) cache.clear({ local: true });
          const version = await cache.fetch(key, load, { tags: [`${key % 3}`, 'all'] });
          if (lane === 0 && version < floor) stale.push({ key, version, floor });
        }
      };
      const change = async () => {
        for (let i = 0; i < 60; i++) {
          const version = ++versions[i % 3];
          await deleteTag(caches[2], `${i % 3}`);
          floors[i % 3] = version;
          await setTimeout(2);
        }
      };
      await Promise.all([read(caches[0], 0), read(caches[1], 1), read(caches[1], 2), read(caches[2], 3), change()]);
      for (const cache of caches) await cache.flush();
      const old = () => caches.flatMap((cache) => [...cache].filter(([key, version]) => version < versions[key % 3]));
      await eventually(old).toEqual([]);
      expect([...stale, ...caches.flatMap(({ errors }) => errors)]).toEqual([]);
    });
  },
  { withCluster: true },
);

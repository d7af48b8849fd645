// What clear, deleteWhere, version, ttl and dumps mean on every shared tier.
import { setTimeout } from 'node:timers/promises';
import { createCache } from 'cache-manager';
import { KeyvColdpack } from 'coldpack/keyv';
import driver from 'coldpack/unstorage';
import Keyv from 'keyv';
import { createStorage } from 'unstorage';
import { expect, test } from 'vitest';
import { photo } from '../support/data.js';
import { eventually, startLoad, store } from './shared-setup.js';
import { onEachTier } from './tiers.js';

const fetchAll = (cache, keys) => Promise.all(keys.map((key) => cache.fetch(key)));

async function dumpOf(cache) {
  const chunks = [];
  for await (const chunk of cache.dump()) chunks.push(chunk);
  return chunks;
}

onEachTier(
  ({ create, count, isEmpty }) => {
    test('clear empties the tier and every cache on it, and spares what is set afterwards', async () => {
      const [a, b] = [create(), create()];
      for (let key = 0; key < 1500; key++)
        await a.setAsync(key, key % 500 ? key : photo(200, 200), { tags: [`${key % 7}`] });
      await a.flush();
      await b.fetch(1);
      const load = await startLoad(b, 'loading');
      a.set('queued', 1);
      a.clear();
      expect(await fetchAll(a, [1, 500, 'queued'])).toEqual([undefined, undefined, undefined]);
      await a.flush();
      expect(await isEmpty()).toBe(true);
      load.resolve('old');
      await load.fetched.then(() => b.flush());
      await eventually(() => b.size).toBe(0);
      a.clear();
      await store(a, 'later', 2);
      expect(a.get('later')).toBe(2);
      expect(await fetchAll(create(), ['loading', 'later'])).toEqual([undefined, 2]);
      expect([...a.errors, ...b.errors]).toEqual([]);
    });

    test('deleteWhere reaches keys that only the tier has, or only another cache', async () => {
      const [writer, deleter] = [create(), create()];
      const odd = ['', '\ud800', '*', -1.5, Number.NaN];
      for (const key of [...odd, ...Array(3000).keys()]) await writer.setAsync(key, 'old', { tags: ['t'] });
      await writer.flush();
      const [doomed, spared] = [await startLoad(writer, 5001), await startLoad(deleter, 5002)];
      await deleter.fetch(1);
      expect(deleter.deleteWhere((key) => odd.includes(key) || key % 2 === 1)).toBe(1);
      deleter.set(3, 'later');
      expect(await fetchAll(deleter, [1, 2999, 2])).toEqual([undefined, undefined, 'old']);
      await deleter.flush();
      expect(await count()).toBeLessThanOrEqual(1502);
      for (const load of [doomed, spared]) load.resolve('loaded');
      await Promise.all([doomed.fetched, spared.fetched]);
      await Promise.all([writer.flush(), deleter.flush()]);
      await eventually(() => writer.has(5)).toBe(false);
      expect(await fetchAll(writer, [...odd, 5001])).toEqual(Array(6).fill(undefined));
      expect(await fetchAll(writer, [3, 4, 5002])).toEqual(['later', 'old', 'loaded']);
      expect([...writer.errors, ...deleter.errors]).toEqual([]);
    });

    test("a key of the tier that deleteWhere's function throws at is deleted, and onError hears once", async () => {
      const [writer, deleter] = [create(), create()];
      for (const key of [1, 2, 'b']) await store(writer, key, key);
      deleter.deleteWhere((key) => key.startsWith('a'));
      await deleter.flush();
      expect(await fetchAll(deleter, [1, 2, 'b'])).toEqual([undefined, undefined, 'b']);
      expect(deleter.errors).toEqual([expect.stringMatching(/startsWith/)]);
    });

    test('the clear of Keyv, cache-manager and unstorage reaches the tier, in its own namespace alone', async () => {
      const open = () => {
        const cache = create();
        const keyv = (namespace) => new Keyv({ store: new KeyvColdpack(cache), namespace });
        const manager = createCache({ stores: [keyv('manager')] });
        return { cache, stores: [keyv('a'), manager, createStorage({ driver: driver({ cache }) }), keyv('ab')] };
      };
      const [first, second] = [open(), open()];
      for (const each of first.stores) await each.set('k', 'v');
      await store(first.cache, 'own', 1);
      for (const [i, each] of second.stores.entries()) {
        await each.clear();
        const found = await Promise.all(open().stores.map(async (other) => (await other.get('k')) === 'v'));
        expect(found).toEqual(first.stores.map((_, j) => j > i));
      }
      expect(await second.cache.fetch('own')).toBe(1);
    });

    test('200,000 deletes in one turn lose none', async () => {
      const [cache, keys] = [create(), [0, 70_000, 130_000, 199_999]];
      for (const key of keys) await store(cache, key, 'old');
      for (let key = 0; key < 200_000; key++) cache.delete(key);
      await cache.flush();
      expect(await count()).toBe(0);
    });

    test('a delete while close runs is applied, and a later one is reported', async () => {
      const [cache, keys] = [create(), [...Array(300).keys()]];
      for (const key of keys) cache.set(key, 'old');
      await cache.flush();
      let [deleted, isClosed] = [0, false];
      const closed = cache.tier.close().then(() => (isClosed = true));
      for (; !isClosed && cache.errors.length === 0 && deleted < 20; await setTimeout(2)) cache.delete(deleted++);
      await closed;
      const left = (await fetchAll(create(), keys.slice(0, deleted))).filter(Boolean);
      expect(left).toHaveLength(cache.errors.length);
      cache.delete(299);
      await eventually(() => cache.errors).toEqual([expect.stringMatching(/closed, so a delete has not reached/)]);
    });

    test('an entry of another version, or of none, is a miss, and deletes reach all versions', async () => {
      const [none, one, two] = [undefined, '1', '\ufeff1'].map((version) => create({}, { version }));
      await store(none, 'none', 0);
      one.set('one', photo(200, 200), { tags: ['t'] });
      await store(one, 'also one', 1);
      expect(await fetchAll(two, ['none', 'one'])).toEqual([undefined, undefined]);
      expect(await none.fetch('one')).toBeUndefined();
      expect((await create({}, { version: '1' }).fetch('one')).width).toBe(200);
      expect(await two.fetch('none', () => 2)).toBe(2);
      two.deleteTag('t');
      two.delete('also one');
      await two.flush();
      expect(await count()).toBe(1);
      expect(await create({}, { version: '\ufeff1' }).fetch('none')).toBe(2);
      expect([none, one, two].flatMap(({ errors }) => errors)).toEqual([]);
    });

    test.each([300, () => 300])(
      'a ttl of %s cuts the life of what is there, unless its own call gave it one',
      async (ttl) => {
        const writer = create();
        writer.set('own', 1, { ttl: Infinity });
        await store(writer, 'plain', 1);
        const reader = create({}, { ttl });
        expect(await fetchAll(reader, ['own', 'plain'])).toEqual([1, 1]);
        await reader.flush();
        await setTimeout(350);
        expect(await fetchAll(reader, ['own', 'plain'])).toEqual([1, undefined]);
      },
    );

    test('a dump brings back nothing that the tier has deleted or replaced since', async () => {
      const first = create();
      for (const key of ['deleted', 'replaced', 'kept']) await store(first, key, 'old');
      const dump = await dumpOf(first);
      first.delete('deleted');
      await store(first, 'replaced', 'new');
      const second = create();
      expect(await second.load(dump)).toBe(2);
      expect(Object.fromEntries(second)).toEqual({ replaced: 'new', kept: 'old' });
    });
  },
  { withCluster: true },
);

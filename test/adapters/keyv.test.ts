import keyvTestSuite, { keyvIteratorTests } from '@keyv/test-suite';
import { TieredCache } from 'coldpack';
import { KeyvColdpack } from 'coldpack/keyv';
import Keyv from 'keyv';
import * as vitest from 'vitest';
import { photo, same } from '../support/data.js';

const { describe, expect, test } = vitest;
const hasKeyv6 = Number.parseInt(process.versions.node, 10) >= 22;

describe('@keyv/test-suite', () => {
  const cache = new TieredCache({ maxBytes: '1MiB', hotRatio: 0.001 });
  keyvTestSuite(vitest, Keyv, () => new KeyvColdpack(cache));
  keyvIteratorTests(vitest, Keyv, () => new KeyvColdpack(cache));
});

test('clear beats a write that is still waiting', async () => {
  const store = new KeyvColdpack(new TieredCache({ maxBytes: '1MiB' }));
  store.set('k', photo(300, 300));
  await store.clear();
  expect(await store.has('k')).toBe(false);
});

for (const [version, load, binary] of [
  [5, () => import('keyv'), { serialize: undefined, deserialize: undefined }],
  [6, () => import('keyv6'), { serialization: false }],
]) {
  describe.skipIf(version === 6 && !hasKeyv6)(`Keyv ${version}`, () => {
    const create = async (cache, options) => new (await load()).Keyv({ store: new KeyvColdpack(cache), ...options });

    test("a ttl becomes the entry's expiry", async () => {
      const cache = new TieredCache({ maxBytes: '1MiB' });
      const keyv = await create(cache);
      await keyv.set('a', 1, 60000);
      await keyv.setMany([{ key: 'b', value: 2, ttl: 60000 }]);
      for (const key of cache.keys())
        expect(Math.abs(cache.info(key).expiresAt - Date.now() - 60000)).toBeLessThan(20000);
      expect(await keyv.getMany(['a', 'b', 'c'])).toEqual([1, 2, undefined]);
      expect([await keyv.has('a'), await keyv.delete('a'), await keyv.has('a')]).toEqual([true, true, false]);
    });

    test('with its JSON step off, binary stays binary', async () => {
      const cache = new TieredCache({ maxBytes: '1MiB', hotRatio: 0 });
      const keyv = await create(cache, binary);
      await keyv.set('k', photo(300, 300));
      const { data } = await keyv.get('k');
      expect([data.constructor, same(data, photo(300, 300).data)]).toEqual([Uint8Array, true]);
      expect(cache.stats().bytes.decoded).toBeLessThan(data.length + 2000);
    });

    test('clear and iterator keep to their namespace', async () => {
      const cache = new TieredCache({ maxBytes: '1MiB' });
      const [a, b] = [await create(cache, { namespace: 'a' }), await create(cache, { namespace: 'ab' })];
      cache.set('own', 0);
      await Promise.all([a.set('k', 1), b.set('k', 2)]);
      const seen = [];
      for await (const entry of b.iterator()) seen.push(entry);
      await a.clear();
      expect([seen, await a.get('k'), await b.get('k'), cache.get('own')]).toEqual([[['k', 2]], undefined, 2, 0]);
    });
  });
}

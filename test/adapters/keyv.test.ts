import keyvTestSuite, { keyvIteratorTests } from '@keyv/test-suite';
import { CACHE_MANAGER, CacheModule } from '@nestjs/cache-manager';
import { NestFactory } from '@nestjs/core';
import { createCache } from 'cache-manager';
import { Cacheable } from 'cacheable';
import { TieredCache } from 'coldpack';
import { KeyvColdpack } from 'coldpack/keyv';
import Keyv from 'keyv';
import * as vitest from 'vitest';
import { photo, same } from '../support/data.js';

const { describe, expect, test } = vitest;
const hasKeyv6 = Number.parseInt(process.versions.node, 10) >= 22;
const NO_JSON = { serialize: undefined, deserialize: undefined };

class Decimal {}

function watchedCache(options) {
  const errors = [];
  const cache = new TieredCache({ maxBytes: '8MiB', onError: (error) => errors.push(error.message), ...options });
  return { cache, errors };
}

describe('@keyv/test-suite', () => {
  const cache = new TieredCache({ maxBytes: '1MiB', hotRatio: 0.001 });
  keyvTestSuite(vitest, Keyv, () => new KeyvColdpack(cache));
  // One of these tests gives one store to two namespaces, which is refused. So each Keyv gets its own.
  class OwnStore extends Keyv {
    constructor(options) {
      super({ ...options, store: new KeyvColdpack(cache) });
    }
  }
  keyvIteratorTests(vitest, OwnStore, () => new KeyvColdpack(cache));
});

test('clear beats a write that is still waiting', async () => {
  const store = new KeyvColdpack(new TieredCache({ maxBytes: '1MiB' }));
  store.set('k', photo(300, 300));
  await store.clear();
  expect(await store.has('k')).toBe(false);
});

test('a write that fails spares a later one', async () => {
  const store = new KeyvColdpack(new TieredCache({ maxBytes: '1MiB' }));
  const [failed] = await Promise.allSettled([store.set('k', new Decimal()), store.set('k', 'later')]);
  expect([failed.status, await store.get('k')]).toEqual(['rejected', 'later']);
});

const breaks = () => {
  throw new Error('out of order');
};

test.each([
  ['a bad ttl', {}, 2, Number.NaN, /ttl/],
  [
    'a compressor that throws',
    { hotRatio: 0, compressor: { name: 'broken', compress: breaks, decompress: breaks } },
    'text '.repeat(1e5),
    undefined,
    /out of order/,
  ],
])('after %s, the older value is gone and onError has heard', async (_what, options, value, ttl, cause) => {
  const { cache, errors } = watchedCache(options);
  const store = new KeyvColdpack(cache);
  await store.set('k', 1);
  await expect(store.set('k', value, ttl)).rejects.toThrow(cause);
  expect([await store.get('k'), errors]).toEqual([undefined, [expect.stringMatching(cause)]]);
});

test("Keyv 5's hooks hear of a deleteMany", async () => {
  const keyv = new Keyv({ store: new KeyvColdpack(new TieredCache({ maxBytes: '1MiB' })) });
  const hook = vitest.vi.fn();
  keyv.hooks.addHandler('postDelete', hook);
  await keyv.deleteMany(['k']);
  expect(hook).toHaveBeenCalledOnce();
});

describe.each([
  ['cache-manager', (keyv) => createCache({ stores: [keyv] })],
  ['cacheable', (keyv) => new Cacheable({ primary: keyv })],
])('through %s', (_name, wrap) => {
  const create = (cache) => wrap(new Keyv({ store: new KeyvColdpack(cache), ...NO_JSON }));

  test('a value that cannot be stored takes the older one away, and onError hears', async () => {
    const { cache, errors } = watchedCache();
    const front = create(cache);
    await front.set('k', { price: null });
    await front.set('k', { price: new Decimal() });
    expect([await front.get('k'), errors]).toEqual([undefined, [expect.stringContaining('Decimal')]]);
  });

  test('binary stays binary', async () => {
    const front = create(new TieredCache({ maxBytes: '1MiB', hotRatio: 0 }));
    await front.set('k', { samples: Float32Array.of(1.5, 2) });
    expect(await front.get('k')).toStrictEqual({ samples: Float32Array.of(1.5, 2) });
  });
});

test("with the manual's recipe, Nest caches instances of the listed classes, and throws for others", async () => {
  class User {
    name = 'Ada';
  }
  const cache = new TieredCache({ maxBytes: '1MiB', hotRatio: 0, classes: [User] });
  const keyv = new Keyv({ store: new KeyvColdpack(cache), ...NO_JSON, throwOnErrors: true });
  const module = CacheModule.register({ stores: [keyv], namespace: 'users' });
  const app = await NestFactory.createApplicationContext(module, { logger: false });
  const manager = app.get(CACHE_MANAGER);
  await manager.set('k', new User());
  expect(await manager.get('k')).toStrictEqual(new User());
  await expect(manager.set('k', { price: new Decimal() })).rejects.toThrow(/price.*Decimal.*classes/);
  await app.close();
});

test('cacheable takes a bare store', async () => {
  const cache = new TieredCache({ maxBytes: '1MiB' });
  const cacheable = new Cacheable({ primary: new KeyvColdpack(cache) });
  await cacheable.setMany(['a', 'b'].map((key) => ({ key, value: { key } })));
  expect([await cacheable.deleteMany(['a']), await cacheable.get('b'), cache.size]).toEqual([true, { key: 'b' }, 1]);
});

for (const [version, load, binary] of [
  [5, () => import('keyv'), NO_JSON],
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

    test('values that cannot be stored take the older ones away, and both onError and Keyv hear', async () => {
      const { cache, errors } = watchedCache();
      const keyv = await create(cache, binary);
      const heard = vitest.vi.fn();
      keyv.on('error', heard);
      await keyv.setMany(['a', 'b', 'c'].map((key) => ({ key, value: { price: null } })));
      expect(await keyv.set('a', { price: new Decimal() })).toBe(false);
      await keyv.setMany([
        { key: 'b', value: () => {} },
        { key: 'c', value: 3 },
      ]);
      expect(await keyv.getMany(['a', 'b', 'c'])).toEqual([undefined, undefined, 3]);
      expect(errors).toEqual([expect.stringContaining('Decimal'), expect.stringContaining('function')]);
      expect(heard).toHaveBeenCalledTimes(2);
    });

    test.each([
      ['a', 'b'],
      ['a', undefined],
      [undefined, 'b'],
    ])('a store of the namespace %s is refused to a Keyv of %s, and goes on working', async (first, second) => {
      const { Keyv } = await load();
      const store = new KeyvColdpack(new TieredCache({ maxBytes: '1MiB' }));
      const keyv = new Keyv({ store, namespace: first });
      await keyv.set('k', 1);
      expect(() => new Keyv({ store, namespace: second })).toThrow('give each Keyv a new KeyvColdpack(cache)');
      expect(await keyv.get('k')).toBe(1);
    });

    test('a Keyv may change its own namespace', async () => {
      const store = new KeyvColdpack(new TieredCache({ maxBytes: '1MiB' })).on('error', () => {});
      const keyv = new (await load()).Keyv({ store, namespace: 'a' });
      await keyv.set('k', 1);
      keyv.namespace = 'b';
      expect(await keyv.get('k')).toBe(undefined);
    });

    test('deleteMany answers in the form of this version', async () => {
      const keyv = await create(new TieredCache({ maxBytes: '1MiB' }));
      await keyv.setMany(['a', 'b'].map((key) => ({ key, value: 1 })));
      const answers = [await keyv.deleteMany(['a']), await keyv.deleteMany(['a', 'b'])];
      expect(answers).toEqual(version === 5 ? [true, false] : [[true], [false, true]]);
    });

    test('a Keyv with no namespace keeps to its own keys, and no clear inflates anything', async () => {
      const cache = new TieredCache({ maxBytes: '1MiB', hotRatio: 0 });
      const [bare, named] = [await create(cache, { namespace: undefined }), await create(cache, { namespace: 'a' })];
      await Promise.all([bare.set('b::k', 1), named.set('k', 2)]);
      const seen = [];
      for await (const [, value] of bare.iterator()) seen.push(value);
      const { decodeMs } = cache.stats().codec;
      await bare.clear();
      const left = cache.size;
      await named.clear();
      expect([seen, left, cache.size, cache.stats().codec.decodeMs]).toEqual([[1], 1, 0, decodeMs]);
    });

    test('keys have the names that dumps and Redis already hold', async () => {
      const cache = new TieredCache({ maxBytes: '1MiB' });
      for (const namespace of [undefined, 'a:b']) await (await create(cache, { namespace })).set('k', 1);
      expect([...cache.keys()]).toEqual([version === 5 ? 'keyv:a%3Ab:a:b:k' : 'keyv::a:b::k', 'keyv::k']);
    });

    test('clear spares a namespace that starts with its own, and one that is yet to be used', async () => {
      const [first, cache] = [1, 2].map(() => new TieredCache({ maxBytes: '1MiB' }));
      await (await create(first, { namespace: 'a::b' })).set('k', 1);
      await cache.load(first.dump());
      const inner = await create(cache, { namespace: 'a::b' });
      for (const namespace of [undefined, 'a']) await (await create(cache, { namespace })).clear();
      expect(await inner.get('k')).toBe(1);
    });

    test('clear and iterator keep to their namespace', async () => {
      const cache = new TieredCache({ maxBytes: '1MiB' });
      const [a, b] = [await create(cache, { namespace: 'a' }), await create(cache, { namespace: 'ab' })];
      cache.set('own', 0);
      await Promise.all([a.set('k', 1), b.set('k', 2)]);
      const seen = [];
      for await (const entry of b.iterator()) seen.push(entry);
      await a.clear({ local: true });
      expect([seen, await a.get('k'), await b.get('k'), cache.get('own')]).toEqual([[['k', 2]], undefined, 2, 0]);
    });
  });
}

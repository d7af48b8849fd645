// Deletes in Redis: through outages and restarts, and beside other programs' keys.
import { text } from 'node:stream/consumers';
import { redisTier } from 'coldpack/redis';
import { beforeEach, describe, expect, test } from 'vitest';
import { startProcess } from './peers.js';
import {
  cacheOn,
  connect,
  connectToCluster,
  countOf,
  hasRedis,
  keysOf,
  LIBRARIES,
  startCluster,
  startServer,
} from './redis-setup.js';
import { eventually, startLoad, store } from './shared-setup.js';

describe.skipIf(!hasRedis)('in Redis', () => {
  let server;
  let admin;
  const create = (options) => cacheOn(connect(server, { retryStrategy: () => 20 }), options);

  beforeEach(async () => {
    server = await startServer();
    admin = connect(server, { retryStrategy: () => 20 });
  });

  test.each([undefined, {}, { prefix: undefined }])('a prefix is required: %j', (options) => {
    expect(() => redisTier(admin, options)).toThrow(/redisTier needs a prefix/);
  });

  test('while it is away, flush and close reject for a delete, and not for a write', async () => {
    const cache = create({ timeout: 200 });
    await eventually(() => store(cache, 'k', 'old').then(() => countOf(admin))).toBe(1);
    await server.kill();
    await store(cache, 'other', 1);
    cache.delete('k');
    await expect(cache.flush()).rejects.toThrow(/^a delete has not reached Redis/);
    await expect(cache.tier.close()).rejects.toThrow(/^a delete has not reached Redis/);
  });

  test('a delete just before process.exit is reported', async () => {
    const { child } = startProcess('redis', [server.port], { execArgv: [], silent: true });
    child.send(['deleteAndExit', 'k']);
    expect(await text(child.stdout)).toMatch(/the process has ended before a delete reached Redis/);
  });

  test.each([
    ['an older snapshot is cleared by a cache that has only heard of the later changes', false, undefined],
    ['a clean restart loses nothing', true, 'kept'],
  ])('%s', async (_name, isClean, kept) => {
    const [writer, listener] = [create(), create()];
    await listener.fetch('connected');
    for (const key of ['deleted', 'kept', 'last']) await store(writer, key, key);
    await admin.save();
    writer.delete('deleted');
    await writer.tier.close();
    await listener.fetch('last');
    await admin.publish('coldpack:changes', `cp1:${'0'.repeat(24)}-s:last`);
    await eventually(() => listener.has('last')).toBe(false);
    if (isClean) await admin.save();
    await server.kill();
    await server.start();
    await eventually(async () => {
      expect(await listener.fetch('deleted')).toBeUndefined();
      return store(listener, 'up', 1).then(() => admin.exists('coldpack:s:up'));
    }).toBe(1);
    const reader = create();
    expect(await reader.fetch('deleted')).toBeUndefined();
    expect(await reader.fetch('kept')).toEqual(kept);
    expect(/has lost changes/.test(listener.errors)).toBe(!isClean);
  });

  test.each(LIBRARIES)(
    "with %s, clear touches no other program's key, on a server or a cluster",
    async (_name, library) => {
      const nodes = await startCluster();
      const options = { keyPrefix: 'app[1]:', enableAutoPipelining: true };
      const setups = [
        [connect(server, options, library), admin, [admin]],
        [connectToCluster(nodes, options, library), connectToCluster(nodes), nodes.map((node) => node.admin)],
      ];
      for (const [client, other, admins] of setups) {
        const keys = async () => (await Promise.all(admins.map(keysOf))).flat().sort();
        await store(cacheOn(client, { prefix: 'ab:' }), 'k', 1);
        for (const name of ['app[1]:a*:s:theirs', 'app[1]:a*:j:{', 'app1:ab:s:k']) await other.set(name, 'theirs');
        await other.hset('app[1]:a*:n:1000', 'field', 1);
        await other.zadd('app[1]:a*:t:s:theirs', 1, 'member');
        const [before, cache] = [await keys(), cacheOn(client, { prefix: 'a*:' })];
        for (const clear of [() => cache.clear(), () => cache.deleteWhere(() => true)]) {
          for (let key = 0; key < 50; key++) cache.set(key, key, { tags: [`${key % 5}`] });
          await cache.flush();
          clear();
          await cache.flush();
          expect(await keys()).toEqual(before);
        }
        expect(cache.errors).toEqual([]);
      }
    },
  );

  test('every key has an expiry, and an entry that has none still has none for the cache', async () => {
    const cache = create();
    cache.set('k', 1, { tags: ['t'] });
    await startLoad(cache, 'loading');
    await store(cache, 'old', 1);
    await admin.persist('coldpack:s:old');
    const reader = create();
    for (const key of ['k', 'old'])
      expect(await reader.fetch(key).then(() => reader.info(key))).toMatchObject({ expiresAt: undefined });
    expect(await admin.info('keyspace')).toMatch(/keys=5,expires=5,/);
  });

  test('a burst of writes with 64 tags each goes through, and so does a burst of their reads', async () => {
    const [writer, reader, keys] = [create({ timeout: 500 }), create({ timeout: 500 }), [...Array(500).keys()]];
    for (const cache of [writer, reader])
      await eventually(() => store(cache, 'up', 1).then(() => cache.errors.splice(0))).toEqual([]);
    for (const key of keys) writer.set(key, key, { tags: Array.from({ length: 64 }, (_, i) => `${key + i}`) });
    await writer.flush();
    expect(await Promise.all(keys.map((key) => reader.fetch(key)))).toEqual(keys);
    expect([...writer.errors, ...reader.errors]).toEqual([]);
  });
});

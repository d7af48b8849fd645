import { readFileSync } from 'node:fs';
import { createClient as createClient5 } from '@keyv/redis';
import { redisTier } from 'coldpack/redis';
import { createClient, createClientPool, createCluster, createSentinel, RESP_TYPES } from 'redis';
import { describe, expect, test } from 'vitest';
import { ROOT } from '../support/data.js';
import {
  cacheOn,
  connect,
  connectNodeRedis,
  connectToCluster,
  countOf,
  hasRedis,
  LIBRARIES,
  overhear,
  startCluster,
  startServer,
} from './redis-setup.js';
import { eventually, expectSharing, store } from './shared-setup.js';

const ACL = /^ACL SETUSER .*/m.exec(readFileSync(`${ROOT}docs/redis.md`, 'utf8'))[0].split(' ');
const USER = { username: ACL[2], password: ACL.find((word) => word.startsWith('>')).slice(1) };

/** Runs every branch of the scripts that a healthy server takes. */
async function expectAllToWork(a, b, admin) {
  await expectSharing(a, b);
  await expect(a.fetch('k', () => JSON.parse('{'))).rejects.toThrow();
  await a.fetch('k', () => 'loaded');
  await a.fetch('k', () => 'forced', { forceRefresh: true, ttl: 60000 });
  a.set('tagged', 1, { tags: ['t'], ttl: 60000 });
  await a.fetch('loaded', () => 2, { tags: ['t', 'u'] });
  // Enough for some to check on others.
  for (let i = 0; i < 400; i++) a.set(`tagged ${i % 9}`, i, { tags: ['t'] });
  await a.flush();
  expect(await b.fetch('tagged')).toBe(1);
  expect(await b.fetch('loaded')).toBe(2);
  b.deleteTag('t');
  await b.flush();
  await eventually(() => a.fetch('loaded')).toBeUndefined();
  b.deleteWhere((key) => key === 'record 1');
  await b.flush();
  await a.fetch('deleted', () => admin.del('coldpack:s:deleted'));
  await a.flush();
  expect(await b.fetch('k')).toBe('forced');
  expect([...a.errors, ...b.errors]).toEqual([]);
}

describe.skipIf(!hasRedis).each(LIBRARIES)('with %s', (name, library) => {
  test.each([
    { lazyConnect: true, keyPrefix: 'app:' },
    { enableAutoPipelining: true, keyPrefix: 'app:' },
    { enableOfflineQueue: false, enableReadyCheck: false, stringNumbers: true, db: 3, keyPrefix: Buffer.from('app:') },
    ...(name === 'ioredis' ? [{ protocol: 2 }, { protocol: 3, replyMapping: 'resp3' }] : []),
  ])("two caches share values, and drop their copy on each other's writes: %j", async (options) => {
    const server = await startServer();
    const create = () => cacheOn(connect(server, options, library));
    await expectSharing(create(), create());
  });

  test('the ACL line of the manual allows all that the tier and its client do', async () => {
    const server = await startServer();
    const admin = connect(server, { db: 1 });
    await admin.call(...ACL);
    const create = (loadWait) => cacheOn(connect(server, { ...USER, db: 1 }, library), { loadWait });
    await expectAllToWork(create(0), create(0), admin);
    await admin.flushall();
    await expectAllToWork(create(5000), create(5000), admin);
    // From Redis 7.2 the clients try to give their name, and carry on without.
    expect((await admin.acl('LOG')).filter((entry) => !entry.includes('client|setinfo'))).toEqual([]);
  });

  test('eleven tiers add no more listeners to a client than one, and the last to close removes them', async () => {
    const client = connect(await startServer(), {}, library);
    await client.ping();
    const listeners = () => client.eventNames().flatMap((event) => client.listeners(event)).length;
    const before = listeners();
    const caches = [cacheOn(client)];
    const withOne = listeners();
    for (let i = 0; i < 10; i++) caches.push(cacheOn(client, { prefix: `${i}:` }));
    expect(listeners()).toBe(withOne);
    const last = caches.pop();
    for (const { tier } of [...caches, ...caches]) await tier.close();
    await store(last, 'k', 1);
    client.disconnect();
    await eventually(() => last.size).toBe(0);
    await last.tier.close();
    expect(listeners()).toBe(before);
  });
});

describe.skipIf(!hasRedis).each([
  [5, createClient5],
  [6, createClient],
])('with node-redis %d', (_major, make) => {
  test.each([
    { RESP: 2, disableOfflineQueue: true, database: 3 },
    { RESP: 3, commandOptions: { typeMapping: { [RESP_TYPES.NUMBER]: String } } },
  ])('it shares with ioredis, under the ACL line of the manual: %j', async (options) => {
    const server = await startServer();
    const admin = connect(server, { db: options.database });
    await admin.call(...ACL);
    const ours = cacheOn(connectNodeRedis(server, { ...USER, ...options }, make), { loadWait: 5000 });
    await expectAllToWork(ours, cacheOn(admin), admin);
  });

  test('a cache drops its copies when its subscription is lost, and subscribes again', async () => {
    const server = await startServer();
    const [a, b] = [1, 2].map(() => cacheOn(connectNodeRedis(server, {}, make)));
    await store(a, 'k', 1);
    await connect(server).client('KILL', 'TYPE', 'pubsub');
    await eventually(() => a.size).toBe(0);
    await eventually(() => a.fetch('k')).toBe(1);
    b.set('k', 2);
    await eventually(() => a.fetch('k')).toBe(2);
  });

  test('a closed tier leaves no connection and no listener, even if it had only begun to subscribe', async () => {
    const server = await startServer();
    const [client, admin] = [connectNodeRedis(server, {}, make), connect(server)];
    await client.ping();
    const [early, late] = [cacheOn(client), cacheOn(client)];
    await early.tier.close();
    await store(late, 'k', 1);
    await late.tier.close();
    await eventually(() => admin.info('clients')).toMatch(/connected_clients:2\b/);
    expect(client.eventNames()).toEqual(['error']);
  });
});

test.skipIf(!hasRedis)("node-redis's keyPrefix is that of ioredis", async () => {
  const [server, options] = [await startServer(), { keyPrefix: 'app:' }];
  const [a, b] = [cacheOn(connectNodeRedis(server, options)), cacheOn(connect(server, options))];
  await expectSharing(a, b);
  a.clear();
  await a.flush();
  expect(await countOf(connect(server))).toBe(0);
});

test.each([
  ['cluster', () => createCluster({ rootNodes: [] })],
  ['pool', () => createClientPool()],
  ['Sentinel', () => createSentinel({ name: 'main', sentinelRootNodes: [] })],
])('a %s of node-redis is refused, with what to use', (_kind, make) => {
  expect(() => redisTier(make(), { prefix: 'p:' })).toThrow('takes only a client from createClient');
});

describe.skipIf(!hasRedis)('whatever the client', () => {
  test('a cluster works, under the ACL line of the manual and with auto-pipelining', async () => {
    const nodes = await startCluster();
    for (const { admin } of nodes) await admin.call(...ACL);
    for (const [, library] of LIBRARIES) {
      const create = (enableAutoPipelining) =>
        cacheOn(connectToCluster(nodes, { enableAutoPipelining, redisOptions: USER }, library), {
          loadWait: library === LIBRARIES[0][1] ? 0 : 5000,
        });
      for (const { admin } of nodes) await admin.flushall();
      const [a, b] = [create(true), create(false)];
      await expectAllToWork(a, b, connectToCluster(nodes));
      for (const { admin } of nodes) expect(await countOf(admin)).toBeGreaterThan(50);
      for (const { admin } of nodes) await admin.client('KILL', 'TYPE', 'pubsub');
      await eventually(() => b.size).toBe(0);
      await eventually(() => b.fetch(1)).toBe('newer');
    }
  });

  test('the ACL line of the manual allows the check of a quiet subscription', async () => {
    const server = await startServer();
    const admin = connect(server);
    await admin.call(...ACL);
    const messages = await overhear(server);
    const cache = cacheOn(connect(server, { ...USER, enableAutoPipelining: true }));
    await store(cache, 'k', 1);
    await eventually(() => messages.filter((text) => text.endsWith('-s:\0memo:')).length).toBe(2);
    expect(cache.get('k')).toBe(1);
    expect(cache.errors).toEqual([]);
  });

  test('a user who may not run TIME or INFO still shares values', async () => {
    const server = await startServer();
    await connect(server).call(...ACL, '-time', '-info');
    const create = () => cacheOn(connect(server, { ...USER, enableReadyCheck: false }));
    await expectSharing(create(), create());
  });

  test('caches whose clients differ in keyPrefix keep their entries', async () => {
    const server = await startServer();
    const prefixes = ['a:', 'b:', ''];
    const create = (keyPrefix) => cacheOn(connect(server, { keyPrefix }));
    const caches = prefixes.map(create);
    for (const [i, cache] of caches.entries()) await store(cache, 'k', i);
    // Messages arrive in order, so a cache that has heard of this delete has heard all before it.
    for (const [i, cache] of caches.entries()) {
      await store(cache, 'last', 0);
      create(prefixes[i]).delete('last');
      await eventually(() => cache.has('last')).toBe(false);
    }
    expect(caches.map((cache) => cache.get('k'))).toEqual([0, 1, 2]);
  });

  test('with a keyPrefix, a cache hears a writer whose stamps do not name one, and is heard by it', async () => {
    const server = await startServer();
    const messages = await overhear(server);
    const admin = connect(server);
    const cache = cacheOn(connect(server, { keyPrefix: 'app:' }));
    await store(cache, 'k', 1);
    const stamp = await admin.getrange('app:coldpack:s:k', 0, 27);
    expect(stamp).toMatch(/^cp1:[0-9a-f]{24}$/);
    await eventually(() => messages).toContain(`${stamp}+s:k`);
    await admin.publish('coldpack:changes', 'cp1:8badf00d8bad00ffffffffff+s:k');
    await eventually(() => cache.has('k')).toBe(false);
    expect(cache.errors).toEqual([]);
  });
});

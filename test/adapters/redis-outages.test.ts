import { execFileSync } from 'node:child_process';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { noise } from '../support/data.js';
import {
  cacheOn,
  connect,
  connectToCluster,
  countOf,
  hasRedis,
  LIBRARIES,
  overhear,
  startCluster,
  startServer,
} from './redis-setup.js';
import { eventually, store } from './shared-setup.js';

const blocked = async (admin) =>
  [...(await admin.client('LIST')).matchAll(/^id=(\d+) .* flags=b /gm)].map(([, id]) => id);

/** Cuts the connection of `a` with a write under way, which a write of `b` then follows. */
async function expectNoResending(a, b, admin) {
  for (const cache of [a, b]) await store(cache, 'k', 'old');
  await admin.client('PAUSE', 60000, 'WRITE');
  a.set('k', 'a');
  await eventually(() => blocked(admin)).not.toEqual([]);
  const ids = await blocked(admin);
  b.set('k', 'b');
  await eventually(() => admin.client('LIST')).toMatch(/name=b .* flags=b /);
  for (const id of ids) await admin.client('KILL', 'ID', id);
  await admin.client('UNPAUSE');
  await Promise.all([a.flush(), b.flush()]);
  b.clear({ local: true });
  expect(['b', undefined]).toContain(await b.fetch('k'));
  expect(a.errors).toEqual([expect.stringMatching(/connection to Redis dropped/)]);
  await store(a, 'k', 'later');
  await eventually(() => b.fetch('k')).toBe('later');
  for (const { tier } of [a, b]) await tier.close();
}

describe.skipIf(!hasRedis)('a write', () => {
  test.each(LIBRARIES)('is not sent again over a newer one when %s reconnects', async (_name, library) => {
    const server = await startServer();
    const create = (connectionName) => cacheOn(connect(server, { connectionName }, library));
    await expectNoResending(create('a'), create('b'), connect(server));
  });

  test('nor when a client of a cluster does', async () => {
    const nodes = await startCluster([0, 16383]);
    for (const [, library] of LIBRARIES) {
      for (const options of [{}, { clusterNodeRetryStrategy: () => 10, enableAutoPipelining: true }]) {
        const create = (connectionName) =>
          cacheOn(connectToCluster(nodes, { ...options, redisOptions: { connectionName } }, library));
        await expectNoResending(create('a'), create('b'), nodes[0].admin);
      }
    }
  });

  test.each([0, 3600000, -3600000])(
    'that Redis gets to after its time-out is refused, with a clock %d ms off',
    async (skew) => {
      const server = await startServer();
      const admin = connect(server);
      const now = Date.now;
      onTestFinished(() => vi.restoreAllMocks());
      vi.spyOn(Date, 'now').mockImplementation(() => now() + skew);
      const cache = cacheOn(connect(server), { timeout: 300 });
      await eventually(() => store(cache, 'k', 'old').then(() => admin.exists('coldpack:s:k'))).toBe(1);
      const messages = await overhear(server);
      await admin.client('PAUSE', 60000, 'WRITE');
      await store(cache, 'k', 'late');
      expect(cache.errors.at(-1)).toMatch(/did not answer in 300 ms/);
      await admin.client('UNPAUSE');
      await eventually(() => messages.join()).toContain('-s:k');
      expect(messages.join()).not.toContain('+s:k');
    },
  );

  test('of a forced refresh that times out still removes the older value', async () => {
    const server = await startServer();
    const admin = connect(server);
    const other = cacheOn(connect(server));
    const cache = cacheOn(connect(server), { timeout: 1000 });
    await store(other, 'k', 'old');
    await eventually(() => cache.fetch('k')).toBe('old');
    await cache.fetch('k', () => admin.client('PAUSE', 60000, 'WRITE'), { forceRefresh: true });
    await cache.flush();
    await admin.client('UNPAUSE');
    await eventually(() => other.fetch('k')).toBeUndefined();
  });

  test("succeeds although the server's clock is ahead", async () => {
    const server = await startServer();
    const clock = vi.spyOn(Date, 'now').mockReturnValue(0);
    const cache = cacheOn(connect(server));
    clock.mockRestore();
    await store(cache, 'k', 1);
    expect(await cacheOn(connect(server)).fetch('k')).toBe(1);
    expect(cache.errors).toEqual([]);
  });
});

describe.skipIf(!hasRedis)('a subscription that still answers PING', () => {
  test('is replaced when its node has been removed from the cluster', async () => {
    const nodes = await startCluster([0, 8000, 16383]);
    const [heir, other, leaving] = nodes;
    const caches = LIBRARIES.map(([, library]) => cacheOn(connectToCluster(nodes, {}, library), { timeout: 2000 }));
    await eventually(async () => {
      for (const { admin } of [heir, other]) await admin.client('KILL', 'TYPE', 'pubsub');
      return (await leaving.admin.pubsub('NUMSUB', 'coldpack:changes'))[1];
    }).toBe(caches.length);
    const writer = cacheOn(connectToCluster(nodes));
    await store(writer, 'k', 'old');
    await writer.tier.close();
    for (const cache of caches) await eventually(() => cache.fetch('k').then(() => cache.get('k'))).toBe('old');

    for (const { admin } of nodes) await admin.config('SET', 'cluster-allow-replica-migration', 'no');
    for (const { admin } of nodes) await admin.cluster('SETSLOT', 16383, 'NODE', heir.id);
    execFileSync('redis-cli', ['--cluster', 'del-node', `127.0.0.1:${heir.port}`, leaving.id]);
    const next = cacheOn(connectToCluster(nodes));
    await store(next, 'k', 'new');
    for (const cache of caches) {
      // First, since late word of the first write may have dropped the old value with the subscription still in place.
      await eventually(() => cache.errors.join()).toMatch(/no longer receives/);
      await eventually(() => cache.fetch('k')).toBe('new');
    }
    await store(next, 'k', 'newest');
    for (const cache of caches) await eventually(() => cache.fetch('k')).toBe('newest');
  });

  test('is replaced when the client has moved to another server, and kept while the client is only busy', async () => {
    const [first, second] = [await startServer(), await startServer()];
    const clients = [connect(first), connect(first)];
    const [moved, busy] = clients.map((client, i) => cacheOn(client, { prefix: `${i}:`, timeout: 2000 }));
    for (const cache of [moved, busy]) await store(cache, 'k', 'old');
    const waiting = clients[1].blpop('list', 5);
    // As when a failover points the server's name at another address.
    clients[0].options.port = second.port;
    clients[0].disconnect(true);
    const writer = cacheOn(connect(second), { prefix: '0:' });
    await eventually(() => store(writer, 'k', 'new').then(() => moved.fetch('k'))).toBe('new');
    await waiting;
    expect(busy.get('k')).toBe('old');
    expect(busy.errors).toEqual([]);
  });
});

describe.skipIf(!hasRedis)('a server under strain', () => {
  test('evicts nothing for the replies to a burst of reads', async () => {
    const server = await startServer('--maxmemory', '256mb', '--maxmemory-policy', 'allkeys-lru');
    const [writer, reader, value] = [cacheOn(connect(server)), cacheOn(connect(server)), noise(1_000_000)];
    const keys = Array.from({ length: 180 }, (_, key) => key);
    for (const key of keys) await writer.setAsync(key, value);
    await writer.flush();
    await Promise.all(keys.map((key) => reader.fetch(key).then(() => {})));
    expect(reader.stats().sharedHits).toBe(180);
    expect(await countOf(connect(server))).toBe(180);
    expect(reader.errors).toEqual([]);
  });

  test.each([
    ['READONLY', ['REPLICAOF', '127.0.0.1'], ['REPLICAOF', 'NO', 'ONE']],
    ['NOPERM', ['ACL', 'SETUSER', 'default', '-eval'], ['ACL', 'SETUSER', 'default', '+eval']],
  ])(
    'that answers %s gets one probe at a time, and then all the deletes that are owed',
    async (error, refuse, allow) => {
      const server = await startServer();
      const [admin, client] = [connect(server), connect(server)];
      const cache = cacheOn(client);
      for (const key of [0, 1999]) await store(cache, key, 'old');
      // A replica of itself never syncs, and so keeps its data.
      await admin.call(...refuse, ...(error === 'READONLY' ? [server.port] : []));
      for (let key = 0; key < 2000; key++) cache.set(key, 'new');
      await cache.flush();
      const calls = vi.spyOn(client, 'callBuffer');
      const reports = () => cache.errors.filter((message) => /may still hold older values of 2000/.test(message));
      await eventually(() => reports().length).toBeGreaterThan(1);
      expect(calls.mock.calls.filter(([, args]) => /:n:/.test(args[2])).length).toBeLessThanOrEqual(
        reports().length + 1,
      );
      expect(reports()[0]).toContain(error);
      await admin.call(...allow);
      await eventually(() => countOf(admin)).toBe(0);
    },
  );

  test('that is one node of a cluster does not stop reads from the others', async () => {
    const nodes = await startCluster();
    const cache = cacheOn(connectToCluster(nodes), { timeout: 500 });
    for (let key = 0; key < 12; key++)
      await eventually(() => store(cache, key, key).then(() => cache.errors.splice(0))).toEqual([]);
    const hung = await countOf(nodes[0].admin);
    await nodes[0].admin.client('PAUSE', 60000, 'WRITE');
    for (let key = 0; key < 12; key++) {
      cache.clear({ local: true });
      await cache.fetch(key);
    }
    await nodes[0].admin.client('UNPAUSE');
    expect(hung).toBeGreaterThan(0);
    expect(cache.errors.filter((message) => /stopped answering/.test(message))).toEqual([]);
  });

  test('that pauses in a read leaves no claim for others to wait on, and gets no more reads meanwhile', async () => {
    const server = await startServer();
    const [admin, cache] = [connect(server), cacheOn(connect(server), { loadWait: 500_000, timeout: 500 })];
    await eventually(() => store(cache, 'up', 1).then(() => countOf(admin))).toBe(1);
    await admin.client('PAUSE', 60000, 'WRITE');
    expect(await cache.fetch('k', () => 'own')).toBe('own');
    expect(await cache.fetch('next', () => 'own')).toBe('own');
    expect(cache.errors.slice(-2)).toEqual(['Redis did not answer in 500 ms', 'Redis has stopped answering']);
    await admin.client('UNPAUSE');
    await eventually(() => admin.exists('coldpack:s:k')).toBe(1);
    expect(await cacheOn(connect(server), { loadWait: 500_000 }).fetch('k', () => 'other')).toBe('other');
    cache.clear({ local: true });
    await eventually(() => cache.fetch('up')).toBe(1);
  });
});

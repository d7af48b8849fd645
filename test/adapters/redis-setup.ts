// Servers, clients and caches for the tests of the Redis tier. Each ends with its test.
import assert from 'node:assert/strict';
import { TieredCache } from 'coldpack';
import { redisTier } from 'coldpack/redis';
import * as ioredis from 'ioredis';
import * as ioredis5 from 'ioredis5';
import * as iovalkey from 'iovalkey';
import { expect, onTestFinished } from 'vitest';
import { freePort, RedisServer } from '../../bench/lib/redis-server.js';
import { photo, record } from '../support/data.js';
import { findProgram } from '../support/needs.js';

export const hasRedis = findProgram('redis-server') !== undefined;
export const LIBRARIES = Object.entries({ ioredis, ioredis5, iovalkey });
export const eventually = (read) => expect.poll(read, { timeout: 20000, interval: 20 });

export async function startServer(...flags) {
  const server = await new RedisServer().start(...flags);
  onTestFinished(() => server.stop());
  return server;
}

function track(client) {
  client.on('error', () => {});
  onTestFinished(() => client.disconnect());
  return client;
}

export const connect = ({ port }, options = {}, library = ioredis) =>
  track(new library.Redis(port, '127.0.0.1', options));

export const connectToCluster = ([{ port }], options = {}, library = ioredis) =>
  track(new library.Cluster([{ host: '127.0.0.1', port }], options));

/** Starts a node for each of `firstSlots`. Each is given as its port, its id and a client. */
export async function startCluster(firstSlots = [0, 5461, 10922]) {
  const nodes = [];
  for (const [i, first] of firstSlots.entries()) {
    const busPort = await freePort();
    const { port } = await startServer('--cluster-enabled', 'yes', '--cluster-port', `${busPort}`);
    const admin = connect({ port });
    await admin.cluster('ADDSLOTSRANGE', first, (firstSlots[i + 1] ?? 16384) - 1);
    await admin.cluster('SET-CONFIG-EPOCH', i + 1);
    for (const node of nodes) await node.admin.cluster('MEET', '127.0.0.1', port, busPort);
    nodes.push({ port, admin, id: await admin.cluster('MYID') });
  }
  for (const { admin } of nodes) await eventually(() => admin.cluster('INFO')).toContain('cluster_state:ok');
  return nodes;
}

/** A cache on `client`, with its `tier` and the messages of its `errors`. */
export function cacheOn(client, tierOptions = {}) {
  const tier = redisTier(client, { timeout: 5000, ...tierOptions });
  const errors = [];
  onTestFinished(() => tier.close());
  const cache = new TieredCache({ maxBytes: '8MiB', shared: tier, onError: (error) => errors.push(error.message) });
  return Object.assign(cache, { tier, errors });
}

export async function store(cache, key, value) {
  cache.set(key, value);
  await cache.flush();
}

/** The messages on the default channel from now on. */
export async function overhear(server) {
  const messages = [];
  const client = connect(server).on('message', (_channel, text) => messages.push(text));
  await client.subscribe('coldpack:changes');
  return messages;
}

export async function expectSharing(a, b) {
  const entries = [
    ['photo', photo(300, 300)],
    [1, 'number'],
    ['1', 'string'],
    ['\ud800', 1],
    ['\ud801', undefined],
  ];
  for (let i = 0; i < 300; i++) entries.push([`record ${i}`, record(i)]);
  for (const [key, value] of entries) a.set(key, value);
  await a.flush();
  for (const [key, value] of entries) assert.deepEqual(await b.fetch(key, () => 'loaded'), value);
  a.set(1, 'newer');
  a.delete('\ud800');
  await eventually(() => [b.has(1), b.has('\ud800')]).toEqual([false, false]);
  expect([await b.fetch(1), await b.fetch('\ud800'), await b.fetch('1')]).toEqual(['newer', undefined, 'string']);
  expect([...a.errors, ...b.errors]).toEqual([]);
}

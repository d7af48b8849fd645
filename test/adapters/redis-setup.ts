// Servers, clients and caches for the tests of the Redis tier. Each ends with its test.
import { redisTier } from 'coldpack/redis';
import * as ioredis from 'ioredis';
import * as ioredis5 from 'ioredis5';
import * as iovalkey from 'iovalkey';
import { createClient } from 'redis';
import { onTestFinished } from 'vitest';
import { freePort, RedisServer } from '../../bench/lib/redis-server.js';
import { findProgram } from '../support/needs.js';
import { cacheWith, eventually } from './shared-setup.js';

export const hasRedis = findProgram('redis-server') !== undefined;
export const LIBRARIES = Object.entries({ ioredis, ioredis5, iovalkey });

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

/** It is still connecting when this returns. */
export function connectNodeRedis({ port }, options = {}, create = createClient) {
  const client = create({ socket: { host: '127.0.0.1', port, reconnectStrategy: 20 }, ...options });
  client.on('error', () => {});
  client.connect().catch(() => {});
  onTestFinished(() => client.isOpen && client.destroy());
  return client;
}

export const connectToCluster = ([{ port }], options = {}, library = ioredis) =>
  track(new library.Cluster([{ host: '127.0.0.1', port }], options));

/** Starts a node for each of `firstSlots`. Each is given as its port, its id and a client. */
export async function startCluster(firstSlots = [0, 5461, 10922]) {
  const nodes = [];
  for (const [i, first] of firstSlots.entries()) {
    const { port, busPort } = await startNode();
    const admin = connect({ port });
    await admin.cluster('ADDSLOTSRANGE', first, (firstSlots[i + 1] ?? 16384) - 1);
    await admin.cluster('SET-CONFIG-EPOCH', i + 1);
    for (const node of nodes) await node.admin.cluster('MEET', '127.0.0.1', port, busPort);
    nodes.push({ port, admin, id: await admin.cluster('MYID') });
  }
  for (const { admin } of nodes) await eventually(() => admin.cluster('INFO')).toContain('cluster_state:ok');
  return nodes;
}

export const cacheOn = (client, options, own) =>
  cacheWith(redisTier(client, { prefix: 'coldpack:', timeout: 5000, ...options }), own);

/** The messages on the default channel from now on. */
export async function overhear(server) {
  const messages = [];
  const client = connect(server).on('message', (_channel, text) => messages.push(text));
  await client.subscribe('coldpack:changes');
  return messages;
}

/** A port that was free may be taken before the server binds it. */
async function startNode(tries = 3) {
  const busPort = await freePort();
  try {
    const { port } = await startServer('--cluster-enabled', 'yes', '--cluster-port', `${busPort}`);
    return { port, busPort };
  } catch (error) {
    if (tries === 1 || !error.message.includes('Address already in use')) throw error;
    return startNode(tries - 1);
  }
}

/** The keys of a server, less the marks. */
export const keysOf = async (admin) => (await admin.keys('*')).filter((key) => !/:m:\d+$/.test(key));
export const countOf = async (admin) => (await keysOf(admin)).length;

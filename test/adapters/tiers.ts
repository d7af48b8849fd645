// Every kind of shared tier, for the suites that all must pass.
import { renameSync, rmSync, writeFileSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { threadHub, threadTier } from 'coldpack/threads';
import { beforeEach, describe, onTestFinished } from 'vitest';
import { cacheIn, hasSqlite, newFolder, openIndex, query } from './disk-setup.js';
import { startPeer, startProcess } from './peers.js';
import {
  cacheOn,
  connect,
  connectNodeRedis,
  connectToCluster,
  hasRedis,
  startCluster,
  startServer,
} from './redis-setup.js';
import { cacheWith, eventually } from './shared-setup.js';

/**
 * Each gives `create`, which makes a cache from its tier's options and its own; `count`, of the entries that are shared;
 * and `isEmpty`, which tells whether the tier keeps nothing at all. For the model, some give `faults`, each of which resolves
 * when it has begun, to what ends it; `startPeer`; and `heard`, which resolves when all notices have arrived.
 */
const TIERS = {
  threads() {
    const hub = threadHub({ maxBytes: '400MiB' });
    onTestFinished(() => hub.close());
    return {
      create: (options, own) => cacheWith(threadTier(hub.handle, options), own),
      count: () => hub.stats().entries,
      isEmpty: () => hub.stats().bytes === 0,
    };
  },
  disk() {
    const folder = newFolder();
    const rows = (table) => query(folder, `SELECT count(*) AS n FROM ${table}`)[0].n;
    return {
      create: (options, own) => cacheIn(folder, { maxBytes: '1GiB', ...options }, own),
      count: () => rows('entries'),
      isEmpty: () => rows('entries') + rows('tags') + rows('claims') === 0,
      startPeer: () => startPeer(folder, '1GiB'),
      faults: {
        'a held lock'() {
          const other = openIndex(folder);
          other.exec('BEGIN IMMEDIATE');
          return () => other.close();
        },
        'failing writes'() {
          const blobs = `${folder}/coldpack-blobs`;
          renameSync(blobs, `${blobs}-away`);
          writeFileSync(blobs, '');
          return () => {
            rmSync(blobs, { recursive: true });
            renameSync(`${blobs}-away`, blobs);
          };
        },
      },
    };
  },
  'node-redis': () => TIERS.redis(connectNodeRedis),
  async redis(connectOther) {
    const server = await startServer();
    const options = { retryStrategy: () => 20, maxRetriesPerRequest: null };
    const admin = connect(server, options);
    const during = (start, end) => () => admin.call(...start).then(() => () => admin.call(...end));
    return {
      ...onRedis(() => connectOther?.(server) ?? connect(server, options), [admin]),
      startPeer: () => startProcess('redis', [server.port]),
      async heard(caches) {
        const key = '\0memo:heard';
        for (const cache of caches) cache.set(key, 1);
        await eventually(async () => {
          await admin.publish('coldpack:changes', `cp1:${'0'.repeat(24)}-s:${key}`);
          await setTimeout(1);
          return caches.some((cache) => cache.has(key));
        }).toBe(false);
      },
      faults: {
        'failing writes': during(['CONFIG', 'SET', 'maxmemory', 1], ['CONFIG', 'SET', 'maxmemory', 0]),
        'refused scripts': during(['ACL', 'SETUSER', 'default', '-eval'], ['ACL', 'SETUSER', 'default', '+eval']),
        'a pause': during(['CLIENT', 'PAUSE', 60000, 'WRITE'], ['CLIENT', 'UNPAUSE']),
        'a server that goes away': () => admin.save().then(() => server.kill().then(() => () => server.start())),
        'a restart from an old snapshot': () => admin.save().then(() => () => server.kill().then(() => server.start())),
      },
    };
  },
  async cluster() {
    const nodes = await startCluster();
    return onRedis(
      () => connectToCluster(nodes),
      nodes.map(({ admin }) => admin),
    );
  },
};

function onRedis(client, admins) {
  const keys = async (pattern) => (await Promise.all(admins.map((admin) => admin.keys(pattern)))).flat().length;
  return {
    create: (options, own) => cacheOn(client(), options, own),
    count: () => keys('coldpack:[snj]:*'),
    isEmpty: async () => (await keys('*')) === (await keys('coldpack:m:*')),
  };
}

/** Runs a suite on each tier. Its argument has that tier's functions, new for each test. */
export function onEachTier(suite, { withCluster = false } = {}) {
  describe.each(Object.keys(TIERS).filter((name) => withCluster || name !== 'cluster'))('%s', (name) => {
    let tier;
    beforeEach(async ({ skip }) => {
      skip(['redis', 'node-redis', 'cluster'].includes(name) && !hasRedis, 'needs redis-server');
      skip(name === 'disk' && !hasSqlite, 'needs Node 22, or "npm rebuild better-sqlite3"');
      tier = await TIERS[name]();
    });
    const [create, count, isEmpty] = ['create', 'count', 'isEmpty'].map(
      (call) =>
        (...args) =>
          tier[call](...args),
    );
    suite({ create, count, isEmpty, current: () => tier });
  });
}

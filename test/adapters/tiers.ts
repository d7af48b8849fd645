// Every kind of shared tier, for the suites that all must pass.
import { threadHub, threadTier } from 'coldpack/threads';
import { beforeEach, describe, onTestFinished } from 'vitest';
import { cacheIn, hasSqlite, newFolder, query } from './disk-setup.js';
import { cacheOn, connect, connectToCluster, hasRedis, startCluster, startServer } from './redis-setup.js';
import { cacheWith } from './shared-setup.js';

/**
 * Each gives `create`, which makes a cache from its tier's options and its own; `count`, of the entries that are shared;
 * and `isEmpty`, which tells whether the tier keeps nothing at all.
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
    };
  },
  async redis() {
    const server = await startServer();
    return onRedis(() => connect(server), [connect(server)]);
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
      skip(['redis', 'cluster'].includes(name) && !hasRedis, 'needs redis-server');
      skip(name === 'disk' && !hasSqlite, 'needs Node 22, or "npm rebuild better-sqlite3"');
      tier = await TIERS[name]();
    });
    suite({ create: (...args) => tier.create(...args), count: () => tier.count(), isEmpty: () => tier.isEmpty() });
  });
}

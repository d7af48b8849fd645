import { spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { type SharedTier, TieredCache } from 'coldpack';
import { diskTier } from 'coldpack/disk';
import { redisTier } from 'coldpack/redis';
import { threadHub, threadTier } from 'coldpack/threads';
import { Redis } from 'ioredis';
import { inFolder } from '../lib/folders.js';
import { isolated } from '../lib/isolate.js';
import { best, MiB, quantile, time, watchRss } from '../lib/measure.js';
import { RedisServer } from '../lib/redis-server.js';
import { type Report, table, times } from '../lib/report.js';

type Maker = () => SharedTier | undefined;

const TIERS: Record<string, (port: number, folder: string) => Maker> = {
  none: () => () => undefined,
  hub() {
    const { handle } = threadHub({ maxBytes: '2GiB' });
    return () => threadTier(handle);
  },
  Redis: (port) => () => redisTier(new Redis(port, '127.0.0.1'), { prefix: 'bench:' }),
  disk: (_port, folder) => () => diskTier(folder, { maxBytes: '4GiB' }),
};

function fail(error: Error): void {
  console.error(error);
  process.exit(1);
}

/** Milliseconds to delete a tag of 1,000 entries, spread among `count` that all have a tag. */
export async function measureDeletion(tier: string, count: number, port: number, folder: string): Promise<number> {
  const shared = TIERS[tier](port, folder)();
  const cache = new TieredCache({ maxBytes: shared ? '1MiB' : '1GiB', shared, onError: fail });
  const tags = count / 1000;
  for (let key = 0; key < count; key++) await cache.setAsync(key, key, { tags: [`${key % tags}`] });
  const rounds: number[] = [];
  for (let tag = 0; tag < 21; tag++) {
    await cache.flush();
    rounds.push(await time(() => Promise.resolve(cache.deleteTag(`${tag % tags}`)).then(() => cache.flush())));
    for (let key = tag % tags; key < count; key += tags) await cache.setAsync(key, key, { tags: [`${tag % tags}`] });
  }
  return quantile(rounds, 0.5);
}

/** How many of 400 reads of 700 kB at once hit, and how far resident memory grows. */
export async function measureBurst(tier: string, port: number, folder: string): Promise<number[]> {
  const [make, value] = [TIERS[tier](port, folder), randomBytes(700_000)];
  const [writer, reader] = [0, 1].map(() => new TieredCache({ maxBytes: '16MiB', shared: make(), onError: fail }));
  const keys = Array.from({ length: 400 }, (_, key) => `burst ${key}`);
  for (const key of keys) await writer.setAsync(key, value);
  await writer.flush();
  await reader.fetch('connected');
  const peak = await watchRss();
  await Promise.all(keys.map((key) => reader.fetch(key).then(() => {})));
  return [reader.stats().sharedHits, peak() / MiB];
}

export async function measureHit(tags: string[]): Promise<number> {
  const cache = new TieredCache({ maxBytes: '16MiB', tags });
  const keys = Array.from({ length: 1024 }, (_, key) => `/path/${key}`);
  for (const key of keys) cache.set(key, key);
  return best(30, () => {
    for (let i = 0; i < 1e6; i++) if (cache.get(keys[i & 1023]) === undefined) throw new Error('a miss');
  });
}

export async function run(): Promise<Report> {
  const hasRedis = !spawnSync('redis-server', ['--version']).error;
  const rows: (string | number)[][] = [];
  for (const tier of Object.keys(TIERS).filter((name) => name !== 'Redis' || hasRedis)) {
    const server = tier === 'Redis' ? await new RedisServer().start() : undefined;
    const port = server?.port ?? 0;
    try {
      const deleteAmong = (count: number): Promise<number> =>
        inFolder((folder) => isolated(import.meta.url, measureDeletion, tier, count, port, folder));
      const [few, many] = [await deleteAmong(10_000), await deleteAmong(1_000_000)];
      const burst =
        tier === 'none'
          ? ['', '']
          : await inFolder((folder) => isolated(import.meta.url, measureBurst, tier, port, folder));
      rows.push([tier, few, many, times(many / few), ...burst]);
    } finally {
      await server?.stop();
    }
  }
  const [plain, tagged] = [
    await isolated(import.meta.url, measureHit, []),
    await isolated(import.meta.url, measureHit, ['a', 'b']),
  ];
  const head = [
    'shared tier',
    'deleteTag among 10,000, ms',
    'among 1,000,000, ms',
    'growth',
    'hits of 400',
    'peak RSS growth, MiB',
  ];
  return {
    text: `${table(head, rows)}\n\nA hot hit takes ${plain.toFixed(1)} ns with no tags, and ${tagged.toFixed(1)} ns with two.`,
  };
}

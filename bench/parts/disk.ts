import { TieredCache } from 'coldpack';
import { diskTier } from 'coldpack/disk';
import { dropFromPageCache, folderBytes, inFolder } from '../lib/folders.js';
import { isolated, takingTurns } from '../lib/isolate.js';
import { MiB, time, turn, watchRss, watchStall } from '../lib/measure.js';
import { random } from '../lib/random.js';
import { entryAt, mdnRecords } from '../lib/records.js';
import { percent, type Report, table, times } from '../lib/report.js';
import { serve } from '../lib/serve.js';

type Row = (string | number)[];

const CONTENDERS = ['lru-cache of images', 'coldpack, disk', 'lru-cache, cacache'];
const RUNS = {
  'empty disk': 'web12',
  restart: 'web12',
  'restart, files not in the page cache': 'web12',
  'after 10,000 requests': 'web12, later',
};
const RECORDS = 1_000_000;

/** Each run is by new processes, on the folders that the last one left. */
async function serviceRows(folder: string): Promise<Row[]> {
  const rows: Row[] = [];
  for (const [name, load] of Object.entries(RUNS)) {
    if (name.includes('not in') && !dropFromPageCache(folder)) continue;
    const calls = CONTENDERS.map(
      (contender, i): Parameters<typeof serve> => [
        contender,
        { load, format: 'PNG', budget: 128, folder: `${folder}/${i}` },
      ],
    );
    const served = await takingTurns(new URL('../lib/serve.ts', import.meta.url).href, serve, calls);
    for (const [i, { ms, misses, p99, loopMs, peak }] of served.entries()) {
      const size = folderBytes(`${folder}/${i}`) / MiB;
      rows.push([name, CONTENDERS[i], times(served[0].ms / ms), ms, percent(misses), p99, loopMs, peak, size]);
    }
  }
  return rows;
}

/** Writes `count` records under keys of its own, or fetches random ones of all `RECORDS`, from `clients` clients. */
export async function useRecords(
  folder: string,
  job: 'write' | 'read',
  first: number,
  count: number,
  clients: number,
): Promise<number[]> {
  const [records, next, errors] = [mdnRecords(), random(first + 1), [] as Error[]];
  const peak = await watchRss();
  const start = performance.now();
  const shared = diskTier(folder, { maxBytes: '4GiB' });
  const cache = new TieredCache<string>({ maxBytes: '4MiB', shared, onError: (error) => errors.push(error) });
  await cache.fetch('record/0');
  const openMs = performance.now() - start;
  let done = 0;
  const client = async (): Promise<void> => {
    while (done < count) {
      const key = first + done++;
      if (job === 'write') await cache.setAsync(`record/${key}`, entryAt(records, key)[1]);
      else if ((await cache.fetch(`record/${Math.floor(next() * RECORDS)}`)) === undefined) throw new Error('a miss');
      // A server's event loop turns between requests.
      if (key % 64 === 0) await turn();
    }
  };
  let ms = 0;
  const stall = await watchStall(async () => {
    ms = await time(() => Promise.all(Array.from({ length: clients }, client)).then(() => cache.flush()));
  });
  await shared.close();
  if (errors.length > 0) throw errors[0];
  return [(1000 * count) / ms, openMs, stall, peak() / MiB];
}

async function recordRows(): Promise<Row[]> {
  const rows: Row[] = [];
  for (const processes of [1, 4]) {
    await inFolder(async (folder) => {
      const jobs = [
        ['write', RECORDS, 1],
        ['read', 40_000, 1],
        ['read', 200_000, 32],
      ] as const;
      for (const [job, count, clients] of jobs) {
        const each = count / processes;
        const all = await Promise.all(
          Array.from({ length: processes }, (_, i) =>
            isolated(import.meta.url, useRecords, folder, job, i * each, each, clients),
          ),
        );
        const [rate, ...most] = [0, 1, 2, 3].map((i) => Math.max(...all.map((figures) => figures[i])));
        const slowest = processes === 1 ? rate : processes * Math.min(...all.map(([own]) => own));
        rows.push([job, processes, clients, slowest, ...most, folderBytes(folder) / MiB]);
      }
    });
  }
  return rows;
}

export async function run(): Promise<Report> {
  const head = ['run', 'cache', 'speed', 'ms a request', 'misses', 'p99, ms', 'event loop, ms a request'];
  const service = table([...head, 'peak RSS growth, MiB', 'on disk, MiB'], await inFolder(serviceRows));
  const records = table(
    [
      'records',
      'processes',
      'clients each',
      'a second, in all',
      'to open, ms',
      'longest stall, ms',
      'peak RSS growth, MiB',
      'on disk, MiB',
    ],
    await recordRows(),
  );
  return { text: `${service}\n\n${records}` };
}

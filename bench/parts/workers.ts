// What asynchronous calls take of the event loop, against synchronous ones on the same photos.
import { performance } from 'node:perf_hooks';
import { TieredCache } from 'coldpack';
import { readPhotos } from '../lib/corpus.js';
import { type Image, mosaic } from '../lib/images.js';
import { passTurn, takingTurns } from '../lib/isolate.js';
import { MiB, quantile, time, watchRss } from '../lib/measure.js';
import { type Report, table, times } from '../lib/report.js';

const [WARM_UP, ROUNDS] = [5, 21];

/** Milliseconds a value: from start to end, and with the event loop busy. */
type Cost = [ms: number, loopMs: number];

interface Figures {
  write: Cost;
  read: Cost;
  peak: number;
}

/** Each call is awaited before the next. `null` is for synchronous calls. */
export async function move(isLarge: boolean, options: { workers?: number } | null): Promise<Figures> {
  const photos = await readPhotos();
  const images: Image[] = isLarge ? [mosaic(photos, 6000, 4000)] : photos.map(({ file: _, ...image }) => image);
  const cache = new TieredCache<number, Image>({ maxBytes: '1GiB', hotRatio: 0, ...options });
  const calls = {
    write: (key: number): unknown => (options ? cache.setAsync(key, images[key]) : cache.set(key, images[key])),
    read: async (key: number): Promise<void> => (options ? await cache.fetchLease(key) : cache.lease(key))?.release(),
  };
  const costs: Record<string, Cost[]> = { write: [], read: [] };
  const peak = await watchRss();
  for (let round = 0; round < WARM_UP + ROUNDS; round++) {
    for (const [name, call] of Object.entries(calls)) {
      await passTurn();
      const before = performance.eventLoopUtilization();
      const ms = await time(async () => {
        for (const key of images.keys()) await call(key);
      });
      const { active } = performance.eventLoopUtilization(before);
      if (round >= WARM_UP) costs[name].push([ms / images.length, active / images.length]);
    }
  }
  if (cache.stats().coldHits !== (WARM_UP + ROUNDS) * images.length) throw new Error('not every read was cold');
  const median = (all: Cost[]): Cost =>
    [0, 1].map((i) =>
      quantile(
        all.map((cost) => cost[i]),
        0.5,
      ),
    ) as Cost;
  return { write: median(costs.write), read: median(costs.read), peak: peak() / MiB };
}

export async function run(): Promise<Report> {
  const contenders = { synchronous: null, 'workers: 0': { workers: 0 }, default: {}, 'workers: 2': { workers: 2 } };
  const rows: (string | number)[][] = [];
  for (const isLarge of [false, true]) {
    const calls = Object.values(contenders).map((options): Parameters<typeof move> => [isLarge, options]);
    const results = await takingTurns(import.meta.url, move, calls);
    const against = (own: Cost, base: Cost): (string | number)[] => [
      own[0],
      times(base[0] / own[0]),
      times(own[1] / base[1]),
    ];
    for (const [i, { write, read, peak }] of results.entries()) {
      const costs = [...against(write, results[0].write), ...against(read, results[0].read)];
      rows.push([isLarge ? '24 megapixels' : 'photos', Object.keys(contenders)[i], ...costs, peak]);
    }
  }
  const head = ['data', 'calls', 'write, ms', 'speed', 'event loop', 'read, ms', 'speed', 'event loop'];
  return { text: table([...head, 'peak RSS growth, MiB'], rows) };
}

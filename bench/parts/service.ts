import { TieredCache } from 'coldpack';
import { lineChart } from '../lib/charts.js';
import { readPhotos } from '../lib/corpus.js';
import { decode, type Image, open } from '../lib/images.js';
import { isolated } from '../lib/isolate.js';
import { MiB, quantile, sum, time, turn, watchRss } from '../lib/measure.js';
import { baseline, bytesLru, imageLru } from '../lib/peers.js';
import { skewedRequests } from '../lib/random.js';
import { percent, type Report, table } from '../lib/report.js';

const KEYS = 300;
const WARM_UP = 900;
const MEASURED = 900;
const BUDGETS = [64, 128, 256];

/** Reads a key's file, as a new copy. Reading costs next to nothing here, which favours those who miss most. */
type Read = (key: number) => Uint8Array;
type Serve = (key: number, use: (image: Image) => void) => Promise<void>;

const CONTENDERS: Record<string, (maxBytes: number, read: Read) => Serve> = {
  'coldpack, leases'(maxBytes, read) {
    const cache = new TieredCache<number, Image>({ maxBytes });
    const load = async (key: number): Promise<Image> => {
      const { width, height, data } = await decode(read(key));
      const pixels = cache.pool.acquire(data.length);
      pixels.set(data);
      return { width, height, data: pixels };
    };
    return async (key, use) => {
      using lease = await cache.fetchLease(key, load, { transfer: true });
      use(lease.value);
    };
  },
  'lru-cache of images'(maxBytes, read) {
    const cache = imageLru<number>(maxBytes);
    return async (key, use) => {
      const image = cache.get(key) ?? (await decode(read(key)));
      cache.set(key, image);
      use(image);
    };
  },
  'lru-cache of files'(maxBytes, read) {
    const cache = bytesLru(maxBytes);
    return async (key, use) => {
      const file = cache.get(key) ?? read(key);
      cache.set(key, file);
      use(await decode(file));
    };
  },
  'two lru-caches, baseline codec'(maxBytes, read) {
    const cold = bytesLru(maxBytes * 0.8);
    const hot = imageLru<number>(
      maxBytes * 0.2,
      (image, key) => cold.has(key) || cold.set(key, baseline.encode(image)),
    );
    return async (key, use) => {
      let image = hot.get(key);
      if (!image) {
        const blob = cold.get(key);
        image = blob ? (baseline.decode(blob) as Image) : await decode(read(key));
        hot.set(key, image);
      }
      use(image);
    };
  },
  'coldpack, no leases'(maxBytes, read) {
    const cache = new TieredCache<number, Image>({ maxBytes });
    return async (key, use) => use(await cache.fetch(key, () => decode(read(key))));
  },
};

interface Served {
  mean: number;
  p99: number;
  peak: number;
  misses: number;
}

export async function serve(contender: string, format: string, maxBytes: number): Promise<Served> {
  const photos = await readPhotos();
  const files: Uint8Array[] = [];
  for (const photo of photos)
    files.push(format === 'PNG' ? photo.file : await open(photo).jpeg({ quality: 85 }).toBuffer());
  let misses = 0;
  const request = CONTENDERS[contender](maxBytes, (key) => {
    misses++;
    return new Uint8Array(files[key % files.length]);
  });
  const use = ({ width, height, data }: Image): void => {
    if (data.length !== width * height * 4) throw new Error('an image came back with the wrong size');
  };

  const peak = await watchRss();
  const durations: number[] = [];
  for (const [i, key] of skewedRequests(KEYS, WARM_UP + MEASURED, 1).entries()) {
    if (i === WARM_UP) misses = 0;
    const ms = await time(() => request(key, use).then(turn));
    if (i >= WARM_UP) durations.push(ms);
  }
  // `photos` is used here so that its memory is not freed, and reused, during the run.
  return {
    mean: sum(durations) / MEASURED,
    p99: quantile(durations, 0.99),
    peak: photos.length && peak(),
    misses: misses / MEASURED,
  };
}

export async function run(): Promise<Report> {
  const rows: (string | number)[][] = [];
  const charts: Record<string, string> = {};
  for (const format of ['PNG', 'JPEG']) {
    const results: Record<string, Served[]> = {};
    for (const size of BUDGETS) {
      for (const name of Object.keys(CONTENDERS)) {
        const result = await isolated(import.meta.url, serve, name, format, size * MiB);
        results[name] = [...(results[name] ?? []), result];
        rows.push([format, `${size} MiB`, name, percent(result.misses), result.mean, result.p99, result.peak / MiB]);
      }
    }
    const series = (pick: (result: Served) => number): Record<string, number[]> =>
      Object.fromEntries(Object.entries(results).map(([name, each]) => [name, each.map(pick)]));
    charts[`service-${format.toLowerCase()}.svg`] = lineChart(
      `Serving decoded images from ${format} files (lower is better)`,
      BUDGETS.map(String),
      'budget, MiB',
      [
        { title: 'Mean, ms', series: series(({ mean }) => mean) },
        { title: 'p99, ms', series: series(({ p99 }) => p99) },
        { title: 'Peak RSS growth, MiB', series: series(({ peak }) => peak / MiB) },
      ],
    );
  }
  return {
    text: table(['source', 'budget', 'cache', 'misses', 'mean, ms', 'p99, ms', 'peak RSS growth, MiB'], rows),
    charts,
  };
}

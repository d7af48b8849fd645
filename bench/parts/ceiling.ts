// A process with nothing but maxRss, by the kernel's own peak figure.
import { readFileSync } from 'node:fs';
import { TieredCache } from 'coldpack';
import { LRUCache } from 'lru-cache';
import { corpusFolder, kinds, readPhotos } from '../lib/corpus.js';
import { decode } from '../lib/images.js';
import { isolated } from '../lib/isolate.js';
import { MiB, retained, time, turn } from '../lib/measure.js';
import { random, skewedRequests } from '../lib/random.js';
import { mdnRecords } from '../lib/records.js';
import { percent, type Report, table, times } from '../lib/report.js';

export const CEILING = 448 * MiB;
const GROWTH = 100 * MiB;

type Key = number | string;

interface Contender {
  /** `size` is what a cache that cannot measure a value is told. */
  fetch(key: Key, load: () => Promise<[value: object, size: number]>): Promise<unknown>;
  /** Its entries, and their bytes by its own account. */
  held(): [number, number];
}

/** `room` is what the host leaves at the start. */
const CONTENDERS: Record<string, (room: number) => Contender> = {
  coldpack() {
    const cache = new TieredCache<Key, object>({ maxRss: CEILING });
    return {
      fetch: (key, load) => cache.fetch(key, async () => (await load())[0]),
      held: () => [cache.size, cache.stats().bytes.total],
    };
  },
  'lru-cache, given the room'(maxSize) {
    const cache = new LRUCache<Key, object>({ maxSize });
    return {
      fetch: async (key, load) => cache.get(key) ?? load().then(([value, size]) => cache.set(key, value, { size })),
      held: () => [cache.size, cache.calculatedSize],
    };
  },
};

interface Load {
  requests: number;
  keyOf(i: number): number;
  /** The key in the cache, if that is not the number itself. */
  nameOf?(key: number): string;
  load(key: number): Promise<[value: object, size: number]>;
}

async function sharpOutput(): Promise<Load> {
  const paths = corpusFolder() ? (kinds().get('photos') ?? []) : [];
  // From the files where there are some, so that no decoded photos have to pass through the host first.
  const files =
    paths.length > 0 ? paths.map((path) => readFileSync(path)) : (await readPhotos()).map(({ file }) => file);
  const keys = skewedRequests(5000, 2000, 1);
  const load: Load['load'] = (key) => decode(files[key % files.length]).then((image) => [image, image.data.length]);
  await load(0);
  return { requests: keys.length, keyOf: (i) => keys[i], load };
}

const LOADS: Record<string, () => Promise<Load>> = {
  "sharp's output": sharpOutput,
  'the same, the host grows': sharpOutput,
  async records() {
    const [records, next] = [mdnRecords().filter((_, i) => i % 4 === 0), random(1)];
    return {
      requests: 1_300_000,
      keyOf: () => Math.floor(2e7 * next() ** 2),
      load: async (key) => [
        JSON.parse(records[key % records.length][1].toString()),
        records[key % records.length][1].length,
      ],
    };
  },
  'long keys': async () => ({
    requests: 1_200_000,
    keyOf: (i) => i,
    nameOf: (key) => `/search?page=${key}&q=`.padEnd(300, 'q'),
    load: async (key) => [{ key }, 320],
  }),
  async 'shifting sizes'() {
    const { load } = await sharpOutput();
    const photos = await Promise.all([0, 1, 2].map(async (key) => ((await load(key))[0] as { data: Uint8Array }).data));
    const [source, next] = [Buffer.concat(photos, 4 * MiB), random(1)];
    // Twice through these: the largest value, and the requests. Each phase brings about twice the ceiling.
    const phases = [
      [60_000, 25_000],
      [3_000_000, 600],
      [4000, 200_000],
      [600_000, 3000],
    ];
    const largest = [...phases, ...phases].flatMap(([bytes, requests]) => Array(requests / 200).fill(bytes));
    const sizeOf = (key: number): number =>
      4 * Math.ceil((largest[Math.floor(key / 200)] / 4) * (0.1 + 0.9 * random(key)()));
    return {
      requests: 200 * largest.length,
      keyOf: (i) => Math.max(0, i - Math.floor(200 * next() ** 4)),
      load: async (key) => [new Uint8Array(source.subarray(0, sizeOf(key))), sizeOf(key)],
    };
  },
};

/** The peak, the host's own memory at the end, the entries, their bytes, and microseconds a request. */
export async function underCeiling(contender: string, name: string): Promise<number[]> {
  const { requests, keyOf, nameOf, load } = await LOADS[name]();
  await retained();
  const host = process.memoryUsage.rss();
  const { fetch, held } = CONTENDERS[contender](CEILING - host);
  const grown: Buffer[] = [];
  const ms = await time(async () => {
    for (let i = 0, last = 0; i < requests; i++) {
      const key = keyOf(i);
      await fetch(nameOf?.(key) ?? key, () => load(key));
      // From halfway on, a MiB with each request.
      if (name.endsWith('grows') && i >= requests / 2 && grown.length < GROWTH / MiB) grown.push(Buffer.alloc(MiB, 1));
      if (performance.now() - last < 1) continue;
      await turn();
      last = performance.now();
    }
  });
  return [1024 * process.resourceUsage().maxRSS, host + grown.length * MiB, ...held(), (1000 * ms) / requests];
}

export async function run(): Promise<Report> {
  const rows: (string | number)[][] = [];
  for (const name of Object.keys(LOADS)) {
    for (const contender of Object.keys(CONTENDERS)) {
      const [peak, host, entries, bytes, us] = await isolated(import.meta.url, underCeiling, contender, name);
      rows.push([
        name,
        contender,
        peak / MiB,
        times(peak / CEILING),
        host / MiB,
        bytes / MiB,
        percent(bytes / (CEILING - host)),
        entries,
        us,
      ]);
    }
  }
  const head = ['load', 'cache', 'peak RSS, MiB', 'of the ceiling', 'host, MiB', 'held, MiB', 'of the room', 'entries'];
  return { text: table([...head, 'µs a request'], rows) };
}

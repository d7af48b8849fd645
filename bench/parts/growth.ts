import { LRU, TieredCache } from 'coldpack';
import { LRUCache } from 'lru-cache';
import { readPhotos } from '../lib/corpus.js';
import { isolated } from '../lib/isolate.js';
import { best, countMapped, retained } from '../lib/measure.js';
import { random } from '../lib/random.js';
import { type Report, table, times } from '../lib/report.js';

interface Cache {
  get(key: string): number | undefined;
  set(key: string, value: number): unknown;
}

const OPERATIONS = 300_000;

const CACHES: Record<string, (entries: number) => Cache> = {
  'lru-cache': (max) => new LRUCache<string, number>({ max }),
  LRU: (maxEntries) => new LRU({ maxEntries }),
  'TieredCache, hot': (maxEntries) => new TieredCache({ maxBytes: '8GiB', maxEntries }),
  'TieredCache, cold': (maxEntries) => new TieredCache({ maxBytes: '8GiB', maxEntries, hotRatio: 0 }),
};

/** Nanoseconds a request and bytes an entry, in a full cache that misses one time in nine. */
export async function byCount(contender: string, entries: number): Promise<number[]> {
  countMapped();
  const before = await retained();
  const cache = CACHES[contender](entries);
  for (let i = 0; i < entries; i++) cache.set(`key:${i}`, i);
  const next = random(1);
  const ms = await best(5, () => {
    for (let i = 0; i < OPERATIONS; i++) {
      const key = `key:${Math.floor(next() * entries * 1.125)}`;
      if (cache.get(key) === undefined) cache.set(key, i);
    }
  });
  const bytes = (await retained()) - before;
  cache.get('key:0');
  return [(1e6 * ms) / OPERATIONS, bytes / entries];
}

/** Milliseconds to write and to read one value, which is one photo stacked to about this size. */
export async function bySize(megabytes: number): Promise<number[]> {
  const [photo] = await readPhotos();
  const row = photo.width * 4;
  const value = Buffer.alloc(Math.round((megabytes * 1e6) / row) * row, photo.data);
  const cache = new TieredCache({ maxBytes: '1GiB' });
  const write = await best(7, () => cache.set('k', value) && cache.demote());
  return [
    write,
    await best(
      7,
      () => cache.lease('k')?.release(),
      () => cache.demote(),
    ),
  ];
}

export async function run(): Promise<Report> {
  const beside = (small: number[], large: number[]): (string | number)[] =>
    small.flatMap((value, i) => [value, large[i], times(large[i] / value)]);
  const fastest = new Map<string, number[][]>();
  // In turns, so that a slow spell of the machine falls on all alike.
  for (let round = 0; round < 3; round++) {
    for (const name of Object.keys(CACHES)) {
      const results = [
        await isolated(import.meta.url, byCount, name, 1e5),
        await isolated(import.meta.url, byCount, name, 1e6),
      ];
      const before = fastest.get(name) ?? results;
      fastest.set(
        name,
        results.map((result, i) => (result[0] < before[i][0] ? result : before[i])),
      );
    }
  }
  const rows = Array.from(fastest, ([name, [small, large]]) => [name, ...beside(small, large)]);
  const sizes = beside(await isolated(import.meta.url, bySize, 3), await isolated(import.meta.url, bySize, 30));
  return {
    text: [
      table(
        ['cache', 'ns at 100,000', 'ns at 1,000,000', 'growth', 'bytes at 100,000', 'bytes at 1,000,000', 'growth'],
        rows,
      ),
      table(
        ['one value', 'ms at 3 MB', 'ms at 30 MB', 'growth'],
        [
          ['set and demote', ...sizes.slice(0, 3)],
          ['cold read', ...sizes.slice(3)],
        ],
      ),
    ].join('\n\n'),
  };
}

import { LRU, TieredCache } from 'coldpack';
import { LRUCache } from 'lru-cache';
import { LRUMapWithDelete } from 'mnemonist';
import { isolated } from '../lib/isolate.js';
import { best, geometricMean } from '../lib/measure.js';
import { random } from '../lib/random.js';
import { type Report, table, times } from '../lib/report.js';

type Key = string | number;

interface Cache {
  get(key: Key): object | undefined;
  set(key: Key, value: object): unknown;
}

const ENTRIES = 1024;
const OPERATIONS = 1 << 20;
const ROUNDS = 3;

const KEYS: Record<string, (i: number) => Key> = {
  // Scattered, since consecutive integers flatter some hash functions.
  integer: (i) => Math.floor(random(i)() * 2 ** 30),
  path: (i) => ['/assets/images', i % 37, `photo-${i}.png`].join('/'),
  '256 characters': (i) => [`${i}`.padStart(128, 'a'), 'z'.repeat(128)].join(''),
};

const CACHES: Record<string, () => Cache> = {
  LRU: () => new LRU<Key, object>({ maxEntries: ENTRIES }),
  'lru-cache': () => new LRUCache<Key, object>({ max: ENTRIES }),
  mnemonist: () => new LRUMapWithDelete<Key, object>(ENTRIES),
  TieredCache: () => new TieredCache<Key, object>({ maxBytes: '64MiB', maxEntries: ENTRIES }),
  'lru-cache, maxSize': () => new LRUCache<Key, object>({ maxSize: ENTRIES * 100, sizeCalculation: () => 100 }),
};

function replay(cache: Cache, requests: Key[], value: object): void {
  for (let i = 0; i < requests.length; i++) if (cache.get(requests[i]) === undefined) cache.set(requests[i], value);
}

/** Nanoseconds a request at each load: a `get` of a random key, and a `set` if it missed. */
export async function measureSpeed(contender: string, keyKind: string, loads: number[]): Promise<number[]> {
  const results: number[] = [];
  for (const load of loads) {
    const keys = Array.from({ length: ENTRIES * load }, (_, i) => KEYS[keyKind](i));
    const next = random(1);
    const requests = Array.from({ length: OPERATIONS }, () => keys[Math.floor(next() * keys.length)]);
    const cache = CACHES[contender]();
    results.push((1e6 * (await best(7, () => replay(cache, requests, { id: 1 })))) / OPERATIONS);
  }
  return results;
}

async function compare([own, ...peers]: string[], loads: number[]): Promise<string> {
  const contenders = [own, ...peers];
  const byKeys: number[][] = [];
  for (const keyKind of Object.keys(KEYS)) {
    const fastest = contenders.map(() => loads.map(() => Infinity));
    // In turns, so that a slow spell of the machine falls on all alike.
    for (let round = 0; round < ROUNDS; round++) {
      for (const [i, contender] of contenders.entries()) {
        const results = await isolated(import.meta.url, measureSpeed, contender, keyKind, loads);
        fastest[i] = results.map((ns, load) => Math.min(ns, fastest[i][load]));
      }
    }
    byKeys.push(fastest.map(geometricMean));
  }
  const overall = contenders.map((_, i) => geometricMean(byKeys.map((row) => row[i])));
  const names = [...Object.keys(KEYS), 'geometric mean'];
  return table(
    ['keys', ...contenders.map((name) => `${name}, ns`), ...peers.map((name) => `speed against ${name}`)],
    [...byKeys, overall].map((row, i) => [names[i], ...row, ...row.slice(1).map((ns) => times(ns / row[0]))]),
  );
}

export async function run(): Promise<Report> {
  const plain = await compare(['LRU', 'lru-cache', 'mnemonist'], [0.5, 0.875, 1, 1.125, 2]);
  return { text: `${plain}\n\n${await compare(['TieredCache', 'lru-cache, maxSize'], [0.5, 0.875, 1])}` };
}

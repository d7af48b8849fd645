// Resident memory with small records, and after a cache has been told to give it back.
import { TieredCache } from 'coldpack';
import { LRUCache } from 'lru-cache';
import { readPhotos } from '../lib/corpus.js';
import { type Image, render } from '../lib/images.js';
import { isolated } from '../lib/isolate.js';
import { MiB, retained, time, turn, watchRss } from '../lib/measure.js';
import { imageLru } from '../lib/peers.js';
import { random } from '../lib/random.js';
import { mdnRecords } from '../lib/records.js';
import { percent, type Report, table, times } from '../lib/report.js';

const BUDGET = 128 * MiB;
const [KEYS, REQUESTS] = [2_000_000, 2_000_000];
const CONTENDERS = ['lru-cache of objects', 'lru-cache of JSON text', 'coldpack'];

/** Each gives an object for every request. lru-cache goes by the length of the JSON, since it cannot size one. */
function serverOf(contender: string): { cache: { size: number }; serve(key: string, load: () => string): unknown } {
  const peer = new LRUCache<string, string | object>({ maxSize: BUDGET });
  const cache = contender === 'coldpack' ? new TieredCache<string, string | object>({ maxBytes: BUDGET }) : peer;
  const isText = contender.includes('text');
  return {
    cache,
    serve(key, load) {
      const kept = cache.get(key);
      if (kept !== undefined) return isText ? JSON.parse(kept as string) : kept;
      const text = load();
      const value = JSON.parse(text);
      if (cache === peer) peer.set(key, isText ? JSON.stringify(value) : value, { size: text.length });
      else cache.set(key, value);
      return value;
    },
  };
}

export async function churnRecords(contender: string, requests: number = REQUESTS): Promise<number[]> {
  const records = mdnRecords();
  const { cache, serve } = serverOf(contender);
  const next = random(1);
  let misses = 0;
  const peak = await watchRss();
  const ms = await time(async () => {
    for (let i = 0; i < requests; i++) {
      const id = Math.floor(KEYS * next() ** 3);
      const [name, json] = records[id % records.length];
      serve(`${Math.floor(id / records.length)}:${name}`, () => {
        misses++;
        return json.toString();
      });
      if (i % 100 === 0) await turn();
    }
  });
  return [cache.size, peak(), misses / requests, (1000 * ms) / requests];
}

/** What stays resident after a churn of images, the call, and a garbage collection. */
export async function giveBack(contender: string, call: 'clear' | 'resize'): Promise<number> {
  const photos = await readPhotos();
  const cache = new TieredCache<number, Image>({ maxBytes: BUDGET });
  const peer = imageLru<number>(BUDGET);
  const next = random(1);
  await retained();
  const start = process.memoryUsage.rss();
  for (let i = 0; i < 1000; i++) {
    const key = Math.floor(next() * 500);
    if (contender === 'coldpack') {
      using lease = cache.lease(key);
      const acquire = (length: number): Uint8Array => cache.pool.acquire(length);
      if (!lease) cache.set(key, render(photos, key, acquire), { transfer: true });
    } else if (!peer.get(key)) peer.set(key, render(photos, key));
    await turn();
  }
  if (call === 'clear') for (const each of [cache, peer]) each.clear();
  else cache.resize({ maxBytes: BUDGET / 4 });
  await retained();
  // The rest is used here so that it is still alive when memory is measured.
  return process.memoryUsage.rss() - start + 0 * (cache.size + peer.size + photos.length);
}

export async function run(): Promise<Report> {
  const url = import.meta.url;
  const rows: (string | number)[][] = [];
  for (const contender of CONTENDERS) {
    const [entries, peak, misses, us] = await isolated(url, churnRecords, contender);
    rows.push([contender, entries, times(peak / BUDGET), (entries * MiB) / peak, percent(misses), us]);
  }
  const left = async (contender: string, call: 'clear' | 'resize'): Promise<string> =>
    times((await isolated(url, giveBack, contender, call)) / BUDGET);
  const head = ['cache', 'entries', 'peak RSS growth, of budget', 'entries a MiB of it', 'misses', 'µs a request'];
  const after = [
    ['lru-cache', await left('lru-cache', 'clear'), ''],
    ['coldpack, leases', await left('coldpack', 'clear'), await left('coldpack', 'resize')],
  ];
  return {
    text: `${table(head, rows)}\n\n${table(['cache', 'left after clear', 'after resize to a quarter'], after)}`,
  };
}

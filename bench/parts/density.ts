import { TieredCache } from 'coldpack';
import { LRUCache } from 'lru-cache';
import { kinds, readPhotos } from '../lib/corpus.js';
import type { Image } from '../lib/images.js';
import { isolated } from '../lib/isolate.js';
import { best, countMapped, MiB, retained, time, turn } from '../lib/measure.js';
import { imageLru } from '../lib/peers.js';
import { documents, entryAt, mdnRecords } from '../lib/records.js';
import { type Report, table, times } from '../lib/report.js';

const BUDGET = 64 * MiB;

interface Filled {
  entries: number;
  bytes: number;
  setUs: number;
  getUs: number;
}

/** Fills a cache until it has turned over by half, and finds what it then keeps alive. */
export async function fill(data: string, contender: string, maxBytes: number): Promise<Filled> {
  const texts = data === 'records' ? mdnRecords() : documents();
  const sizes = (i: number): LRUCache.SetOptions<string, object, unknown> => ({
    size: texts[i % texts.length][1].length,
  });
  // What is allocated once for the process, such as compiled code, is not the cache's.
  const warm = new TieredCache({ maxBytes, hotRatio: 0 });
  for (let i = 0; i < Math.min(texts.length, 2000); i++) warm.set(...entryAt(texts, i));
  warm.clear();

  countMapped();
  const before = await retained();
  // lru-cache cannot size an object: its users give it the length of the JSON.
  const peer = new LRUCache<string, object>({ maxSize: maxBytes });
  const cache = contender === 'coldpack' ? new TieredCache<string, object>({ maxBytes }) : peer;
  let count = 0;
  const setMs = await time(async () => {
    for (; count < cache.size * 1.5 + 10; count++) {
      if (cache === peer) peer.set(...entryAt(texts, count), sizes(count));
      else cache.set(...entryAt(texts, count));
      if (count % 100 === 0) await turn();
    }
  });
  const bytes = (await retained()) - before;
  const entries = cache.size;
  const oldest = [...cache.keys()].slice(-Math.ceil(entries * 0.6)).slice(0, Math.min(5000, Math.ceil(entries / 2)));
  const getMs = await best(1, () => oldest.map((key) => cache.get(key) !== undefined));
  // `texts` is used here so that it is still alive when memory is measured.
  return {
    entries: texts.length && entries,
    bytes,
    setUs: (1000 * setMs) / count,
    getUs: (1000 * getMs) / oldest.length,
  };
}

export async function photosHeld(contender: string, maxBytes: number): Promise<number> {
  const photos = await readPhotos();
  const cache = contender === 'coldpack' ? new TieredCache<number, Image>({ maxBytes }) : imageLru<number>(maxBytes);
  for (let key = 0; key < cache.size * 2 + 10; key++) {
    const { width, height, data } = photos[key % photos.length];
    cache.set(key, { width, height, data: new Uint8Array(data) });
    // Reads make hot entries carry their blobs too, as in use.
    cache.get(key - Math.floor(cache.size / 3));
  }
  return cache.size;
}

export async function run(): Promise<Report> {
  const url = import.meta.url;
  const rows: (string | number)[][] = [];
  const held = [
    await isolated(url, photosHeld, 'lru-cache', 128 * MiB),
    await isolated(url, photosHeld, 'coldpack', 128 * MiB),
  ];
  for (const data of kinds().has('json') ? ['records', 'documents'] : ['records']) {
    let peerBytes = 0;
    for (const contender of ['lru-cache', 'coldpack']) {
      const { entries, bytes, setUs, getUs } = await isolated(url, fill, data, contender, BUDGET);
      peerBytes ||= bytes / entries;
      const density = times(peerBytes / (bytes / entries));
      rows.push([data, contender, times(bytes / BUDGET), entries, bytes / entries, density, setUs, getUs]);
    }
  }
  const head = [
    'data',
    'cache',
    'memory, of budget',
    'entries',
    'bytes each',
    'density',
    'parse and set, µs',
    'get, µs',
  ];
  return {
    text: `Photos held in 128 MiB: lru-cache ${held[0]}, coldpack ${held[1]} (${times(held[1] / held[0])}).\n\n${table(head, rows)}`,
  };
}

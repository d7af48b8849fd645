// npm start -- [FOLDER | FILE]: an image service on lru-cache, and on coldpack in the same resident memory. Then records.
import { existsSync, readFileSync, statSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import { TieredCache } from 'coldpack';
import sharp from 'sharp';
import { usesSimd } from '../tiers/codec/kernels/best.js';
import { corpusFolder } from './lib/corpus.js';
import { atEqualMemory, type Pair, type Run } from './lib/equal-memory.js';
import { decode, draw, filesIn } from './lib/images.js';
import { isolated } from './lib/isolate.js';
import { MiB, sum } from './lib/measure.js';
import { skewedRequests } from './lib/random.js';
import { figure, percent, table } from './lib/report.js';
import { fill } from './parts/density.js';

/** Enough to show the difference, and no more: a folder of camera files would otherwise take an hour. */
const [MOST_IMAGES, MOST_DECODED_BYTES] = [500, 1024 * MiB];
/** Each image stands for several keys, so that together they take about this much decoded. */
const [KEYED_BYTES, MOST_KEYS] = [450 * MiB, 2000];
const REQUESTS_A_KEY = 8;
/** lru-cache gets this share of what all keys take. */
const BUDGET_SHARE = 0.3;
const RECORDS_BUDGET = 8 * MiB;

type Original = { file: Uint8Array; bytes: number };

/** Throws unless the pixels come back exactly from the cold tier. */
async function checked(file: Uint8Array): Promise<Original> {
  const image = await decode(file);
  const cache = new TieredCache<0, typeof image>({ maxBytes: '4GiB', hotRatio: 0 });
  cache.set(0, image);
  if (Buffer.compare(cache.get(0)?.data ?? Buffer.of(), image.data) !== 0) throw new Error('its pixels changed');
  cache.clear();
  return { file, bytes: image.data.length };
}

async function readImages(typed: string): Promise<Original[]> {
  // As the user typed it, which npm's change of directory would otherwise break.
  const root = resolve(process.env.INIT_CWD ?? '', typed);
  if (!existsSync(root)) throw new Error(`there is no file or folder ${typed}`);
  const isFolder = statSync(root).isDirectory();
  const originals: Original[] = [];
  for (const name of isFolder ? filesIn(root) : [basename(root)]) {
    try {
      const path = isFolder ? join(root, name) : root;
      if (originals.length === MOST_IMAGES || sum(originals.map(({ bytes }) => bytes)) > MOST_DECODED_BYTES)
        throw new Error('there are enough images already');
      if (!statSync(path).isFile()) throw new Error('it is not a file');
      // By its path first, so that a film is not read whole only to be refused.
      await sharp(path).metadata();
      originals.push(await checked(readFileSync(path)));
    } catch (error) {
      console.log(`Skipped ${name}: ${(error as Error).message.split('\n')[0]}`);
    }
  }
  if (originals.length === 0) throw new Error(`${typed} has no image that sharp can read`);
  return originals;
}

async function findImages([typed, ...more]: string[]): Promise<Original[]> {
  if (more.length > 0) throw new Error('usage: npm start -- [FOLDER | FILE]');
  if (typed !== undefined) return readImages(typed);
  const photos = resolve(corpusFolder() ?? '', 'photos');
  const hasPhotos = corpusFolder() !== undefined && existsSync(photos);
  console.log(`These images are ${hasPhotos ? `from ${photos}` : 'drawn'}. For your own, run: npm start -- FOLDER`);
  if (hasPhotos) return readImages(photos);
  return Promise.all(Array.from({ length: 24 }, async (_, seed) => checked((await draw(seed)).file)));
}

function conclude({ own, peer }: Pair): string {
  const speed = peer.ms / own.ms;
  const pace = speed >= 1 ? `${speed.toFixed(2)} times as fast as` : `at ${speed.toFixed(2)} of the speed of`;
  return `With lru-cache's peak as its maxRss, coldpack served ${pace} lru-cache.`;
}

async function compareImages(originals: Original[]): Promise<void> {
  const sizes = originals.map(({ bytes }) => bytes);
  const mean = sum(sizes) / sizes.length;
  const keys = Math.max(sizes.length, Math.min(MOST_KEYS, Math.ceil(KEYED_BYTES / mean)));
  const requests = Math.min(3000, Math.max(64, REQUESTS_A_KEY * keys));
  const maxSize = Math.ceil(Math.max(BUDGET_SHARE * keys * mean, 2.5 * Math.max(...sizes)));
  console.log(`
${sizes.length} image${sizes.length > 1 ? 's' : ''} under ${keys} keys, ${figure((keys * mean) / MiB)} MiB decoded. Each came back from the cold tier with its exact pixels.
Filters and deflate: ${usesSimd() ? "coldpack's own, in WebAssembly SIMD" : 'plain TypeScript and fflate'}.
Each cache serves ${requests} skewed requests in a process of its own, beside a live heap. The second half is timed.
lru-cache runs first, with a maxSize of ${figure(maxSize / MiB)} MiB. This takes up to a minute.
`);
  const pair = await atEqualMemory({
    loader: 'image',
    files: async () => originals.map(({ file }) => file),
    keys: () => skewedRequests(keys, requests, 1),
    clients: 1,
    maxSize,
  });
  const row = (name: string, pick: (run: Run) => string | number): (string | number)[] => [
    name,
    pick(pair.own),
    pick(pair.peer),
  ];
  const rows = [
    row('requests a second', ({ ms }) => 1000 / ms),
    row('peak resident memory, MiB', ({ peak }) => peak / MiB),
    row('misses', ({ misses }) => percent(misses)),
    row('CPU, ms a request', ({ cpuMs }) => cpuMs),
  ];
  console.log(`${table(['', 'coldpack', 'lru-cache'], rows)}\n\n${conclude(pair)}`);
}

async function compareRecords(): Promise<void> {
  console.log(`\nJSON records from MDN's browser data, until a budget of ${RECORDS_BUDGET / MiB} MiB is full\n`);
  const url = new URL('./parts/density.ts', import.meta.url).href;
  const own = await isolated(url, fill, 'records', 'coldpack', RECORDS_BUDGET);
  const peer = await isolated(url, fill, 'records', 'lru-cache', RECORDS_BUDGET);
  const rows = [
    ['records held', own.entries, peer.entries],
    ['memory retained, MiB', own.bytes / MiB, peer.bytes / MiB],
    ['µs to read an older record', own.getUs, peer.getUs],
  ];
  const density = own.entries / own.bytes / (peer.entries / peer.bytes);
  console.log(`${table(['', 'coldpack', 'lru-cache'], rows)}

For each MiB retained, coldpack held ${density.toFixed(1)} times as many records. It inflates a cold one to read it.
lru-cache cannot measure an object, so it was given the length of each record's JSON as its size.`);
}

try {
  await compareImages(await findImages(process.argv.slice(2)));
  await compareRecords();
} catch (error) {
  console.error((error as Error).message);
  process.exitCode = 1;
}

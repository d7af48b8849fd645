// npm start -- [FOLDER | FILE]: the same requests for images through coldpack and through lru-cache, then records.
import { existsSync, mkdtempSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join, resolve } from 'node:path';
import sharp from 'sharp';
import { usesSimd } from '../tiers/codec/kernels/best.js';
import { platform } from '../tiers/platform/node.js';
import { decode, draw, filesIn } from './lib/images.js';
import { isolated } from './lib/isolate.js';
import { MiB, sum } from './lib/measure.js';
import { type Original, type Plan, progress, type Replayed, replay } from './lib/replay.js';
import { figure, percent, table } from './lib/report.js';
import { fill } from './parts/density.js';

/** Enough to show the difference, and no more: a folder of camera files would otherwise take an hour. */
const MAX_DECODED_BYTES = 1024 * MiB;
const MAX_IMAGES = 500;
/** Fewer images than this stand in for several keys each, so that the caches have something to choose between. */
const FEWEST_KEYS = 48;
const REQUESTED_BYTES = 1500 * MiB;
const BUDGET_SHARE = 0.5;
const RECORDS_BUDGET = 8 * MiB;
const WHY_THE_PEAK = `The peak is above the budget because the budget bounds what a cache retains, and the peak is of the whole
process. It includes the decoder's working memory, buffers that await garbage collection, and freed memory that
malloc keeps. To bound the whole process, give coldpack maxRss: see docs/memory.md.`;

async function describe(path: string): Promise<Original> {
  if (!statSync(path).isFile()) throw new Error('it is not a file');
  // By its path first, so that a film is not read whole only to be refused.
  const isDeep = (await sharp(path).metadata()).depth === 'ushort';
  const { data } = await decode(readFileSync(path), isDeep);
  return { path, isDeep, bytes: data.length, checksum: platform.crc32(data, 0) };
}

async function readImages(typed: string): Promise<Original[]> {
  // As the user typed it, which npm's change of directory would otherwise break.
  const root = resolve(process.env.INIT_CWD ?? '', typed);
  if (!existsSync(root)) throw new Error(`there is no file or folder ${typed}`);
  const isFolder = statSync(root).isDirectory();
  const names = isFolder ? filesIn(root) : [basename(root)];
  const originals: Original[] = [];
  for (const [i, name] of names.entries()) {
    try {
      const isFull = originals.length === MAX_IMAGES || sum(originals.map(({ bytes }) => bytes)) > MAX_DECODED_BYTES;
      if (isFull) throw new Error('there are enough images already');
      originals.push(await describe(isFolder ? join(root, name) : root));
    } catch (error) {
      console.log(
        `${process.stdout.isTTY ? '\r\x1b[K' : ''}Skipped ${name}: ${(error as Error).message.split('\n')[0]}`,
      );
    }
    progress('Decoding', i + 1, names.length);
  }
  if (originals.length === 0) throw new Error(`${typed} has no image that sharp can read`);
  return originals;
}

async function drawImages(folder: string): Promise<Original[]> {
  console.log('No images were given, so these 24 are drawn for the purpose. Try: npm start -- FOLDER');
  for (let seed = 0; seed < 24; seed++) {
    const { name, file } = await draw(seed);
    writeFileSync(join(folder, name), file);
  }
  return readImages(folder);
}

function planFor(originals: Original[]): Plan {
  const bytes = sum(originals.map((original) => original.bytes));
  const copies = Math.max(
    1,
    Math.min(Math.ceil(FEWEST_KEYS / originals.length), Math.floor(MAX_DECODED_BYTES / bytes)),
  );
  const keys = originals.length * copies;
  const largest = Math.max(...originals.map((original) => original.bytes));
  return {
    originals,
    keys,
    maxBytes: Math.ceil(Math.max(copies * bytes * BUDGET_SHARE, 2.5 * largest, 64 * 1024)),
    requests: Math.round(Math.min(3000, Math.max(20 * keys, (REQUESTED_BYTES * originals.length) / bytes))),
  };
}

function conclude(own: Replayed, peer: Replayed): string {
  const speed = peer.ms / own.ms;
  const pace = speed >= 1 ? `${speed.toFixed(1)} times as fast as` : `at ${speed.toFixed(2)} of the speed of`;
  const memory = Math.round(Math.abs(own.peak - peer.peak) / MiB);
  const why = own.misses < peer.misses ? `, since it decoded ${own.misses} times against ${peer.misses}` : '';
  const reason = speed >= 1 ? why : ', since these images decode about as quickly as they inflate';
  return `In the same budget, coldpack served ${pace} lru-cache${reason}, and its memory peaked ${memory} MiB ${own.peak > peer.peak ? 'higher' : 'lower'}.`;
}

async function compareImages(args: string[], folder: string): Promise<void> {
  if (args.length > 1) throw new Error('usage: npm start -- [FOLDER | FILE]');
  const plan = planFor(args.length > 0 ? await readImages(args[0]) : await drawImages(folder));
  const planFile = join(folder, 'plan.json');
  writeFileSync(planFile, JSON.stringify(plan));
  const url = new URL('./lib/replay.ts', import.meta.url).href;
  const results = [
    await isolated(url, replay, 'coldpack', planFile),
    await isolated(url, replay, 'lru-cache', planFile),
  ];

  const { originals, keys, requests, maxBytes } = plan;
  const decoded = (sum(originals.map(({ bytes }) => bytes)) * keys) / originals.length;
  const images = `${originals.length} image${originals.length > 1 ? 's' : ''}${keys > originals.length ? ` under ${keys} keys` : ''}`;
  console.log(
    `\n${images}, ${figure(decoded / MiB)} MiB decoded; ${requests} skewed requests; a budget of ${figure(maxBytes / MiB)} MiB`,
  );
  console.log('Each cache starts empty, in a process of its own. coldpack serves through leases.');
  console.log(
    `Filters and deflate: ${usesSimd() ? "coldpack's own, in WebAssembly SIMD" : 'plain TypeScript and zlib'}\n`,
  );
  const row = (name: string, pick: (result: Replayed) => string | number): (string | number)[] => [
    name,
    ...results.map(pick),
  ];
  console.log(
    table(
      ['', 'coldpack', 'lru-cache'],
      [
        row('images held', ({ held }) => held),
        row('hot hits', ({ misses, coldHits }) => percent(1 - (misses + coldHits) / requests)),
        row('cold hits', ({ coldHits }) => percent(coldHits / requests)),
        row('misses', ({ misses }) => percent(misses / requests)),
        row('ms a request', ({ ms }) => ms),
        row('peak memory growth, MiB', ({ peak }) => peak / MiB),
      ],
    ),
  );
  console.log(`\nEvery request gave back the exact pixels.\n${conclude(results[0], results[1])}`);
  if (results[0].peak > maxBytes) console.log(`\n${WHY_THE_PEAK}`);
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

async function main(args: string[], folder: string): Promise<void> {
  await compareImages(args, folder);
  await compareRecords();
}

const folder = mkdtempSync(join(tmpdir(), 'coldpack-'));
await main(process.argv.slice(2), folder).catch((error: Error) => {
  console.error(error.message);
  process.exitCode = 1;
});
rmSync(folder, { recursive: true });

// npm start -- [FOLDER]: the same requests for images through coldpack and through lru-cache.
import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { TieredCache } from 'coldpack';
import sharp from 'sharp';
import { usesSimd } from '../tiers/codec/kernels/best.js';
import { platform } from '../tiers/platform/node.js';
import { decode, draw, filesIn, type Image, userFolder } from './lib/images.js';
import { MiB, sum, time } from './lib/measure.js';
import { imageLru } from './lib/peers.js';
import { skewedRequests } from './lib/random.js';
import { figure, percent, table } from './lib/report.js';

/** Enough to show the difference, and no more: a folder of camera files would otherwise take an hour. */
const MAX_DECODED_BYTES = 1024 * MiB;
const MAX_IMAGES = 500;

interface Original {
  load(): Promise<Image>;
  bytes: number;
  checksum: number;
}

function progress(label: string, done: number, total: number): void {
  if (process.stdout.isTTY) process.stdout.write(`\r\x1b[K${done < total ? `${label}: ${done} of ${total}` : ''}`);
  else if (done % Math.ceil(total / 4) === 0) console.log(`${label}: ${done} of ${total}`);
}

async function describe(read: () => Uint8Array): Promise<Original> {
  const isDeep = (await sharp(read()).metadata()).depth === 'ushort';
  const load = (): Promise<Image> => decode(read(), isDeep);
  const { data } = await load();
  return { load, bytes: data.length, checksum: platform.crc32(data, 0) };
}

async function readFolder(folder: string): Promise<Original[]> {
  const originals: Original[] = [];
  const names = filesIn(folder);
  for (const [i, name] of names.entries()) {
    const path = join(folder, name);
    try {
      const isFull = originals.length === MAX_IMAGES || sum(originals.map(({ bytes }) => bytes)) > MAX_DECODED_BYTES;
      if (isFull) throw new Error('there are enough images already');
      if (!statSync(path).isFile()) throw new Error('it is not a file');
      // By its path first, so that a film is not read whole only to be refused.
      await sharp(path).metadata();
      originals.push(await describe(() => readFileSync(path)));
    } catch (error) {
      console.log(
        `${process.stdout.isTTY ? '\r\x1b[K' : ''}Skipped ${name}: ${(error as Error).message.split('\n')[0]}`,
      );
    }
    progress('Decoding', i + 1, names.length);
  }
  if (originals.length === 0) throw new Error(`${folder} has no image that sharp can read`);
  return originals;
}

async function drawImages(): Promise<Original[]> {
  console.log('No folder was given, so these are 24 images drawn for the purpose. Try: npm start -- FOLDER');
  const sources = await Promise.all(Array.from({ length: 24 }, (_, seed) => draw(seed)));
  return Promise.all(sources.map(({ file }) => describe(() => file)));
}

/** Milliseconds a request. `serve` gives each image to `check`, whose own time is left out. */
async function replay(
  name: string,
  originals: Original[],
  requests: number[],
  serve: (key: number, check: (image: Image) => void) => Promise<void>,
): Promise<number> {
  let ms = 0;
  for (const [i, key] of requests.entries()) {
    let checking = 0;
    const check = ({ data }: Image): void => {
      const start = performance.now();
      if (platform.crc32(data, 0) !== originals[key].checksum)
        throw new Error(`${name} gave wrong pixels for image ${key}`);
      checking = performance.now() - start;
    };
    ms += (await time(() => serve(key, check))) - checking;
    progress(name, i + 1, requests.length);
  }
  return ms / requests.length;
}

async function main(args: string[]): Promise<void> {
  if (args.length > 1) throw new Error('usage: npm start -- [FOLDER]');
  const originals = args.length > 0 ? await readFolder(userFolder(args[0])) : await drawImages();
  const sizes = originals.map(({ bytes }) => bytes);
  const maxBytes = Math.ceil(Math.max(sum(sizes) * 0.45, Math.max(...sizes) * 2.5, 64 * 1024));
  const count = Math.round(Math.min(3000, Math.max(4 * sizes.length, (1500 * MiB * sizes.length) / sum(sizes))));
  const requests = skewedRequests(originals.length, count, 1);

  const cache = new TieredCache<number, Image>({ maxBytes });
  const ownMs = await replay('coldpack', originals, requests, async (key, check) => {
    using lease = await cache.fetchLease(key, originals[key].load, { transfer: true });
    check(lease.value);
  });
  await cache.flush();

  const peer = imageLru<number>(maxBytes);
  let peerHits = 0;
  const peerMs = await replay('lru-cache', originals, requests, async (key, check) => {
    const kept = peer.get(key);
    const image = kept ?? (await originals[key].load());
    if (kept) peerHits++;
    else peer.set(key, image);
    check(image);
  });

  const { hotHits, coldHits, misses, pool } = cache.stats();
  console.log(
    `\n${sizes.length} images, ${figure(sum(sizes) / MiB)} MiB decoded; ${count} skewed requests; a budget of ${figure(maxBytes / MiB)} MiB`,
  );
  console.log(
    `Filters and deflate: ${usesSimd() ? "coldpack's own, in WebAssembly SIMD" : 'plain TypeScript and zlib'}\n`,
  );
  console.log(
    table(
      ['', 'coldpack', 'lru-cache'],
      [
        ['images held', cache.size, peer.size],
        ['hot hits', percent(hotHits / count), percent(peerHits / count)],
        ['cold hits', percent(coldHits / count), '-'],
        ['misses', percent(misses / count), percent(1 - peerHits / count)],
        ['ms a request', ownMs, peerMs],
        ['buffers reused', `${pool.reused} of ${pool.reused + pool.allocated}`, '-'],
      ],
    ),
  );
  console.log('\nEvery request gave back the exact pixels.');
}

await main(process.argv.slice(2)).catch((error: Error) => {
  console.error(error.message);
  process.exitCode = 1;
});

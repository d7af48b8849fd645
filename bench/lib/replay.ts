// One contender of the demo, in a process of its own.
import { readFileSync } from 'node:fs';
import { TieredCache } from 'coldpack';
import { platform } from '../../tiers/platform/node.js';
import { decode, type Image } from './images.js';
import { time, turn, watchRss } from './measure.js';
import { imageLru } from './peers.js';
import { skewedRequests } from './random.js';

export interface Original {
  path: string;
  isDeep: boolean;
  bytes: number;
  checksum: number;
}

export interface Plan {
  originals: Original[];
  keys: number;
  requests: number;
  maxBytes: number;
}

export interface Replayed {
  held: number;
  coldHits: number;
  misses: number;
  ms: number;
  peak: number;
}

export function progress(label: string, done: number, total: number): void {
  if (process.stdout.isTTY) process.stdout.write(`\r\x1b[K${done < total ? `${label}: ${done} of ${total}` : ''}`);
  else if (done % Math.ceil(total / 2) === 0) console.log(`${label}: ${done} of ${total}`);
}

export async function replay(contender: string, planFile: string): Promise<Replayed> {
  const { originals, keys, requests, maxBytes }: Plan = JSON.parse(readFileSync(planFile, 'utf8'));
  const originalOf = (key: number): Original => originals[key % originals.length];
  let misses = 0;
  const load = (key: number): Promise<Image> => {
    misses++;
    return decode(readFileSync(originalOf(key).path), originalOf(key).isDeep);
  };

  const cache = new TieredCache<number, Image>({ maxBytes });
  const loadPooled = async (key: number): Promise<Image> => {
    const image = await load(key);
    const data = cache.pool.acquire(image.data.length);
    data.set(image.data);
    return { ...image, data };
  };
  const peer = imageLru<number>(maxBytes);
  const serve = async (key: number, use: (image: Image) => void): Promise<void> => {
    if (contender === 'coldpack') {
      using lease = await cache.fetchLease(key, loadPooled, { transfer: true });
      return use(lease.value);
    }
    const image = peer.get(key) ?? (await load(key));
    peer.set(key, image);
    use(image);
  };

  const peak = await watchRss();
  let ms = 0;
  for (const [i, key] of skewedRequests(keys, requests, 1).entries()) {
    let checking = 0;
    const check = ({ data }: Image): void => {
      const start = performance.now();
      if (platform.crc32(data, 0) !== originalOf(key).checksum)
        throw new Error(`${contender} gave wrong pixels for ${originalOf(key).path}`);
      checking = performance.now() - start;
    };
    ms += (await time(() => serve(key, check).then(turn))) - checking;
    progress(contender, i + 1, requests);
  }
  return { held: cache.size + peer.size, coldHits: cache.stats().coldHits, misses, ms: ms / requests, peak: peak() };
}

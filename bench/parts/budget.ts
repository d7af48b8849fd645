import { TieredCache } from 'coldpack';
import { barChart } from '../lib/charts.js';
import { readPhotos } from '../lib/corpus.js';
import type { Image } from '../lib/images.js';
import { isolated } from '../lib/isolate.js';
import { MiB, time, turn, watchRss } from '../lib/measure.js';
import { imageLru } from '../lib/peers.js';
import { random } from '../lib/random.js';
import { percent, type Report, table, times } from '../lib/report.js';

const CONTENDERS = ['lru-cache', 'coldpack, leases', 'coldpack, get', 'coldpack, detach: false'];

/** Image `key`: a photo cropped or tiled to between a quarter and twice its area. */
function render(photos: Image[], key: number, allocate: (length: number) => Uint8Array): Image {
  const photo = photos[key % photos.length];
  const next = random(key);
  const width = Math.ceil(photo.width * (0.5 + 0.5 * next()));
  const height = Math.ceil(photo.height * (0.5 + 1.5 * next()));
  const data = allocate(width * height * 4);
  for (let y = 0; y < height; y++) {
    const start = (y % photo.height) * photo.width * 4;
    data.set(photo.data.subarray(start, start + width * 4), y * width * 4);
  }
  return { width, height, data };
}

export async function churn(
  contender: string,
  maxBytes: number,
): Promise<{ peak: number; ms: number; reused?: number }> {
  const photos = await readPhotos();
  const fresh = (length: number): Uint8Array => new Uint8Array(length);
  const peer = imageLru<number>(maxBytes);
  const cache = new TieredCache<number, Image>({ maxBytes, detach: !contender.includes('detach') });
  const request = (key: number): unknown => {
    if (contender === 'lru-cache') return peer.get(key) ?? peer.set(key, render(photos, key, fresh));
    if (contender === 'coldpack, get') return cache.get(key) ?? cache.set(key, render(photos, key, fresh));
    using lease = cache.lease(key);
    return (
      lease ??
      cache.set(
        key,
        render(photos, key, (length) => cache.pool.acquire(length)),
        { transfer: true },
      )
    );
  };

  // The keys' images add up to about six times the budget, and the requests to at least twelve times.
  const keys = Math.ceil((6 * maxBytes) / (photos[0].data.length * 0.94));
  const requests = Math.max(3000, 2 * keys);
  const next = random(1);
  const peak = await watchRss();
  const ms = await time(async () => {
    for (let i = 0; i < requests; i++) {
      request(Math.floor(next() * keys));
      await turn();
    }
  });
  const { reused, allocated } = cache.stats().pool;
  return {
    peak: peak(),
    ms: ms / requests,
    reused: reused + allocated > 0 ? reused / (reused + allocated) : undefined,
  };
}

export async function run(): Promise<Report> {
  const rows: (string | number)[][] = [];
  const bars: [string, number][] = [];
  for (const size of [128, 1280]) {
    for (const contender of CONTENDERS) {
      const { peak, ms, reused } = await isolated(import.meta.url, churn, contender, size * MiB);
      rows.push([
        `${size} MiB`,
        contender,
        peak / MiB,
        times(peak / size / MiB),
        reused === undefined ? '' : percent(reused),
        ms,
      ]);
      bars.push([`${size} MiB: ${contender}`, peak / size / MiB]);
    }
  }
  return {
    text: table(['budget', 'cache', 'peak RSS growth, MiB', 'of budget', 'buffers reused', 'ms a request'], rows),
    charts: { 'budget.svg': barChart('Peak RSS growth under churn, in budgets (lower is better)', bars, 1) },
  };
}

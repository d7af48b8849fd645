import { TieredCache } from 'coldpack';
import { readPhotos } from '../lib/corpus.js';
import { type Image, render } from '../lib/images.js';
import { isolated } from '../lib/isolate.js';
import { MiB, time, turn, watchRss } from '../lib/measure.js';
import { imageLru } from '../lib/peers.js';
import { random } from '../lib/random.js';
import { percent, type Report, table, times } from '../lib/report.js';

const BUDGET = 128 * MiB;
const CONTENDERS = ['lru-cache', 'coldpack, leases', 'coldpack, get', 'coldpack, detach: false'];

export async function churn(
  contender: string,
  maxBytes: number,
): Promise<{ peak: number; ms: number; reused?: number }> {
  const photos = await readPhotos();
  const peer = imageLru<number>(maxBytes);
  const cache = new TieredCache<number, Image>({ maxBytes, detach: !contender.includes('detach') });
  const request = (key: number): unknown => {
    if (contender === 'lru-cache') return peer.get(key) ?? peer.set(key, render(photos, key));
    if (contender === 'coldpack, get') return cache.get(key) ?? cache.set(key, render(photos, key));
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
  for (const contender of CONTENDERS) {
    const { peak, ms, reused } = await isolated(import.meta.url, churn, contender, BUDGET);
    rows.push([contender, times(peak / BUDGET), reused === undefined ? '' : percent(reused), ms]);
  }
  return { text: table(['cache', 'peak RSS growth, of budget', 'buffers reused', 'ms a request'], rows) };
}

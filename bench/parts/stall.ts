import { TieredCache } from 'coldpack';
import { readPhotos } from '../lib/corpus.js';
import { type Image, mosaic } from '../lib/images.js';
import { isolated } from '../lib/isolate.js';
import { inTurns, quantile, time } from '../lib/measure.js';
import { type Report, table, times } from '../lib/report.js';

const [WIDTH, HEIGHT, FRAMES] = [3840, 2160, 8];

interface Figures {
  write: number;
  read: number;
  stall: number;
}

export async function moveFrames(isAsync: boolean): Promise<Figures> {
  const photos = await readPhotos();
  const frames = Array.from({ length: FRAMES }, (_, seed) => mosaic(photos, WIDTH, HEIGHT, seed));
  // The hot tier holds one frame, so each write demotes the one before and each read is cold.
  const cache = new TieredCache<number, Image>({ maxBytes: '256MiB', hotRatio: 0.2 });
  let stall = 0;
  let last = performance.now();
  setInterval(() => {
    stall = Math.max(stall, performance.now() - last);
    last = performance.now();
  }, 1).unref();
  const timed = async (work: () => unknown): Promise<number> => {
    const ms = await time(work);
    await new Promise((resolve) => setTimeout(resolve, 2));
    return ms;
  };

  const writes: number[] = [];
  const reads: number[] = [];
  for (const [key, image] of frames.entries()) {
    const options = { transfer: true };
    writes.push(
      await timed(() =>
        isAsync ? cache.setAsync(key, image, options).then(() => cache.flush()) : cache.set(key, image, options),
      ),
    );
  }
  for (let i = 0; i < 2 * FRAMES; i++) {
    reads.push(
      await timed(async () => (isAsync ? await cache.fetchLease(i % FRAMES) : cache.lease(i % FRAMES))?.release()),
    );
    await cache.flush();
  }
  if (cache.stats().coldHits !== 2 * FRAMES) throw new Error('not every read was cold');
  return { write: quantile(writes.slice(1), 0.5), read: quantile(reads, 0.5), stall };
}

export async function run(): Promise<Report> {
  const [sync, async] = await inTurns(5, [false, true], (isAsync) => isolated(import.meta.url, moveFrames, isAsync));
  return {
    text: table(
      ['calls', 'demotion, ms', 'cold read, ms', 'longest stall, ms', 'of a synchronous demotion'],
      [
        ['set, lease', sync.write, sync.read, sync.stall, times(sync.stall / sync.write)],
        ['setAsync, fetchLease', async.write, async.read, async.stall, times(async.stall / sync.write)],
      ],
    ),
  };
}

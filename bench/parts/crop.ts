import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { type Box, TieredCache } from 'coldpack';
import sharp from 'sharp';
import { readPhotos } from '../lib/corpus.js';
import { decode, type Image, mosaic, open } from '../lib/images.js';
import { isolated } from '../lib/isolate.js';
import { quantile, time } from '../lib/measure.js';
import { random } from '../lib/random.js';
import { type Report, table, times } from '../lib/report.js';

const [WIDTH, HEIGHT, SIDE] = [6000, 4000, 256];
const FORMATS = ['jpeg', 'png'] as const;

/** The median time of `work` on boxes all over the image. The counts give the cold reads about a second each. */
async function onBoxes(count: number, work: (box: Box) => unknown, prepare?: () => void): Promise<number> {
  const next = random(1);
  const durations: number[] = [];
  for (let i = 0; i <= count; i++) {
    // One in each band, since a file takes longer the further down the box is.
    const top = Math.floor((((i % count) + next()) / count) * (HEIGHT - SIDE));
    const box = { left: Math.floor(next() * (WIDTH - SIDE)), top, width: SIDE, height: SIDE };
    prepare?.();
    durations.push(await time(() => work(box)));
  }
  return quantile(durations.slice(1), 0.5);
}

export async function fromCache(call: 'lease' | 'crop' | 'first crop' | 'hot crop', path: string): Promise<number> {
  const image = await decode(readFileSync(path));
  // With room in the pool for the whole image, so that a lease allocates nothing.
  const cache = new TieredCache<number, Image>({ maxBytes: '512MiB', hotRatio: call === 'hot crop' ? 1 : 0 });
  const write = (): boolean => cache.set(0, image);
  write();
  const ms = await (call === 'lease'
    ? onBoxes(13, () => cache.lease(0)?.release())
    : call === 'first crop'
      ? onBoxes(13, (box) => cache.crop(0, box), write)
      : onBoxes(199, (box) => cache.crop(0, box)));
  const { misses, hotHits, coldHits } = cache.stats();
  if (misses + (call === 'hot crop' ? coldHits : hotHits) > 0) throw new Error('a read was not from the tier meant');
  return ms;
}

export function fromFile(path: string): Promise<number> {
  const file = readFileSync(path);
  return onBoxes(7, (box) => sharp(file).extract(box).ensureAlpha().raw().toBuffer());
}

export async function run(): Promise<Report> {
  const folder = mkdtempSync(join(tmpdir(), 'coldpack-'));
  try {
    const image = open(mosaic(await readPhotos(), WIDTH, HEIGHT)).removeAlpha();
    for (const format of FORMATS) writeFileSync(join(folder, format), await image.toFormat(format).toBuffer());

    const rows: [string, number][] = [];
    for (const [name, call] of [
      ['`lease`, cold', 'lease'],
      ['`crop`, cold', 'crop'],
      ['`crop`, cold, the first of its blob', 'first crop'],
      ['`crop`, hot', 'hot crop'],
    ] as const) {
      rows.push([name, await isolated(import.meta.url, fromCache, call, join(folder, 'png'))]);
    }
    for (const format of FORMATS) {
      const ms = await isolated(import.meta.url, fromFile, join(folder, format));
      rows.push([`sharp's \`extract\` from the ${format.toUpperCase()}`, ms]);
    }
    const [[, lease]] = rows;
    return {
      text: table(
        ['call', 'ms', 'speed, against a cold `lease`'],
        rows.map(([name, ms]) => [name, ms, times(lease / ms)]),
      ),
    };
  } finally {
    rmSync(folder, { recursive: true });
  }
}

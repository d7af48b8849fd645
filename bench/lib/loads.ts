// The traffic of the service benchmarks.
import { existsSync } from 'node:fs';
import sharp from 'sharp';
import { corpusFolder, readPhotos } from './corpus.js';
import { open } from './images.js';
import { random, skewedRequests } from './random.js';
import { readTrace } from './simulator.js';

export type Format = 'PNG' | 'JPEG';

export interface Load {
  /** Budgets in MiB. */
  budgets: number[];
  formats: Format[];
  requests(): number[];
  /** How many of the requests warm up before the rest are timed. Default: half. */
  warmUp?: number;
  /** The sizes of the images, if they are not the photos' own. */
  megapixels?: number[];
  clients?: number;
  /** What each miss waits before its decode. */
  originMs?: number;
}

const KEYS = 300;
const COUNT = 1800;
const BOTH: Format[] = ['PNG', 'JPEG'];
const EIGHT_CLIENTS = { clients: 8, originMs: 30 };
const skewed = (): number[] => skewedRequests(KEYS, COUNT, 1);
const warmSkewed = { requests: () => skewedRequests(KEYS, 4500, 1), warmUp: 3000 };

/** The start of a trace of the corpus, with its keys numbered as they come. Without the trace there are no cases. */
function traced(name: string): Load {
  const path = `${corpusFolder()}/traces/${name}.txt.gz`;
  const requests = (): number[] => {
    const keys = readTrace(path).slice(0, 3900);
    const numbers = new Map([...new Set(keys)].map((key, i) => [key, i]));
    return keys.map((key) => numbers.get(key) as number);
  };
  return { budgets: existsSync(path) ? [128] : [], formats: BOTH, requests, warmUp: 1500 };
}

export const LOADS: Record<string, Load> = {
  web07: traced('web07'),
  web12: traced('web12'),
  'web07, 8 clients': { ...traced('web07'), ...EIGHT_CLIENTS },
  'web12, 8 clients': { ...traced('web12'), ...EIGHT_CLIENTS },
  skewed: { budgets: [64, 128, 256], formats: BOTH, ...warmSkewed },
  'skewed, 8 clients': { budgets: [64, 128, 256], formats: ['PNG'], ...warmSkewed, ...EIGHT_CLIENTS },
  'skewed, still filling': { budgets: [128], formats: BOTH, requests: skewed },
  'all fits': { budgets: [512], formats: ['JPEG'], requests: skewed },
  'large photos': {
    budgets: [512],
    formats: ['JPEG'],
    requests: () => skewedRequests(42, 300, 1),
    megapixels: [8, 2, 16, 4, 24, 6, 12],
  },
  'one-off keys': {
    budgets: [128],
    formats: BOTH,
    requests() {
      const next = random(1);
      return Array.from({ length: COUNT }, (_, i) => (next() < 0.15 ? KEYS + i : Math.floor(next() * 48)));
    },
  },
  shift: {
    budgets: [128],
    formats: ['JPEG'],
    // Halfway through what is measured, other keys become the popular ones.
    requests: () => skewed().map((key, i) => (i < 0.75 * COUNT ? key : key + KEYS)),
  },
  'slow origin': { budgets: [], formats: [], requests: skewed, ...EIGHT_CLIENTS },
  'distant origin': { budgets: [], formats: [], requests: skewed, clients: 8, originMs: 200 },
  'far origin': { budgets: [], formats: [], requests: skewed, clients: 8, originMs: 500 },
};

/** The files that the keys stand for, in turn. A larger image is a photo tiled, so that it has detail at every pixel. */
export async function filesOf({ megapixels }: Load, format: Format): Promise<Uint8Array[]> {
  const photos = await readPhotos();
  const files: Uint8Array[] = [];
  for (const [i, size] of (megapixels ?? photos.map(() => 0)).entries()) {
    const photo = photos[i % photos.length];
    const height = Math.round(Math.sqrt((size * 1e6) / 1.5));
    const canvas = { create: { width: Math.round(1.5 * height), height, channels: 3, background: 'black' } } as const;
    const image = size ? sharp(canvas).composite([{ input: Buffer.from(photo.file), tile: true }]) : open(photo);
    if (format === 'JPEG') files.push(await image.jpeg({ quality: 85 }).toBuffer());
    else files.push(size ? await image.png().toBuffer() : photo.file);
  }
  return files;
}

export interface Case {
  load: string;
  format: Format;
  budget: number;
  /** For the contenders that have a disk. */
  folder?: string;
}

export const CASES: Case[] = Object.entries(LOADS).flatMap(([load, { formats, budgets }]) =>
  formats.flatMap((format) => budgets.map((budget) => ({ load, format, budget }))),
);

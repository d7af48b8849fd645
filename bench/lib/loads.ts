// The traffic of the service benchmarks.
import sharp from 'sharp';
import { readPhotos } from './corpus.js';
import { open } from './images.js';
import { random, skewedRequests } from './random.js';

export type Format = 'PNG' | 'JPEG';

export interface Load {
  /** Budgets in MiB. */
  budgets: number[];
  formats: Format[];
  /** The first half warms up, and the second is measured. */
  requests(): number[];
  /** The sizes of the images, if they are not the photos' own. */
  megapixels?: number[];
  clients?: number;
  /** What each miss waits before its decode. */
  originMs?: number;
}

const KEYS = 300;
const COUNT = 1800;
const skewed = (): number[] => skewedRequests(KEYS, COUNT, 1);
const BOTH: Format[] = ['PNG', 'JPEG'];

export const LOADS: Record<string, Load> = {
  skewed: { budgets: [64, 128, 256], formats: BOTH, requests: skewed },
  'skewed, longer': { budgets: [256], formats: ['JPEG'], requests: () => skewedRequests(KEYS, 5 * COUNT, 1) },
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
  'slow origin': { budgets: [64, 128, 256], formats: ['PNG'], requests: skewed, clients: 8, originMs: 30 },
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
}

export const CASES: Case[] = Object.entries(LOADS).flatMap(([load, { formats, budgets }]) =>
  formats.flatMap((format) => budgets.map((budget) => ({ load, format, budget }))),
);

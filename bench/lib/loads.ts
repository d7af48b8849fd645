// The traffic of the image services.
import { existsSync } from 'node:fs';
import { corpusFolder, readPhotos } from './corpus.js';
import { open } from './images.js';
import { skewedRequests } from './random.js';
import { readTrace } from './simulator.js';

export type Format = 'PNG' | 'JPEG';

export interface Load {
  requests(): number[];
  /** How many of the requests warm up before the rest are timed. */
  warmUp: number;
}

/** The start of a trace of the corpus, with its keys numbered as they come. Without the trace, skewed requests. */
export function traced(name: string, count: number): number[] {
  const path = `${corpusFolder()}/traces/${name}.txt.gz`;
  if (!existsSync(path)) return skewedRequests(count / 2, count, 1);
  const keys = readTrace(path).slice(0, count);
  const numbers = new Map([...new Set(keys)].map((key, i) => [key, i]));
  return keys.map((key) => numbers.get(key) as number);
}

export const LOADS: Record<string, Load> = {
  web12: { requests: () => traced('web12', 3900), warmUp: 1500 },
  'web12, later': { requests: () => traced('web12', 12_400), warmUp: 10_000 },
};

/** The files that the keys stand for, in turn. */
export async function filesOf(format: Format): Promise<Uint8Array[]> {
  const files: Uint8Array[] = [];
  for (const photo of await readPhotos())
    files.push(format === 'JPEG' ? await open(photo).jpeg({ quality: 85 }).toBuffer() : photo.file);
  return files;
}

export interface Case {
  load: string;
  format: Format;
  budget: number;
  folder: string;
}

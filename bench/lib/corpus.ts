import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import sharp from 'sharp';
import { decode, draw, filesIn, type Image, type Source } from './images.js';

/** The folder of data. The runner sets this for its children. */
export function corpusFolder(): string | undefined {
  const folder = process.env.COLDPACK_CORPUS ?? '../shared/corpus';
  return existsSync(folder) ? folder : undefined;
}

export interface Sample {
  value: unknown;
  /** Pixels or samples, or for JSON the length of its text. */
  bytes: number;
  /** The image file that it was decoded from. */
  file?: Uint8Array;
  isDeep?: boolean;
}

const IMAGE = /\.(png|jpe?g|webp|gif|tiff?|avif)$/i;

function kindOf(name: string): string | undefined {
  if (/\.json$/i.test(name)) return 'json';
  if (/\.wav$|\.i16le\.bin$/i.test(name)) return 'signals';
  // Images go by their top folder, such as photos or graphics.
  return IMAGE.test(name) ? (/^([^\\/]+)[\\/]/.exec(name)?.[1] ?? 'images') : undefined;
}

/** The corpus's files by kind. Without a corpus there is one kind, of drawn images. */
export function kinds(): Map<string, string[]> {
  const folder = corpusFolder();
  if (!folder) return new Map([['drawn', []]]);
  const found = new Map<string, string[]>();
  for (const name of filesIn(folder)) {
    const kind = kindOf(name);
    if (kind) found.set(kind, [...(found.get(kind) ?? []), join(folder, name)]);
  }
  return found;
}

function samplesOf(file: Buffer): Int16Array {
  const start = file.toString('latin1', 0, 4) === 'RIFF' ? file.indexOf('data', 12) + 8 : 0;
  return new Int16Array(new Uint8Array(file.subarray(start)).buffer, 0, (file.length - start) >> 1);
}

async function readSample(kind: string, file: Uint8Array): Promise<Sample> {
  if (kind === 'json') return { value: JSON.parse(new TextDecoder().decode(file)), bytes: file.length };
  if (kind === 'signals') {
    const value = samplesOf(Buffer.from(file));
    return { value, bytes: value.byteLength };
  }
  const isDeep = (await sharp(file).metadata()).depth === 'ushort';
  const value = await decode(file, isDeep);
  return { value, bytes: value.data.length, file, isDeep };
}

export async function readKind(kind: string): Promise<Sample[]> {
  const paths = kinds().get(kind) ?? [];
  const sources: Source[] = paths.map((name) => ({ name, file: readFileSync(name) }));
  if (paths.length === 0) for (let seed = 0; seed < 12; seed++) sources.push(await draw(seed));
  const samples: Sample[] = [];
  for (const { name, file } of sources) {
    await readSample(kind, file).then(
      (sample) => samples.push(sample),
      (error) => console.error(`Skipped ${name}: ${error.message}`),
    );
  }
  return samples;
}

/** The photos, or failing those the first images found, or drawn ones: each with its file. */
export async function readPhotos(): Promise<(Image & { file: Uint8Array })[]> {
  const names = [...kinds().keys()].filter((kind) => kind !== 'json' && kind !== 'signals');
  const samples = await readKind(names.includes('photos') ? 'photos' : (names[0] ?? 'drawn'));
  return Promise.all(
    samples.slice(0, 24).map(async ({ file }) => ({ ...(await decode(file as Uint8Array)), file: file as Uint8Array })),
  );
}

// The services that are run at equal memory. Each key stands for one of a service's files.
import { readFileSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import sharp from 'sharp';
import { kinds } from './corpus.js';
import { decode, type Image } from './images.js';
import { filesOf, traced } from './loads.js';
import { MiB } from './measure.js';
import { random, skewedRequests } from './random.js';
import { mdnRecords } from './records.js';

/** How a miss turns a file into a value. `size` is what lru-cache is told. */
type Loader = (file: Buffer, key: number) => Promise<{ value: object | string; size: number }>;

const ORIGIN_MS = 5;

const sized = (value: Image): { value: Image; size: number } => ({ value, size: value.data.length });

export const LOADERS = {
  image: async (file) => sized(await decode(file)),
  async json(file) {
    await setTimeout(ORIGIN_MS);
    return { value: JSON.parse(file.toString()), size: file.length };
  },
  async page(file, key) {
    await setTimeout(ORIGIN_MS);
    const html = file.toString();
    return {
      value: { status: 200, headers: { 'content-type': 'text/html', etag: `"${key}"` }, html },
      size: file.length,
    };
  },
} satisfies Record<string, Loader>;

export interface Service {
  loader: keyof typeof LOADERS;
  files(): Promise<Uint8Array[]>;
  /** The first half warms up, and the second is timed. */
  keys(): number[];
  clients: number;
  /** lru-cache's. */
  maxSize: number;
}

/** Parks, blocks of houses and streets. */
function drawMap(seed: number, side: number): Buffer {
  const next = random(seed);
  const at = (): number => Math.round(next() * side);
  const some = (count: number, draw: (i: number) => string): string =>
    Array.from({ length: count }, (_, i) => draw(i)).join('');
  const parks = some(6, () => `<path d="M${at()} ${at()}L${at()} ${at()}L${at()} ${at()}Z" fill="#cdebb0"/>`);
  const houses = some(
    60,
    () => `<rect x="${at()}" y="${at()}" width="${at() / 16}" height="${at() / 16}" fill="#d9d0c9"/>`,
  );
  const streets = some(14, (i) => {
    const stroke = `stroke="${i % 4 ? '#fff' : '#fcd6a4'}" stroke-width="${i % 4 ? 3 : 6}"`;
    return `<path d="M${at()} ${at()}Q${at()} ${at()} ${at()} ${at()}" fill="none" ${stroke}/>`;
  });
  const ground = `<rect width="${side}" height="${side}" fill="#f2efe9"/>`;
  const head = `<svg xmlns="http://www.w3.org/2000/svg" width="${side}" height="${side}">`;
  return Buffer.from(`${head}${ground}${parks}${houses}${streets}</svg>`);
}

/** Those of the corpus that take 8 MiB or more decoded, or else drawn maps of that size. */
async function screenshots(): Promise<Uint8Array[]> {
  const large: Uint8Array[] = [];
  for (const path of kinds().get('graphics') ?? []) {
    const { width, height } = await sharp(path).metadata();
    if (4 * width * height >= 8 * MiB) large.push(readFileSync(path));
  }
  return large.length > 0 ? large : Promise.all([1, 2, 3].map((seed) => sharp(drawMap(seed, 1700)).png().toBuffer()));
}

/** 400 texts, each made of 8 to 40 of MDN's records. */
async function texts(write: (records: [name: string, json: string][]) => string): Promise<Uint8Array[]> {
  const records = mdnRecords().map(([name, json]): [string, string] => [name, json.toString()]);
  return Array.from({ length: 400 }, (_, i) => Buffer.from(write(records.slice(48 * i, 48 * i + 8 + (i % 33)))));
}

function renderPage(records: [name: string, json: string][]): string {
  const tables = records.map(([name, json]) => {
    const rows = Object.entries(JSON.parse(json).support).map(([browser, support]) => {
      const { version_added: since } = [support].flat()[0] as { version_added: string | false };
      return `<tr class="${since ? 'has' : 'lacks'}"><th scope="row">${browser}</th><td>${since || 'No'}</td></tr>`;
    });
    return `<section id="${name}"><h2><a href="/docs/${name}">${name}</a></h2><table>${rows.join('')}</table></section>`;
  });
  return `<!doctype html><html><body><main>${tables.join('')}</main></body></html>`;
}

const IMAGES = { loader: 'image', clients: 1, maxSize: 128 * MiB } as const;

export const SERVICES: Record<string, Service> = {
  'photos from PNG': { ...IMAGES, files: () => filesOf('PNG'), keys: () => skewedRequests(300, 4000, 1) },
  'photos from JPEG': { ...IMAGES, files: () => filesOf('JPEG'), keys: () => traced('web12', 4000) },
  screenshots: { ...IMAGES, files: screenshots, keys: () => traced('web07', 600) },
  'map tiles': {
    ...IMAGES,
    files: async () => Array.from({ length: 400 }, (_, seed) => drawMap(seed, 256)),
    keys: () => traced('web12', 4000),
    maxSize: 64 * MiB,
  },
  'API responses': {
    loader: 'json',
    files: () => texts((records) => `{"items":[${records.map(([, json]) => json)}]}`),
    keys: () => traced('web07', 40_000),
    clients: 8,
    maxSize: 32 * MiB,
  },
  pages: {
    loader: 'page',
    files: () => texts(renderPage),
    keys: () => traced('web12', 40_000),
    clients: 8,
    maxSize: 32 * MiB,
  },
};

import assert from 'node:assert/strict';
import zlib from 'node:zlib';
import { TieredCache } from 'coldpack';
import { zstd } from 'coldpack/zstd';
import { compressSync, uncompressSync } from 'lz4-napi';
import { pack } from 'msgpackr';
import { kinds, readKind, type Sample } from '../lib/corpus.js';
import { decode, type Image } from '../lib/images.js';
import { isolated } from '../lib/isolate.js';
import { sum, typical } from '../lib/measure.js';
import { RASTERS, readRasters } from '../lib/rasters.js';
import { figure, type Report, table } from '../lib/report.js';
import { SERVICES } from '../lib/services.js';
import { TEXTS } from '../lib/texts.js';

/** Of those that are made from the photos. */
const SHOWN_RASTERS = ['from JPEG', '16-bit RGB', 'tensor'];

/** Speeds are decoded megabytes a second. */
interface Figures {
  ratio: number;
  write: number;
  read: number;
}

/** Pixels, samples or text as they are, and anything else as MessagePack. */
function bareBytes(value: unknown): Buffer {
  if (typeof value === 'string') return Buffer.from(value);
  const view = ArrayBuffer.isView(value) ? value : 'width' in (value as Image) ? (value as Image).data : undefined;
  return view ? Buffer.from(view.buffer, view.byteOffset, view.byteLength) : Buffer.from(pack(value));
}

/** The values of some of the services. */
async function readServed(service: string): Promise<Sample[]> {
  const { files, loader } = SERVICES[service];
  const samples = (await files()).slice(0, 200).map(async (file): Promise<Sample> => {
    const value = loader === 'image' ? await decode(file) : Buffer.from(file).toString();
    return { value, bytes: bareBytes(value).length, file };
  });
  return Promise.all(samples);
}

const SERVED: Record<string, string> = { 'map tiles': 'map tiles', HTML: 'pages' };

function samplesOf(kind: string): Sample[] | Promise<Sample[]> {
  if (Object.hasOwn(SERVED, kind)) return readServed(SERVED[kind]);
  if (Object.hasOwn(TEXTS, kind)) return TEXTS[kind]();
  return Object.hasOwn(RASTERS, kind) ? readRasters(kind) : readKind(kind);
}

const BARE_CODECS: Record<string, ((bytes: Buffer) => Buffer)[]> = {
  'zlib, level 1': [(bytes) => zlib.deflateRawSync(bytes, { level: 1 }), zlib.inflateRawSync],
  'native LZ4': [compressSync, uncompressSync],
};

export async function measureCodec(kind: string, contender: string): Promise<Figures> {
  const samples = await samplesOf(kind);
  const bytes = sum(samples.map((sample) => sample.bytes));
  const figures = (stored: number, writeMs: number, readMs: number): Figures => ({
    ratio: bytes / stored,
    write: bytes / writeMs / 1000,
    read: bytes / readMs / 1000,
  });

  if (contender === 'sharp') {
    const read = await typical(async () => {
      for (const { file, isDeep } of samples) await decode(file as Uint8Array, isDeep);
    });
    return figures(sum(samples.map(({ file }) => file?.length ?? 0)), Infinity, read);
  }
  if (contender in BARE_CODECS) {
    const [compress, decompress] = BARE_CODECS[contender];
    const inputs = samples.map(({ value }) => bareBytes(value));
    let blobs: Buffer[] = [];
    const write = await typical(() => {
      blobs = inputs.map((input) => compress(input));
    });
    const read = await typical(() => {
      for (const blob of blobs) decompress(blob);
    });
    return figures(sum(blobs.map((blob) => blob.length)), write, read);
  }

  const cache = new TieredCache({ maxBytes: '64GiB', compressor: contender === 'coldpack, zstd' ? zstd() : undefined });
  const write = await typical(() => {
    for (const [i, { value }] of samples.entries()) {
      cache.set(i, value);
      cache.demote(i);
    }
  });
  const stored = cache.stats().bytes.cold;
  const read = await typical(() => {
    for (const i of samples.keys()) {
      cache.lease(i)?.release();
      cache.demote(i);
    }
  });
  for (const [i, { value }] of samples.entries()) assert.deepEqual(cache.peek(i), value);
  return figures(stored, write, read);
}

export async function compare(kind: string, contenders: string[]): Promise<Figures[]> {
  const results: Figures[] = [];
  for (const contender of contenders) results.push(await isolated(import.meta.url, measureCodec, kind, contender));
  return results;
}

export async function run(): Promise<Report> {
  const [rows, contenders] = [[] as string[][], ['coldpack', ...Object.keys(BARE_CODECS)]];
  for (const kind of [...kinds().keys(), ...SHOWN_RASTERS, ...Object.keys(SERVED), ...Object.keys(TEXTS)]) {
    const hasFiles =
      kind === 'from JPEG' || kind === 'map tiles' || (kinds().has(kind) && kind !== 'json' && kind !== 'signals');
    const results = await compare(kind, hasFiles ? [...contenders, 'sharp'] : contenders);
    const cells = results.slice(0, 3).map(({ ratio, write, read }) => [ratio, write, read].map(figure).join(' / '));
    rows.push([kind, ...cells, hasFiles ? figure(results[3].read) : '']);
  }
  return { text: table(['ratio / write, MB/s / read, MB/s', ...contenders, 'sharp, from the file: MB/s'], rows) };
}

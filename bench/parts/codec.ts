import assert from 'node:assert/strict';
import zlib from 'node:zlib';
import { TieredCache } from 'coldpack';
import { zstd } from 'coldpack/zstd';
import { compressSync, uncompressSync } from 'lz4-napi';
import { pack } from 'msgpackr';
import { kinds, readKind } from '../lib/corpus.js';
import { decode, type Image } from '../lib/images.js';
import { isolated } from '../lib/isolate.js';
import { inTurns, sum, typical } from '../lib/measure.js';
import { baseline } from '../lib/peers.js';
import { FEW_VALUES, RASTERS, readRasters } from '../lib/rasters.js';
import { figure, type Report, table, times } from '../lib/report.js';
import { TEXTS } from '../lib/texts.js';

const ROUNDS = 3;

/** Speeds are decoded megabytes a second. */
interface Figures {
  ratio: number;
  write: number;
  read: number;
}

/** Pixels or samples as they are, and anything else as MessagePack. */
function bareBytes(value: unknown): Buffer {
  const view = ArrayBuffer.isView(value) ? value : 'width' in (value as Image) ? (value as Image).data : undefined;
  return view ? Buffer.from(view.buffer, view.byteOffset, view.byteLength) : Buffer.from(pack(value));
}

const BARE_CODECS: Record<string, ((bytes: Buffer) => Buffer)[]> = {
  zlib: [zlib.deflateRawSync, zlib.inflateRawSync],
  'native LZ4': [compressSync, uncompressSync],
};

export async function measureCodec(kind: string, contender: string): Promise<Figures> {
  const samples = TEXTS[kind]?.() ?? (await (Object.hasOwn(RASTERS, kind) ? readRasters(kind) : readKind(kind)));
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
  if (contender === 'baseline') {
    let blobs: Uint8Array[] = [];
    const write = await typical(() => {
      blobs = samples.map(({ value }) => baseline.encode(value));
    });
    return figures(sum(blobs.map((blob) => blob.length)), write, await typical(() => blobs.forEach(baseline.decode)));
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

const AGAINST_ZLIB_ALONE = [...Object.keys(FEW_VALUES), ...Object.keys(TEXTS)];

function contendersOf(kind: string): string[] {
  const contenders = ['zlib', 'coldpack'];
  if (AGAINST_ZLIB_ALONE.includes(kind)) return contenders;
  if (kind !== 'json') contenders.push('native LZ4');
  if (kind === 'from JPEG' || !['json', 'signals', ...Object.keys(RASTERS)].includes(kind)) contenders.push('sharp');
  return ['baseline', ...contenders];
}

export function compare(kind: string, contenders: string[]): Promise<Figures[]> {
  return inTurns(ROUNDS, contenders, (contender) => isolated(import.meta.url, measureCodec, kind, contender));
}

export async function run(): Promise<Report> {
  const rows: (string | number)[][] = [];
  for (const kind of [...kinds().keys(), ...Object.keys(RASTERS), ...Object.keys(TEXTS)]) {
    const contenders = contendersOf(kind);
    const results = await compare(kind, contenders);
    const [own, peer, base, lz4, file] = ['coldpack', 'zlib', 'baseline', 'native LZ4', 'sharp'].map(
      (name) => results[contenders.indexOf(name)],
    );
    const withBase = (name: keyof Figures): string =>
      figure(own[name]) + (base ? ` (${times(own[name] / base[name])})` : '');
    const others = [lz4, file].map((other) => (other ? `${figure(other.ratio)}, ${figure(other.read)}` : ''));
    rows.push([kind, withBase('ratio'), withBase('write'), withBase('read'), times(peer.ratio / own.ratio), ...others]);
  }
  const others = ['LZ4: ratio, read MB/s', 'the file: ratio, read MB/s'];
  return { text: table(['data', 'ratio', 'write MB/s', 'read MB/s', "bytes, of zlib's", ...others], rows) };
}

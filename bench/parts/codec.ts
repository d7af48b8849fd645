import assert from 'node:assert/strict';
import zlib from 'node:zlib';
import { TieredCache } from 'coldpack';
import { zstd } from 'coldpack/zstd';
import { compressSync, uncompressSync } from 'lz4-napi';
import { kinds, readKind } from '../lib/corpus.js';
import { decode, type Image } from '../lib/images.js';
import { isolated } from '../lib/isolate.js';
import { inTurns, sum, typical } from '../lib/measure.js';
import { baseline } from '../lib/peers.js';
import { RASTERS, readRasters } from '../lib/rasters.js';
import { type Report, table, times } from '../lib/report.js';

const ROUNDS = 3;

/** Speeds are decoded megabytes a second. */
interface Figures {
  ratio: number;
  write: number;
  read: number;
}

export async function measureCodec(kind: string, contender: string): Promise<Figures> {
  const samples = await (Object.hasOwn(RASTERS, kind) ? readRasters(kind) : readKind(kind));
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
  if (contender === 'native LZ4') {
    const views = samples.map(({ value }) => (ArrayBuffer.isView(value) ? value : (value as Image).data));
    const inputs = views.map((view) => Buffer.from(view.buffer, view.byteOffset, view.byteLength));
    let blobs: Buffer[] = [];
    const write = await typical(() => {
      blobs = inputs.map((input) => compressSync(input));
    });
    const read = await typical(() => {
      for (const blob of blobs) uncompressSync(blob);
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

export async function run(): Promise<Report> {
  const rows: (string | number)[][] = [];
  for (const kind of [...kinds().keys(), ...Object.keys(RASTERS)]) {
    const contenders = ['baseline', 'coldpack'];
    if ('zstdCompressSync' in zlib) contenders.push('coldpack, zstd');
    if (kind !== 'json') contenders.push('native LZ4');
    if (kind === 'from JPEG' || !['json', 'signals', ...Object.keys(RASTERS)].includes(kind)) contenders.push('sharp');
    const results = await inTurns(ROUNDS, contenders, (contender) =>
      isolated(import.meta.url, measureCodec, kind, contender),
    );
    const [base] = results;
    for (const [i, { ratio, write, read }] of results.entries()) {
      const contender = contenders[i];
      const writes = write ? [write, times(write / base.write)] : ['', ''];
      const name = contender === 'sharp' ? 'the file, by sharp' : contender;
      rows.push([kind, name, ratio, times(ratio / base.ratio), ...writes, read, times(read / base.read)]);
    }
  }
  return {
    text: table(
      ['data', 'codec', 'ratio', 'of baseline', 'write MB/s', 'of baseline', 'read MB/s', 'of baseline'],
      rows,
    ),
  };
}

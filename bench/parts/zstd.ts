import zlib from 'node:zlib';
import { kinds } from '../lib/corpus.js';
import { type Report, table, times } from '../lib/report.js';
import { compare } from './codec.js';

export async function run(): Promise<Report> {
  if (!('zstdCompressSync' in zlib)) return { text: 'Skipped: zstd needs Node 22.15.' };
  const rows: string[][] = [];
  for (const kind of kinds().keys()) {
    const [usual, zstd] = await compare(kind, ['coldpack', 'coldpack, zstd']);
    rows.push([kind, ...(['ratio', 'write', 'read'] as const).map((name) => times(zstd[name] / usual[name]))]);
  }
  return { text: table(['zstd, against the default', 'ratio', 'write speed', 'read speed'], rows) };
}

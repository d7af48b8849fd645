// Objects against JSON's own functions, which are timed on the same values in the same process, in turns.
import { readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { TieredCache } from 'coldpack';
import { kinds } from '../lib/corpus.js';
import { isolated } from '../lib/isolate.js';
import { quantile, time, watchStall } from '../lib/measure.js';
import { mdnRecords } from '../lib/records.js';
import { type Report, table, times } from '../lib/report.js';

const ROUNDS = 15;
const ROWS = 60_000;

/** The median of each job's figure, over rounds in which all of them run. */
async function medians(jobs: (() => Promise<number>)[], rounds: number): Promise<number[]> {
  const figures = jobs.map((): number[] => []);
  for (let round = 0; round < rounds; round++) for (const [i, job] of jobs.entries()) figures[i].push(await job());
  return figures.map((each) => quantile(each, 0.5));
}

/** Microseconds a value: parse, cold get, stringify, set and demotion. Then the bytes of a blob. */
export async function against(path: string | null): Promise<number[]> {
  const texts = path
    ? new Array<string>(4).fill(JSON.stringify(JSON.parse(readFileSync(path, 'utf8'))))
    : mdnRecords().map(([, json]) => json.toString());
  const values = texts.map((text): unknown => JSON.parse(text));
  const writer = new TieredCache<number, unknown>({ maxBytes: '1GiB' });
  const reader = new TieredCache<number, unknown>({ maxBytes: '1GiB', hotRatio: 0 });
  for (const [key, value] of values.entries()) reader.set(key, value);
  const each = (work: (key: number) => unknown) => async (): Promise<number> => {
    const ms = await time(() => {
      for (let key = 0; key < texts.length; key++) work(key);
    });
    return (1000 * ms) / texts.length;
  };
  const write = (key: number): void => {
    writer.set(key, values[key]);
    writer.demote(key);
  };
  const jobs = [
    each((key) => JSON.parse(texts[key])),
    each((key) => reader.get(key)),
    each((key) => JSON.stringify(values[key])),
    each(write),
  ];
  return [...(await medians(jobs, ROUNDS)), reader.stats().bytes.cold / texts.length];
}

/** Milliseconds: one parse, and the longest stalls of a setAsync with its demotion and of a cold fetch. */
export async function stalls(): Promise<number[]> {
  const rows = Array.from({ length: ROWS }, (_, id) => ({
    id,
    name: `customer ${(id * 7919).toString(36)}`,
    balance: (id % 9973) / 4,
    isActive: id % 3 > 0,
    tags: [`region-${id % 17}`, `plan-${id % 5}`],
  }));
  const text = JSON.stringify(rows);
  const cache = new TieredCache<string, unknown>({ maxBytes: '256MiB', hotRatio: 0 });
  return medians(
    [
      () => time(() => JSON.parse(text)),
      () => watchStall(() => cache.setAsync('rows', rows)),
      () => watchStall(() => cache.fetch('rows')),
    ],
    7,
  );
}

export async function run(): Promise<Report> {
  const rows: (string | number)[][] = [];
  for (const path of [null, ...(kinds().get('json') ?? [])]) {
    const [parse, get, stringify, write, bytes] = await isolated(import.meta.url, against, path);
    const name = path ? basename(path, '.json') : 'MDN records';
    rows.push([name, bytes, parse, get, times(get / parse), stringify, write, times(write / stringify)]);
  }
  const [parse, write, read] = await isolated(import.meta.url, stalls);
  const head = [
    'data',
    'bytes, cold',
    'parse, µs',
    'cold get, µs',
    'of parse',
    'stringify, µs',
    'write, µs',
    'of stringify',
  ];
  const stallHead = ['rows', 'parse, ms', 'setAsync stalls, ms', 'of parse', 'cold fetch stalls, ms', 'of parse'];
  const stallRow = [ROWS, parse, write, times(write / parse), read, times(read / parse)];
  return { text: `${table(head, rows)}\n\n${table(stallHead, [stallRow])}` };
}

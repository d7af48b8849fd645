import assert from 'node:assert/strict';
import { TieredCache } from 'coldpack';
import { readPhotos } from '../lib/corpus.js';
import { isolated } from '../lib/isolate.js';
import { MiB, retained, turn } from '../lib/measure.js';
import { random } from '../lib/random.js';
import { type Report, table } from '../lib/report.js';
import { CEILING } from './ceiling.js';

const SECONDS = Number(process.env.COLDPACK_SOAK_SECONDS ?? 600);
const CYCLES = 5;
/** Each cycle passes through these: the largest value in bytes, and the number of keys. */
const PHASES = [
  [400, 300_000],
  [60_000, 20_000],
  [3_000_000, 500],
  [600_000, 3000],
];

interface Value {
  key: number;
  version: number;
  label: string;
  data: Uint8Array;
}

export async function soak(): Promise<number[][]> {
  const photos = await readPhotos();
  const source = Buffer.concat(
    photos.map(({ data }) => data),
    8 * MiB,
  );
  const contentOf = (version: number, length: number): Uint8Array =>
    source.subarray((version % 1e6) * 4, (version % 1e6) * 4 + length);
  const onError = (error: Error): void => {
    console.error(error);
    process.exit(1);
  };
  const cache = new TieredCache<number, Value>({ maxRss: CEILING, ttl: 20_000, onError });
  /** For each key, the oldest version that a read may give. */
  const floors = new Float64Array(PHASES[0][1]).fill(1);
  const next = random(1);
  let versions = 0;
  let [largest, keys] = PHASES[0];
  let [calls, reads, lowest] = [0, 0, Infinity];

  const make = (key: number): Value => {
    const data = cache.pool.acquire(4 * Math.ceil((largest / 4) * (0.1 + 0.9 * next())));
    data.set(contentOf(++versions, data.length));
    return { key, version: versions, label: `version ${versions} has ${data.length} bytes`, data };
  };
  const check = (key: number, floor: number, value: Value | undefined): void => {
    if (!value) return;
    const { version, label, data } = value;
    assert(
      value.key === key && version >= floor && label === `version ${version} has ${data.length} bytes`,
      'a wrong value',
    );
    assert(Buffer.compare(data, contentOf(version, data.length)) === 0, 'wrong bytes');
    reads++;
  };
  const call = async (): Promise<void> => {
    const key = Math.floor(keys * next() ** 2);
    const floor = floors[key];
    const dice = next();
    calls++;
    if (dice < 0.7) {
      using lease = dice < 0.15 ? cache.lease(key) : await cache.fetchLease(key, make, { transfer: true });
      await turn();
      check(key, floor, lease?.value);
    } else if (dice < 0.75) check(key, floor, cache.get(key));
    else {
      floors[key] = versions + 1;
      if (dice < 0.8) cache.delete(key);
      else await cache[dice < 0.85 ? 'set' : 'setAsync'](key, make(key), { transfer: true });
    }
    const { bytes, limits } = cache.stats();
    // The ceiling can lower the budget to less than is leased. Nothing else may then be left.
    assert(bytes.total <= Math.max(limits.maxBytes, bytes.leased), 'over the budget');
    lowest = Math.min(lowest, limits.maxBytes);
  };

  await retained();
  const rows: number[][] = [];
  for (let cycle = 1; cycle <= CYCLES; cycle++) {
    const peaks: number[] = [];
    for ([largest, keys] of PHASES) {
      const end = performance.now() + (1000 * SECONDS) / CYCLES / PHASES.length;
      let peak = 0;
      const client = async (): Promise<void> => {
        for (let i = 0; performance.now() < end; i++) {
          await call();
          if (i % 16 === 0) peak = Math.max(peak, process.memoryUsage.rss());
        }
      };
      await Promise.all([client(), client(), client(), client()]);
      peaks.push(peak / MiB);
    }
    const held = cache.stats().bytes.total;
    rows.push([cycle, calls, reads, ...peaks, process.resourceUsage().maxRSS / 1024, lowest / MiB, held / MiB]);
    [calls, reads, lowest] = [0, 0, Infinity];
  }
  // `photos` is used here so that its memory is not freed, and reused, during the run.
  return photos.length > 0 ? rows : [];
}

export async function run(): Promise<Report> {
  const phases = PHASES.map(([largest]) => `MiB, values to ${largest / 1000} kB`);
  return {
    text: table(
      ['cycle', 'calls', 'reads checked', ...phases, 'peak so far', 'lowest budget', 'held at the end'],
      await isolated(import.meta.url, soak),
    ),
  };
}

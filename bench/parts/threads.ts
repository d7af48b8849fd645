import { once } from 'node:events';
import { resolve } from 'node:path';
import { Worker } from 'node:worker_threads';
import { threadHub } from 'coldpack/threads';
import { buildSync } from 'esbuild';
import { isolated } from '../lib/isolate.js';
import { type Format, filesOf } from '../lib/loads.js';
import { MiB, sum, watchRss } from '../lib/measure.js';
import type { Call, PoolData, Round } from '../lib/pool-worker.js';
import { skewedRequests } from '../lib/random.js';
import { type Report, table, times } from '../lib/report.js';

const WORKERS = 4;
/** The hub's share of the memory, as docs/threads.md advises. */
const HUB_SHARE = 0.75;
const WORKER_FILE = resolve('node_modules/.cache/bench/pool-worker.mjs');
const CASES: [Format, number, Call][] = [
  ['PNG', 128, 'fetch'],
  ['PNG', 256, 'fetch'],
  ['JPEG', 128, 'fetchLease'],
  ['JPEG', 256, 'fetchLease'],
  ['JPEG', 256, 'fetch'],
];

interface Served {
  loads: number;
  /** The time for all measured requests, over their number. */
  ms: number;
  peak: number;
}

function share(bytes: Uint8Array): Uint8Array {
  const shared = new Uint8Array(new SharedArrayBuffer(bytes.length));
  shared.set(bytes);
  return shared;
}

export async function serve(hasHub: boolean, format: Format, budget: number, call: Call): Promise<Served> {
  const total = budget * MiB;
  const hub = hasHub ? threadHub({ maxBytes: total * HUB_SHARE }) : undefined;
  const keys = skewedRequests(300, 1800, 1);
  const workerData: PoolData = {
    call,
    maxBytes: (hub ? total * (1 - HUB_SHARE) : total) / WORKERS,
    handle: hub?.handle,
    files: (await filesOf(format)).map(share),
    keys,
  };
  const workers = Array.from({ length: WORKERS }, () => new Worker(WORKER_FILE, { workerData }));
  const replay = async (start: number, end: number): Promise<number> => {
    const round: Round = { next: new Int32Array(new SharedArrayBuffer(4)).fill(start), end };
    for (const worker of workers) worker.postMessage(round);
    return sum((await Promise.all(workers.map((worker) => once(worker, 'message')))).flat());
  };

  await replay(0, 0);
  const peak = await watchRss();
  const half = keys.length / 2;
  await replay(0, half);
  const start = performance.now();
  const loads = await replay(half, keys.length);
  return { loads, ms: (performance.now() - start) / half, peak: peak() / MiB };
}

export async function run(): Promise<Report> {
  const options = { bundle: true, packages: 'external', platform: 'node', format: 'esm', target: 'es2022' } as const;
  buildSync({ ...options, entryPoints: ['bench/lib/pool-worker.ts'], outfile: WORKER_FILE });
  const rows: string[][] = [];
  for (const [format, budget, call] of CASES) {
    const hub = await isolated(import.meta.url, serve, true, format, budget, call);
    const apart = await isolated(import.meta.url, serve, false, format, budget, call);
    const both = (show: (served: Served) => string): string => `${show(hub)} / ${show(apart)}`;
    rows.push([
      format,
      `${budget} MiB`,
      `\`${call}\``,
      both(({ loads }) => `${loads}`),
      times(hub.loads / apart.loads),
      both(({ ms }) => ms.toPrecision(3)),
      times(apart.ms / hub.ms),
      both(({ peak }) => peak.toFixed(0)),
    ]);
  }
  const head = [
    'source',
    'memory in all',
    'call',
    'loads',
    'share of loads',
    'ms a request',
    'speed',
    'peak RSS growth, MiB',
  ];
  return { text: `${table(head, rows)}\n\nEach pair is one hub / four separate caches.` };
}

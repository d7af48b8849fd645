// lru-cache runs a service, and coldpack then gets its peak resident memory as `maxRss`.
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { constants, PerformanceObserver } from 'node:perf_hooks';
import { TieredCache } from 'coldpack';
import { LRUCache } from 'lru-cache';
import { passTurn, takingTurns } from './isolate.js';
import { time, turn } from './measure.js';
import { LOADERS, type Service } from './services.js';

/** A service as its process reads it. The files are made beforehand, so that making them leaves nothing resident. */
type Job = Omit<Service, 'files' | 'keys'> & { files: number; keys: number[] };

/** Of the timed requests, but for the peak, which is that of the whole process from its start. */
export interface Run {
  ms: number;
  cpuMs: number;
  misses: number;
  collections: number;
  peak: number;
}

/** A full collection takes time by the live heap, and a real service has one. */
const LIVE_OBJECTS = 400_000;
/** Each process has this many turns to warm up, and as many that are timed. */
const TURNS = 8;

type Value = Awaited<ReturnType<(typeof LOADERS)[Job['loader']]>>['value'];
type Load = (key: number) => Promise<{ value: Value; size: number }>;

/** coldpack's one limit, or `null` for lru-cache. */
export type Limit = { maxRss: number } | { maxBytes: number } | null;

function cacheOf(maxSize: number, limit: Limit, load: Load): (key: number) => Promise<Value> {
  if (limit) {
    const cache = new TieredCache<number, Value>(limit);
    const loadValue = async (key: number): Promise<Value> => (await load(key)).value;
    return (key) => cache.fetch(key, loadValue);
  }
  const cache = new LRUCache<number, Value>({
    maxSize,
    ignoreFetchAbort: true,
    async fetchMethod(key, _stale, { options }) {
      const { value, size } = await load(key);
      options.size = size;
      return value;
    },
  });
  return (key) => cache.forceFetch(key);
}

export async function runService(folder: string, limit: Limit): Promise<Run> {
  const job: Job = JSON.parse(readFileSync(join(folder, 'job.json'), 'utf8'));
  const files = Array.from({ length: job.files }, (_, i) => readFileSync(join(folder, `${i}`)));
  const live = Array.from({ length: LIVE_OBJECTS }, (_, id) => ({ id, name: `user ${id}`, roles: [id % 7] }));
  let run = { ms: 0, cpuMs: 0, misses: 0, collections: 0 };
  new PerformanceObserver((list) => {
    for (const { detail } of list.getEntries() as unknown as { detail: { kind: number } }[])
      if (detail.kind === constants.NODE_PERFORMANCE_GC_MAJOR) run.collections++;
  }).observe({ type: 'gc' });
  const fetch = cacheOf(job.maxSize, limit, (key) => {
    run.misses++;
    return LOADERS[job.loader](files[key % files.length], key);
  });
  const request = async (key: number): Promise<void> => {
    if (!(await fetch(key)) || !live[key % LIVE_OBJECTS]) throw new Error(`key ${key} got no value`);
  };

  const length = Math.floor(job.keys.length / 2 / TURNS);
  for (let i = 0; i < 2 * TURNS; i++) {
    if (i === TURNS) run = { ms: 0, cpuMs: 0, misses: 0, collections: 0 };
    const queue = job.keys.slice(i * length, (i + 1) * length).values();
    const client = async (): Promise<void> => {
      for (const key of queue) await request(key).then(turn);
    };
    // What a cache leaves to do in the background runs in the other's turn, and counts as its own CPU time.
    const before = process.cpuUsage();
    await passTurn();
    run.ms += await time(() => Promise.all(Array.from({ length: job.clients }, client)));
    const { user, system } = process.cpuUsage(before);
    run.cpuMs += (user + system) / 1000;
  }
  const [requests, peak] = [TURNS * length, 1024 * process.resourceUsage().maxRSS];
  return { ...run, ms: run.ms / requests, cpuMs: run.cpuMs / requests, misses: run.misses / requests, peak };
}

/** Writes a service's files to a folder for `runService`, which lasts as long as `use`. */
export async function withFiles<T>({ files, keys, ...rest }: Service, use: (folder: string) => Promise<T>): Promise<T> {
  const folder = mkdtempSync(join(tmpdir(), 'coldpack-'));
  try {
    const contents = await files();
    for (const [i, file] of contents.entries()) writeFileSync(join(folder, `${i}`), file);
    writeFileSync(join(folder, 'job.json'), JSON.stringify({ ...rest, files: contents.length, keys: keys() }));
    return await use(folder);
  } finally {
    rmSync(folder, { recursive: true });
  }
}

/** The processes run in turns, so that the machine's drift falls on all. None has any flag. */
function inTurns(folder: string, ...limits: Limit[]): Promise<Run[]> {
  const calls = limits.map((limit): [string, Limit] => [folder, limit]);
  return takingTurns(import.meta.url, runService, calls, []);
}

export type Pair = { own: Run; peer: Run };

/** lru-cache runs alone for its peak, and then beside coldpack. */
export function atEqualMemory(service: Service): Promise<Pair> {
  return withFiles(service, async (folder) => {
    const [{ peak }] = await inTurns(folder, null);
    const [own, peer] = await inTurns(folder, { maxRss: peak }, null);
    return { own, peer: { ...peer, peak } };
  });
}

/** coldpack gets lru-cache's `maxSize` as its `maxBytes`. */
export async function atEqualBudget(service: Service): Promise<Pair> {
  const [own, peer] = await withFiles(service, (folder) => inTurns(folder, { maxBytes: service.maxSize }, null));
  return { own, peer };
}

import { type EntryInfo, TieredCache } from 'coldpack';
import { inUnits } from '../cache/summary.js';
import { figure, table, toJson, withProgress } from './terminal.js';
import { type Kind, valuesIn } from './values.js';

const MiB = 1024 * 1024;
/** Below this density, the cache itself stops compressing. */
const LEAST_GAIN = 1.1;
/** The first value of each kind is stored and read for this long before any is timed, while the codec is compiled. */
const WARM_UP_MS = 100;

const NO_TOTALS = { values: 0, decodedBytes: 0, coldBytes: 0, writeMs: 0, coldReadMs: 0 };
type Totals = typeof NO_TOTALS;
type Result = Totals & { density: number; perMiB: { lru: number; coldpack: number } };

/** Puts values through a cache one at a time, so that any amount of data can be tried. */
class Trial {
  readonly totals = { ...NO_TOTALS };
  readonly #cache = new TieredCache({ maxBytes: '16GiB', hotRatio: 0 });

  add(value: unknown): void {
    const [cache, { totals }, key] = [this.#cache, this, this.totals.values++];
    const start = performance.now();
    cache.set(key, value);
    const written = performance.now();
    cache.get(key);
    totals.coldReadMs += performance.now() - written;
    totals.writeMs += written - start;
    const { bytes, decodedBytes } = cache.info(key) as EntryInfo;
    totals.decodedBytes += decodedBytes;
    totals.coldBytes += bytes;
    cache.delete(key);
  }
}

function warmUp(value: unknown): void {
  const [trial, end] = [new Trial(), performance.now() + WARM_UP_MS];
  while (performance.now() < end) trial.add(value);
}

/** Sizes are totals, and times are means. */
function resultOf(trials: Trial[]): Result {
  const sum = (name: keyof Totals): number => trials.reduce((total, { totals }) => total + totals[name], 0);
  const [values, decodedBytes, coldBytes] = [sum('values'), sum('decodedBytes'), sum('coldBytes')];
  const perMiB = { lru: (MiB * values) / Math.max(1, decodedBytes), coldpack: (MiB * values) / coldBytes };
  const times = { writeMs: sum('writeMs') / values, coldReadMs: sum('coldReadMs') / values };
  return { values, density: decodedBytes / coldBytes, decodedBytes, coldBytes, perMiB, ...times };
}

function rowOf([name, { values, decodedBytes, perMiB, density, writeMs, coldReadMs }]: [string, Result]): string[] {
  const times = [writeMs, coldReadMs].map((ms) => (ms < 1 ? `${figure(1000 * ms)} µs` : `${figure(ms)} ms`));
  const fits = [figure(perMiB.lru), figure(perMiB.coldpack), `${density.toFixed(1)}x`];
  return [name, figure(values), inUnits(decodedBytes / values), ...fits, ...times];
}

export async function* tryFiles(paths: string[], { json }: { json?: boolean }): AsyncGenerator<string> {
  const trials = new Map<Kind, Trial>();
  for await (const { kind, place, read } of withProgress(valuesIn(paths), 'values')) {
    try {
      const [value, trial] = [await read(), trials.get(kind) ?? new Trial()];
      if (!trials.has(kind)) warmUp(value);
      trials.set(kind, trial);
      trial.add(value);
    } catch (error) {
      throw new Error(`${place}: ${(error as Error).message}`);
    }
  }
  if (trials.size === 0) throw new Error(`there are no values in ${paths.join(', ')}`);
  const all = resultOf([...trials.values()]);
  const kinds = [...trials].map(([kind, trial]): [string, Result] => [kind, resultOf([trial])]);
  if (json) return yield `${toJson({ ...all, kinds: Object.fromEntries(kinds) })}\n`;

  const head = ['', 'values', 'mean size', 'LRU per MiB', 'coldpack per MiB', 'density', 'write', 'cold read'];
  yield `${table([head, ...kinds.map(rowOf), ...(kinds.length > 1 ? [rowOf(['all', all])] : [])])}\n`;
  yield all.density >= LEAST_GAIN
    ? `coldpack holds ${all.density.toFixed(1)} times as many of these values as a plain LRU in the same memory.\n`
    : 'This data gains nothing: it is too small or too dense to compress, so a plain LRU holds as many values.\n';
  if (trials.has('undecoded images'))
    yield 'sharp was not found, so images were measured as files. To measure their pixels, run "npm install sharp".\n';
}

import { performance } from 'node:perf_hooks';
import { setTimeout } from 'node:timers/promises';
import { barChart } from '../lib/charts.js';
import type { Image } from '../lib/images.js';
import { passTurn, takingTurns } from '../lib/isolate.js';
import { CASES, type Case, filesOf, LOADS } from '../lib/loads.js';
import { geometricMean, MiB, quantile, time, turn, watchRss } from '../lib/measure.js';
import { percent, type Report, table, times } from '../lib/report.js';
import { SERVERS } from '../lib/servers.js';

export interface Served {
  /** The time for all measured requests, over their number. */
  ms: number;
  /** The same for the time in which the event loop was busy. */
  loopMs: number;
  p99: number;
  peak: number;
  misses: number;
}

/** Each process has this many turns at the timed requests, and as many to warm up. */
const TURNS = 12;

function cutIntoTurns(keys: number[]): number[][] {
  const length = Math.ceil(keys.length / TURNS);
  return Array.from({ length: TURNS }, (_, i) => keys.slice(i * length, (i + 1) * length));
}

export async function serve(contender: string, { load, format, budget, folder = '' }: Case): Promise<Served> {
  const { requests, warmUp, clients = 1, originMs } = LOADS[load];
  const files = await filesOf(LOADS[load], format);
  let misses = 0;
  // But for `originMs`, reading costs next to nothing here, which favours those who miss most.
  const request = SERVERS[contender](
    budget * MiB,
    async (key) => {
      misses++;
      if (originMs) await setTimeout(originMs);
      return new Uint8Array(files[key % files.length]);
    },
    folder,
  );
  const use = ({ width, height, data }: Image): void => {
    if (data.length !== width * height * 4) throw new Error('an image came back with the wrong size');
  };
  const replay = async (keys: number[]): Promise<Pick<Served, 'ms' | 'loopMs' | 'p99'>> => {
    const durations: number[] = [];
    let [ms, loopMs] = [0, 0];
    for (const some of cutIntoTurns(keys)) {
      await passTurn();
      const queue = some.values();
      const client = async (): Promise<void> => {
        for (const key of queue) durations.push(await time(() => request(key, use).then(turn)));
      };
      const before = performance.eventLoopUtilization();
      // With the work that it left in the background, which must not run in the other's turn.
      ms += await time(() => Promise.all(Array.from({ length: clients }, client)).then(request.flush));
      loopMs += performance.eventLoopUtilization(before).active;
    }
    return { ms: ms / keys.length, loopMs: loopMs / keys.length, p99: quantile(durations, 0.99) };
  };

  const keys = requests();
  const peak = await watchRss();
  await replay(keys.splice(0, warmUp ?? keys.length / 2));
  misses = 0;
  return { ...(await replay(keys)), peak: peak() / MiB, misses: misses / keys.length };
}

export function serveInTurns(contenders: string[], each: Case): Promise<Served[]> {
  return takingTurns(
    import.meta.url,
    serve,
    contenders.map((contender): [string, Case] => [contender, each]),
  );
}

export async function run(): Promise<Report> {
  const rows: (string | number)[][] = [];
  const speeds = new Map<string, number[]>();
  const peaks: number[] = [];
  for (const each of CASES) {
    const { load, format, budget } = each;
    const [own, peer] = await serveInTurns(['coldpack', 'lru-cache of images'], each);
    const speed = peer.ms / own.ms;
    const both = (show: (served: Served) => string): string => `${show(own)} / ${show(peer)}`;
    rows.push([
      load,
      format,
      `${budget} MiB`,
      times(speed),
      both(({ ms }) => ms.toPrecision(3)),
      both(({ misses }) => percent(misses)),
      both(({ p99 }) => p99.toFixed(0)),
      both(({ loopMs }) => loopMs.toFixed(2)),
      both(({ peak }) => peak.toFixed(0)),
    ]);
    const group = `${load.replace(/^web\d+/, 'real traces')}, ${format}`;
    speeds.set(group, [...(speeds.get(group) ?? []), speed]);
    peaks.push(own.peak / peer.peak);
  }
  const bars = [...speeds].map(([group, all]): [string, number] => [group, geometricMean(all)]);
  const means = bars.filter(([group]) => speeds.get(group)?.[1]).map(([group, mean]) => `${group} ${times(mean)}`);
  const head = ['load', 'source', 'budget', 'speed', 'ms a request', 'misses', 'p99, ms', 'event loop, ms a request'];
  return {
    text: [
      table([...head, 'peak RSS growth, MiB'], rows),
      `Geometric means of speed: ${means.join('; ')}.`,
      `Peak RSS growth over lru-cache's, as a geometric mean of all rows: ${times(geometricMean(peaks))}.`,
      ...(LOADS.web07.budgets.length > 0 ? [] : ['The real traces were skipped: the corpus has none.']),
    ].join('\n\n'),
    charts: {
      'service.svg': barChart("Requests a second, against lru-cache's in the same budget (higher is better)", bars, 1),
    },
  };
}

import { setTimeout } from 'node:timers/promises';
import { barChart } from '../lib/charts.js';
import type { Image } from '../lib/images.js';
import { isolated } from '../lib/isolate.js';
import { CASES, type Case, filesOf, LOADS } from '../lib/loads.js';
import { geometricMean, inTurns, MiB, quantile, time, turn, watchRss } from '../lib/measure.js';
import { percent, type Report, table, times } from '../lib/report.js';
import { SERVERS } from '../lib/servers.js';

export interface Served {
  /** The time for all measured requests, over their number. */
  ms: number;
  p99: number;
  peak: number;
  misses: number;
}

export async function serve(contender: string, { load, format, budget }: Case): Promise<Served> {
  const { requests, clients = 1, originMs } = LOADS[load];
  const files = await filesOf(LOADS[load], format);
  let misses = 0;
  // But for `originMs`, reading costs next to nothing here, which favours those who miss most.
  const request = SERVERS[contender](budget * MiB, async (key) => {
    misses++;
    if (originMs) await setTimeout(originMs);
    return new Uint8Array(files[key % files.length]);
  });
  const use = ({ width, height, data }: Image): void => {
    if (data.length !== width * height * 4) throw new Error('an image came back with the wrong size');
  };
  const replay = async (keys: number[]): Promise<number[]> => {
    const durations: number[] = [];
    const queue = keys.values();
    const client = async (): Promise<void> => {
      for (const key of queue) durations.push(await time(() => request(key, use).then(turn)));
    };
    await Promise.all(Array.from({ length: clients }, client));
    return durations;
  };

  const keys = requests();
  const peak = await watchRss();
  await replay(keys.splice(0, keys.length / 2));
  misses = 0;
  const start = performance.now();
  const durations = await replay(keys);
  const ms = (performance.now() - start) / keys.length;
  return { ms, p99: quantile(durations, 0.99), peak: peak() / MiB, misses: misses / keys.length };
}

export function serveInTurns(rounds: number, contenders: string[], each: Case): Promise<Served[]> {
  return inTurns(rounds, contenders, (contender) => isolated(import.meta.url, serve, contender, each));
}

export async function run(): Promise<Report> {
  const rows: (string | number)[][] = [];
  const speeds = new Map<string, number[]>();
  const bars: [string, number][] = [];
  for (const each of CASES) {
    const { load, format, budget } = each;
    const [own, peer] = await serveInTurns(3, ['coldpack', 'lru-cache of images'], each);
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
      both(({ peak }) => peak.toFixed(0)),
    ]);
    speeds.set(`${load}, ${format}`, [...(speeds.get(`${load}, ${format}`) ?? []), speed]);
    bars.push([`${load}, ${format}, ${budget} MiB`, speed]);
  }
  const means = [...speeds].flatMap(([name, all]) => (all.length > 1 ? `${name} ${times(geometricMean(all))}` : []));
  const head = ['load', 'source', 'budget', 'speed', 'ms a request', 'misses', 'p99, ms', 'peak RSS growth, MiB'];
  return {
    text: `${table(head, rows)}\n\nGeometric means over the budgets: ${means.join('; ')}.`,
    charts: {
      'service.svg': barChart("Requests a second, against lru-cache's in the same budget (higher is better)", bars, 1),
    },
  };
}

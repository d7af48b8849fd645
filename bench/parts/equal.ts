import { atEqualMemory, type Pair, type Run } from '../lib/equal-memory.js';
import { geometricMean, MiB } from '../lib/measure.js';
import { percent, type Report, table, times } from '../lib/report.js';
import { SERVICES } from '../lib/services.js';

export type Result = Pair & { name: string };

export function tableOf(results: Result[]): string {
  const rows = results.map(({ name, own, peer }) => {
    const both = (show: (run: Run) => string): string => `${show(own)} / ${show(peer)}`;
    return [
      name,
      times(peer.ms / own.ms),
      both(({ ms }) => ms.toPrecision(3)),
      both(({ cpuMs }) => cpuMs.toPrecision(3)),
      both(({ misses }) => percent(misses)),
      both(({ collections }) => `${collections}`),
      both(({ peak }) => (peak / MiB).toFixed(0)),
    ];
  });
  const mean = (figure: keyof Run): number => geometricMean(results.map(({ own, peer }) => own[figure] / peer[figure]));
  const collections = (side: 'own' | 'peer'): number => results.reduce((sum, each) => sum + each[side].collections, 0);
  const head = ['service', 'speed', 'ms a request', 'CPU, ms a request', 'misses', 'full collections', 'peak RSS, MiB'];
  const means = `speed ${times(1 / mean('ms'))}, CPU time ${times(mean('cpuMs'))}, peak ${times(mean('peak'))}`;
  return `${table(head, rows)}\n\nGeometric means: ${means}. Full collections in all: ${collections('own')} / ${collections('peer')}.`;
}

export async function run(): Promise<Report> {
  const results: Result[] = [];
  for (const [name, service] of Object.entries(SERVICES)) results.push({ name, ...(await atEqualMemory(service)) });
  return { text: tableOf(results) };
}

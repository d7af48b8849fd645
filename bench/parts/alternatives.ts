import { percent, type Report, table } from '../lib/report.js';
import { serveInTurns } from './service.js';

const CONTENDERS = [
  'coldpack',
  'coldpack, leases',
  'lru-cache of images',
  'lru-cache of files',
  'two lru-caches, baseline codec',
];

export async function run(): Promise<Report> {
  const rows: (string | number)[][] = [];
  for (const format of ['PNG', 'JPEG'] as const) {
    const results = await serveInTurns(1, CONTENDERS, { load: 'skewed', format, budget: 128 });
    rows.push(
      ...results.map(({ misses, ms, p99, peak }, i) => [format, CONTENDERS[i], percent(misses), ms, p99, peak]),
    );
  }
  return { text: table(['source', 'cache', 'misses', 'ms a request', 'p99, ms', 'peak RSS growth, MiB'], rows) };
}

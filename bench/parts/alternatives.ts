import type { Case } from '../lib/loads.js';
import { percent, type Report, table } from '../lib/report.js';
import { serveInTurns } from '../lib/serve.js';

const ALL = [
  'coldpack',
  'coldpack, leases',
  'coldpack, files behind',
  'lru-cache of images',
  'lru-cache of files',
  'two lru-caches, baseline codec',
];
/** For the cases that only ask when a second cache, of the files, pays. */
const PAIR = ['coldpack', 'coldpack, files behind'];

const CASES: [Case, string[]][] = [
  [{ load: 'skewed', format: 'JPEG', budget: 128 }, ALL],
  [{ load: 'slow origin', format: 'JPEG', budget: 64 }, PAIR],
  [{ load: 'distant origin', format: 'JPEG', budget: 64 }, PAIR],
];

export async function run(): Promise<Report> {
  const rows: (string | number)[][] = [];
  for (const [each, contenders] of CASES) {
    const { load, format, budget } = each;
    for (const [i, { misses, ms, p99, peak }] of (await serveInTurns(contenders, each)).entries()) {
      rows.push([load, format, `${budget} MiB`, contenders[i], percent(misses), ms, p99, peak]);
    }
  }
  const head = ['load', 'source', 'budget', 'cache', 'reads of the origin', 'ms a request', 'p99, ms'];
  return { text: table([...head, 'peak RSS growth, MiB'], rows) };
}

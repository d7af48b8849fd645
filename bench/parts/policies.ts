import { existsSync } from 'node:fs';
import { basename, join } from 'node:path';
import { corpusFolder } from '../lib/corpus.js';
import { filesIn } from '../lib/images.js';
import { percent, type Report, table } from '../lib/report.js';
import { Belady, hitRatio, readTrace, TRACE_CAPACITIES } from '../lib/simulator.js';

const POLICIES = ['lru', 'mru', 'random', 'frequency'] as const;

function traces(): [name: string, keys: string[], capacities: number[]][] {
  const folder = join(corpusFolder() ?? '', 'traces');
  const files = existsSync(folder)
    ? filesIn(folder).filter((name) => /\.(txt|gz|csv)$/i.test(name) && !/^licen[sc]e/i.test(name))
    : [];
  return files.map((file) => {
    const name = basename(file).split('.')[0];
    const keys = readTrace(join(folder, file));
    const distinct = new Set(keys).size;
    return [name, keys, TRACE_CAPACITIES[name] ?? [0.02, 0.1, 0.3].map((share) => Math.ceil(distinct * share))];
  });
}

export async function run(): Promise<Report> {
  const loop = Array.from({ length: 55_000 }, (_, i) => `${i % 1100}`);
  const rows = [...traces(), ['loop of 1,100', loop, [1000]] as const].flatMap(([name, keys, capacities]) =>
    capacities.map((capacity) => {
      const ratios = [...POLICIES, new Belady(keys)].map((policy) => hitRatio(keys, capacity, policy));
      return [name, capacity, ...ratios.map(percent), (100 * (ratios[3] - ratios[0])).toFixed(1)];
    }),
  );
  return { text: table(['trace', 'entries', ...POLICIES, 'optimum', 'frequency less lru'], rows) };
}

// npm run bench -- [PART...] [FOLDER] [--write]
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus, totalmem } from 'node:os';
import { corpusFolder } from './lib/corpus.js';
import { userFolder } from './lib/images.js';
import type { Report } from './lib/report.js';

const PARTS = [
  'equal',
  'service',
  'alternatives',
  'codec',
  'zstd',
  'records',
  'density',
  'budget',
  'resident',
  'ceiling',
  'tricks',
  'speed',
  'growth',
  'workers',
  'stall',
  'crop',
  'policies',
  'disk',
  'sqlite',
  'shared',
  'redis',
  'threads',
  'next',
];
/** It takes ten minutes, so it runs only by name. */
const SOAK = 'soak';
const PAGE = 'docs/benchmarks.md';

/** Puts a part's figures between its markers on the page, and its charts beside it. */
function publish(name: string, { text, charts = {} }: Report): void {
  const page = readFileSync(PAGE, 'utf8');
  const section = new RegExp(`(<!-- ${name} -->\n)[^]*?(<!-- /${name} -->)`);
  writeFileSync(
    PAGE,
    page.replace(section, (_all, start, end) => `${start}${text}\n${end}`),
  );
  mkdirSync('docs/charts', { recursive: true });
  for (const [file, svg] of Object.entries(charts)) writeFileSync(`docs/charts/${file}`, svg);
}

const args = process.argv.slice(2).filter((arg) => arg !== '--write');
const named = args.filter((arg) => [...PARTS, SOAK].includes(arg));
const folders = args.filter((arg) => !named.includes(arg));
try {
  if (folders.length > 1) throw new Error(`only one folder can be given, not ${folders.join(' and ')}`);
  if (folders.length === 1) process.env.COLDPACK_CORPUS = userFolder(folders[0]);
} catch (error) {
  console.error(
    `${(error as Error).message}\nUsage: npm run bench -- [${[...PARTS, SOAK].join(' | ')}]... [FOLDER] [--write]`,
  );
  process.exit(2);
}

const major = Number.parseInt(process.versions.node, 10);
console.log(
  `Node ${process.version}, ${availableParallelism()} cores of ${cpus()[0]?.model}, ${Math.round(totalmem() / 2 ** 30)} GiB`,
);
console.log(corpusFolder() ? `Data: ${corpusFolder()}` : 'No folder of data was given, so the images are drawn ones.');
for (const name of named.length > 0 ? named : PARTS) {
  console.log(`\n## ${name}\n`);
  const report: Report = await (await import(`./parts/${name}.js`)).run();
  console.log(report.text);
  if (!process.argv.includes('--write') || !existsSync(PAGE)) continue;
  // Later versions of Node have zstd, and a larger young generation, so some parts have a table for them.
  const place = major < 22 ? name : `${name}-later`;
  if (readFileSync(PAGE, 'utf8').includes(`<!-- ${place} -->`)) publish(place, report);
}

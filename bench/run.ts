// npm run bench -- [PART...] [FOLDER] [--write]
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus, totalmem } from 'node:os';
import { parseArgs } from 'node:util';
import { corpusFolder } from './lib/corpus.js';
import { userFolder } from './lib/images.js';
import type { Report } from './lib/report.js';

/** These run by default. */
const MAIN_PARTS = ['equal', 'codec', 'records', 'density', 'speed', 'crop', 'stall'];
const PARTS = [
  ...MAIN_PARTS,
  ...'crowd service budget ceiling tricks soak policies zstd sqlite disk redis threads next'.split(' '),
];
const PAGE = 'docs/benchmarks.md';

/** Puts a part's figures between its markers on the page. */
function publish(name: string, { text }: Report): void {
  const page = readFileSync(PAGE, 'utf8');
  const section = new RegExp(`(<!-- ${name} -->\n)[^]*?(<!-- /${name} -->)`);
  writeFileSync(
    PAGE,
    page.replace(section, (_all, start, end) => `${start}${text}\n${end}`),
  );
}

function readArguments(): { named: string[]; write: boolean } {
  try {
    const { values, positionals } = parseArgs({ options: { write: { type: 'boolean' } }, allowPositionals: true });
    const folders = positionals.filter((arg) => !PARTS.includes(arg));
    if (folders.length > 1) throw new Error(`only one folder can be given, not ${folders.join(' and ')}`);
    if (folders.length === 1) process.env.COLDPACK_CORPUS = userFolder(folders[0]);
    return { named: positionals.filter((arg) => PARTS.includes(arg)), write: values.write === true };
  } catch (error) {
    console.error(`${(error as Error).message}\nUsage: npm run bench -- [${PARTS.join(' | ')}]... [FOLDER] [--write]`);
    process.exit(2);
  }
}

const { named, write } = readArguments();
const major = Number.parseInt(process.versions.node, 10);
console.log(
  `Node ${process.version}, ${availableParallelism()} cores of ${cpus()[0]?.model}, ${Math.round(totalmem() / 2 ** 30)} GiB`,
);
console.log(corpusFolder() ? `Data: ${corpusFolder()}` : 'No folder of data was given, so the images are drawn ones.');
for (const name of named.length > 0 ? named : MAIN_PARTS) {
  console.log(`\n## ${name}\n`);
  const report: Report = await (await import(`./parts/${name}.js`)).run();
  console.log(report.text);
  if (!write || !existsSync(PAGE)) continue;
  // Later versions of Node have zstd, and collect garbage differently, so some parts have a table for them.
  const place = major < 22 ? name : `${name}-later`;
  if (readFileSync(PAGE, 'utf8').includes(`<!-- ${place} -->`)) publish(place, report);
}

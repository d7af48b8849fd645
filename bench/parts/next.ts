import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { get } from 'node:http';
import { tmpdir } from 'node:os';
import { buildNext, NextServer } from '../lib/next-server.js';
import { mdnRecords } from '../lib/records.js';
import { figure, type Report, table, times } from '../lib/report.js';

const MiB = 2 ** 20;
const CONTENDERS = ['coldpack', 'default'];
/** The pages that are asked for again and again. Both contenders have them in memory. */
const POPULAR = 40;
const HITS = 2000;
/** In MiB. Both fill the first. The second is Next.js's default. */
const BUDGETS = [12, 50];

type Probe = { pages: number; rss: number; peak: number };

/** A page for each feature of MDN's that has parts, with a row for itself and for each part. Returns how many. */
function writePages(folder: string): number {
  const features = new Map<string, unknown[]>();
  for (const [name, json] of mdnRecords()) {
    const row = [name, JSON.parse(json.toString())];
    features.set(name, [row]);
    features.get(name.slice(0, name.lastIndexOf('.')))?.push(row);
  }
  const pages = [...features.values()].filter((rows) => rows.length > 1);
  mkdirSync(folder);
  // A stride mixes the small pages with the large.
  for (const i of pages.keys())
    writeFileSync(`${folder}/page-${i}.json`, JSON.stringify(pages[(i * 7919) % pages.length]));
  return pages.length;
}

/** Installs the example's packages and the packed coldpack. */
function install(home: string): void {
  const npm = (cwd: string, ...args: string[]): unknown => execFileSync('npm', [...args, '--silent'], { cwd });
  npm('.', 'pack', '--pack-destination', home);
  const tarball = `./${readdirSync(home).find((name) => name.endsWith('.tgz'))}`;
  cpSync('examples/next/package.json', `${home}/package.json`);
  npm(home, 'install', '--include=dev', '--prefer-offline', '--no-audit', '--ignore-scripts', tarball);
}

/** Resolves to whether the cache had the page. The body is not compressed, which would hide the cache's own time. */
function visit({ url }: NextServer, page: number): Promise<boolean> {
  return new Promise((resolve, reject) => {
    get(`${url}/page-${page}`, (response) => {
      if (response.statusCode !== 200) reject(new Error(`page ${page} gave ${response.statusCode}`));
      response.resume().on('end', () => resolve(response.headers['x-nextjs-cache'] === 'HIT'));
    }).on('error', reject);
  });
}

/** The mean milliseconds of a hit on each server, among the last `count` pages. The servers take turns. */
async function timeHits(servers: NextServer[], pages: number, count: number): Promise<number[]> {
  const totals = servers.map(() => 0);
  for (let i = 0; i < HITS; i++) {
    for (const turn of servers.keys()) {
      const which = (turn + i) % servers.length;
      const start = performance.now();
      assert(await visit(servers[which], pages - 1 - ((i * 7919) % count)), 'a hit was expected');
      totals[which] += performance.now() - start;
    }
  }
  return totals.map((total) => total / HITS);
}

/** Each row has a figure for each server. */
async function measure(servers: NextServer[], pages: number): Promise<Record<string, number[]>> {
  const probe = (method: string = 'GET'): Promise<Probe[]> =>
    Promise.all(servers.map(async ({ url }) => (await fetch(`${url}/probe`, { method })).json() as Promise<Probe>));
  for (let page = 0; page < pages; page++) await Promise.all(servers.map((server) => visit(server, page)));
  const filled = await probe();
  await timeHits(servers, pages, POPULAR);
  const popular = await timeHits(servers, pages, POPULAR);
  const midway = await probe();
  const spread = await timeHits(servers, pages, Math.floor(filled[0].pages * 0.8));
  const end = await probe();
  const collected = await probe('POST');
  return {
    'pages in memory': end.map(({ pages }) => pages),
    'peak RSS, MiB': end.map(({ peak }) => peak / MiB),
    'RSS after the popular hits, MiB': midway.map(({ rss }) => rss / MiB),
    'RSS at the end, MiB': end.map(({ rss }) => rss / MiB),
    'RSS after a full collection, MiB': collected.map(({ rss }) => rss / MiB),
    'a hit on a popular page, ms': popular,
    'a hit on any page, ms': spread,
  };
}

async function compare(home: string, budget: number, pages: number): Promise<string> {
  const servers: NextServer[] = [];
  try {
    for (const name of CONTENDERS) {
      // A fresh copy, since the default cache writes its pages there.
      const app = `${home}/${name}-${budget}`;
      cpSync(`${home}/${name}`, app, { recursive: true });
      const env = { CONTENDER: name, BUDGET: `${budget * MiB}`, PAGES: `${home}/pages` };
      servers.push(await new NextServer(app, env).start());
    }
    const rows = Object.entries(await measure(servers, pages));
    const cells = rows.map(([name, [ours, theirs]]) => [name, ours, theirs, times(ours / theirs)]);
    return table([`${figure(pages)} pages, ${budget} MiB`, 'coldpack', "Next.js's default", 'ratio'], cells);
  } finally {
    for (const server of servers) await server.stop();
  }
}

export async function run(): Promise<Report> {
  const home = mkdtempSync(`${tmpdir()}/coldpack-next-`);
  try {
    install(home);
    const pages = writePages(`${home}/pages`);
    for (const name of CONTENDERS) {
      cpSync('bench/next-app', `${home}/${name}`, { recursive: true });
      await buildNext(`${home}/${name}`, { CONTENDER: name, BUDGET: `${MiB}` });
    }
    const tables: string[] = [];
    for (const budget of BUDGETS) tables.push(await compare(home, budget, pages));
    return { text: tables.join('\n\n') };
  } finally {
    rmSync(home, { recursive: true });
  }
}

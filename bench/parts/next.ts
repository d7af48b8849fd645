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
/** Over four times what the default cache has room for in its 50 MiB. */
const PAGES = 6500;
/** Requests at once while the pages are rendered. */
const CLIENTS = 4;

type Probe = { pages: number; peak: number };

/** A page for each feature of MDN's that has parts, with a row for itself and for each part. They repeat to make up `PAGES`. */
function writePages(folder: string): void {
  const features = new Map<string, unknown[]>();
  for (const [name, json] of mdnRecords()) {
    const row = [name, JSON.parse(json.toString())];
    features.set(name, [row]);
    features.get(name.slice(0, name.lastIndexOf('.')))?.push(row);
  }
  const pages = [...features.values()].filter((rows) => rows.length > 1);
  mkdirSync(folder);
  // A stride mixes the small pages with the large.
  for (let i = 0; i < PAGES; i++)
    writeFileSync(`${folder}/page-${i}.json`, JSON.stringify(pages[(i * 7919) % pages.length]));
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
async function timeHits(servers: NextServer[], count: number): Promise<number[]> {
  const totals = servers.map(() => 0);
  for (let i = 0; i < HITS; i++) {
    for (const turn of servers.keys()) {
      const which = (turn + i) % servers.length;
      const start = performance.now();
      assert(await visit(servers[which], PAGES - 1 - ((i * 7919) % count)), 'a hit was expected');
      totals[which] += performance.now() - start;
    }
  }
  return totals.map((total) => total / HITS);
}

async function probe({ url }: NextServer): Promise<Probe> {
  return (await fetch(`${url}/probe`)).json() as Promise<Probe>;
}

async function fill(server: NextServer): Promise<void> {
  let next = 0;
  const client = async (): Promise<void> => {
    while (next < PAGES) await visit(server, next++);
  };
  await Promise.all(Array.from({ length: CLIENTS }, client));
  // To warm up.
  await timeHits([server], POPULAR);
}

/** The default cache runs first, and its peak is our `maxRss`. */
async function compare(home: string): Promise<string> {
  const servers: NextServer[] = [];
  const start = async (name: string, env: Record<string, string> = {}): Promise<void> => {
    servers.unshift(new NextServer(`${home}/${name}`, { CONTENDER: name, PAGES: `${home}/pages`, ...env }));
    await fill(await servers[0].start());
  };
  try {
    await start('default');
    const { peak } = await probe(servers[0]);
    await start('coldpack', { MAX_RSS: `${peak}` });
    const popular = await timeHits(servers, POPULAR);
    const spread = await timeHits(servers, Math.floor((await probe(servers[0])).pages * 0.8));
    const end = await Promise.all(servers.map(probe));
    const rows = Object.entries({
      'pages in memory': end.map(({ pages }) => pages),
      'peak RSS, MiB': end.map(({ peak }) => peak / MiB),
      'a hit on a popular page, ms': popular,
      'a hit on any page, ms': spread,
    });
    const cells = rows.map(([name, [ours, theirs]]) => [name, ours, theirs, times(ours / theirs)]);
    const title = `${figure(PAGES)} pages, maxRss ${figure(peak / MiB)} MiB`;
    return table([title, 'coldpack', "Next.js's default", 'ratio'], cells);
  } finally {
    for (const server of servers) await server.stop();
  }
}

export async function run(): Promise<Report> {
  const home = mkdtempSync(`${tmpdir()}/coldpack-next-`);
  try {
    install(home);
    writePages(`${home}/pages`);
    for (const name of CONTENDERS) cpSync('bench/next-app', `${home}/${name}`, { recursive: true });
    await Promise.all(CONTENDERS.map((name) => buildNext(`${home}/${name}`, { CONTENDER: name })));
    return { text: await compare(home) };
  } finally {
    rmSync(home, { recursive: true });
  }
}

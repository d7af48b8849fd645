import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import zlib from 'node:zlib';
import { buildSync } from 'esbuild';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { RedisServer } from '../../bench/lib/redis-server.js';
import { ROOT } from '../support/data.js';
import { findProgram, hasSqlite } from '../support/needs.js';

const pages = ['README.md', ...readdirSync(`${ROOT}docs`).map((name) => `docs/${name}`)].filter((name) =>
  name.endsWith('.md'),
);
const read = (page) => readFileSync(join(ROOT, page), 'utf8');
const samples = pages.flatMap((page) =>
  // The README's is JavaScript that is also valid TypeScript. Elsewhere, JavaScript is a framework's configuration.
  [...read(page).matchAll(page === 'README.md' ? /^```js\n(.*?)^```/gms : /^```ts\n(.*?)^```/gms)].map(
    ([, code], i) => ({
      name: `${page.replace(/\W/g, '-')}-${i + 1}`,
      code,
    }),
  ),
);
let folder;

beforeAll(() => {
  // Inside the project, so that the samples find its packages.
  folder = mkdtempSync(`${ROOT}.samples-`);
  for (const { name, code } of samples) writeFileSync(`${folder}/${name}.ts`, code);
  const config = { extends: '../tsconfig.json', compilerOptions: { noUnusedLocals: false }, include: ['*.ts'] };
  writeFileSync(`${folder}/tsconfig.json`, JSON.stringify(config));
});

afterAll(() => rmSync(folder, { recursive: true }));

test('every sample compiles under strict', () => {
  expect(samples.length).toBeGreaterThan(10);
  const { status, stdout } = spawnSync(process.execPath, [`${ROOT}node_modules/typescript/bin/tsc`, '-p', folder], {
    encoding: 'utf8',
  });
  expect(status).toBe(0);
  expect(stdout).toBe('');
});

test.for(samples)('$name runs, and prints what it says', async ({ name, code }, { skip }) => {
  const env = { ...process.env, FORCE_COLOR: '0' };
  skip(code.includes('coldpack/zstd') && !zlib.zstdCompressSync, 'needs Node 22.15');
  skip(code.includes('coldpack/disk') && !hasSqlite, 'needs SQLite');
  if (code.includes('REDIS_URL')) {
    skip(!findProgram('redis-server'), 'needs redis-server');
    const server = await new RedisServer().start();
    onTestFinished(() => server.stop());
    env.REDIS_URL = `redis://127.0.0.1:${server.port}`;
  }
  const outfile = `${folder}/${name}.mjs`;
  buildSync({
    stdin: { contents: code, resolveDir: folder, loader: name.startsWith('README') ? 'js' : 'ts' },
    outfile,
    bundle: true,
    packages: 'external',
    platform: 'node',
    format: 'esm',
    target: 'es2022',
  });
  const printed = execFileSync(process.execPath, [outfile], { cwd: folder, env, encoding: 'utf8', timeout: 60000 });
  expect(printed).toBe([...code.matchAll(/\/\/ => (.*\n)/g)].map(([, line]) => line).join(''));
});

test.each(pages)('every link in %s leads somewhere', (page) => {
  const slug = (heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-');
  const broken = [...read(page).matchAll(/\]\((?!http)([^)#]*)#?([^)]*)\)/g)].filter(([, file, anchor]) => {
    const target = file ? join(dirname(page), file) : page;
    if (!existsSync(join(ROOT, target))) return true;
    return anchor && ![...read(target).matchAll(/^#+ (.*)/gm)].some(([, heading]) => slug(heading) === anchor);
  });
  expect(broken.map(([link]) => link)).toEqual([]);
});

// The package as a user gets it. It is installed from the npm registry, so these run only where .ci/run asks.
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { runInNewContext } from 'node:vm';
import { buildSync } from 'esbuild';
import { describe, expect, inject, onTestFinished, test, vi } from 'vitest';
import { RedisServer } from '../../bench/lib/redis-server.js';
import { ROOT } from '../support/data.js';
import { findProgram } from '../support/needs.js';
import { install, run } from '../support/programs.js';

const USE = `
import { TieredCache } from 'coldpack';
import { KeyvColdpack } from 'coldpack/keyv';
import { redisTier } from 'coldpack/redis';
import { threadHub } from 'coldpack/threads';
import { zstd } from 'coldpack/zstd';

const cache = new TieredCache<string, Uint8Array>({ maxBytes: '8MiB' });
cache.set('k', new Uint8Array(1e5).fill(7));
cache.demote();
{
  using lease = cache.lease('k');
  console.log(lease?.value[5], typeof redisTier, typeof zstd, new KeyvColdpack(cache).namespace);
}
threadHub({ maxBytes: '1MiB' }).close();
// @ts-expect-error: the types are real ones
() => cache.set('k', 'text');
(): ArrayBuffer => cache.pool.acquire(1).buffer;
`;
const USE_FRAMEWORKS = `
import { TieredCache } from 'coldpack';
import { cacheStore } from 'coldpack/undici';
import coldpack from 'coldpack/unstorage';
import { interceptors } from 'undici';
import { createStorage } from 'unstorage';

const interceptor = interceptors.cache({ store: cacheStore(new TieredCache({ maxBytes: '1MiB' })) });
const storage = createStorage({ driver: coldpack({ maxBytes: '1MiB' }) });
storage.setItem('k', 7).then(async () => console.log(await storage.getItem('k'), typeof interceptor));
// @ts-expect-error: the types are real ones
() => coldpack({ maxBytes: true });
// @ts-expect-error: so are these
() => cacheStore(new TieredCache({ maxBytes: 1 })).get('url');
`;
const USE_OLD = `
const { TieredCache } = require('coldpack');
const { KeyvColdpack } = require('coldpack/keyv');
const [Keyv, Redis, { register }] = ['keyv', 'ioredis', 'prom-client'].map(require);

(async () => {
  const client = new Redis(Number(process.argv[2]), '127.0.0.1');
  const shared = require('coldpack/redis').redisTier(client, { prefix: 'old:', timeout: 30000 });
  const cache = new TieredCache({ maxBytes: '1MiB', shared, onError: console.log });
  require('coldpack/prometheus').registerMetrics(cache);
  const keyv = new Keyv({ store: new KeyvColdpack(cache) });
  await keyv.set('k', 7);
  await cache.flush();
  cache.clear({ local: true });
  const found = await keyv.get('k');
  await keyv.clear();
  console.log(found, await keyv.get('k'), (await register.metrics()).includes('coldpack_shared_hits_total'));
  await shared.close();
  client.disconnect();
})();
`;
// Only TypeScript's own library goes unchecked. Ours is checked in full.
const STRICT = ['--strict', '--skipDefaultLibCheck', '--module', 'nodenext', '--target', 'es2022'];

const { home, tarball, app } = inject('packed') ?? {};

describe.runIf(app)('the package', { timeout: 900_000 }, () => {
  const tool = (cwd, name, ...args) => run(cwd, `${ROOT}node_modules/.bin/${name}`, ...args);

  function compileAndRun(folder, tsc, program = USE, ...flags) {
    for (const file of ['use.mts', 'use.cts']) writeFileSync(`${folder}/${file}`, program);
    run(folder, `${tsc}node_modules/.bin/tsc`, ...STRICT, ...flags, 'use.mts', 'use.cts', 'types.mts');
    return ['use.mjs', 'use.cjs'].map((file) => run(folder, process.execPath, file));
  }

  test('passes publint and are-the-types-wrong', () => {
    expect(tool(ROOT, 'publint', 'run', tarball, '--strict')).not.toMatch(/Errors|Warnings/);
    expect(tool(ROOT, 'attw', tarball)).toContain('No problems found');
  });

  test.each(['tarball', 'git'])('installs from its %s, and works by import and by require, with types', (source) => {
    // For a git source npm installs the dev dependencies, and would spend minutes compiling SQLite, which is not needed.
    vi.stubEnv('MAKE', 'true');
    onTestFinished(() => vi.unstubAllEnvs());
    const folder = install(`${home}/${source}`, source === 'git' ? `git+${pathToFileURL(ROOT)}` : tarball);
    const { dependencies } = JSON.parse(readFileSync(`${folder}/node_modules/coldpack/package.json`, 'utf8'));
    expect(Object.keys(dependencies)).toEqual(['fflate', 'msgpackr']);
    const command = (...args) => JSON.parse(run(folder, `${folder}/node_modules/.bin/coldpack`, ...args, '--json'));
    expect(command('try', 'package.json').values).toBe(1);
    expect(command('inspect', `${ROOT}test/fixtures/v2-tags.dump`).entries).toBe(4);
    expect(compileAndRun(folder, ROOT)).toEqual(Array(2).fill('7 function function undefined\n'));
  });

  test('the stores for undici and unstorage work by import and by require, with types', () => {
    const folder = install(`${home}/frameworks`, tarball, 'undici@7', 'unstorage@1', '@types/node@22');
    // unstorage's types import the packages of all its drivers.
    expect(compileAndRun(folder, ROOT, USE_FRAMEWORKS, '--skipLibCheck')).toEqual(Array(2).fill('7 function\n'));
  });

  test('installs beside old versions of what it adapts, and works with them', async ({ skip }) => {
    skip(!findProgram('redis-server'), 'needs redis-server');
    const server = await new RedisServer().start();
    onTestFinished(() => server.stop());
    // Stands for a canary of Next.js, whose version no range but "*" takes.
    mkdirSync(`${home}/canary`);
    writeFileSync(`${home}/canary/package.json`, '{ "name": "next", "version": "17.0.0-canary.1" }');
    const folder = install(`${home}/old`, tarball, 'keyv@4', 'prom-client@14', 'ioredis@4', `${home}/canary`);
    writeFileSync(`${folder}/old.cjs`, USE_OLD);
    expect(run(folder, process.execPath, 'old.cjs', `${server.port}`)).toBe('7 undefined true\n');
  });

  test('TypeScript 5.2 reads every other declaration file, with neither of those installed', () => {
    const tsc = `${app}/node_modules/.bin/tsc`;
    const dist = `${app}/node_modules/coldpack/dist`;
    const declarations = readdirSync(dist).filter(
      (name) => /\.d\.c?ts$/.test(name) && !/^(undici|unstorage)\./.test(name),
    );
    expect([run(app, tsc, '--version'), declarations]).toEqual([
      expect.stringContaining(' 5.2.'),
      expect.arrayContaining(['index.d.ts', 'prometheus.d.cts']),
    ]);
    expect(run(dist, tsc, ...STRICT, '--noEmit', ...declarations)).toBe('');
    expect(compileAndRun(app, `${app}/`)).toEqual(Array(2).fill('7 function function undefined\n'));
  });

  test('the disk tier finds SQLite, by import and by require', () => {
    const use = `const shared = diskTier('disk-cache', { maxBytes: '1MiB' });
      const cache = new TieredCache({ maxBytes: '1MiB', shared, onError: console.log });
      cache.fetch('k', () => process.argv[1]).then(console.log).then(() => shared.close());`;
    writeFileSync(
      `${app}/disk.mjs`,
      `import { TieredCache } from 'coldpack'; import { diskTier } from 'coldpack/disk'; ${use}`,
    );
    writeFileSync(
      `${app}/disk.cjs`,
      `const { TieredCache } = require('coldpack'), { diskTier } = require('coldpack/disk'); ${use}`,
    );
    // Above the project, where the other tests do not look.
    const link = `${home}/node_modules/better-sqlite3`;
    mkdirSync(dirname(link));
    symlinkSync(`${ROOT}node_modules/better-sqlite3`, link);
    onTestFinished(() => rmSync(link));
    const printed = ['disk.mjs', 'disk.cjs'].map((file) => run(app, process.execPath, file));
    expect(printed).toEqual(Array(2).fill(expect.stringMatching(/^\S+disk\.mjs\n$/)));
  });

  test('an imported and a required copy work together', () => {
    expect(run(app, process.execPath, 'two-copies.mjs')).toBe('passed\n');
  });

  test.each([
    ["import { TieredCache } from 'coldpack'", undefined],
    ["const { TieredCache } = require('coldpack')", undefined],
    ["const { TieredCache } = require('coldpack')", []],
  ])('%s makes a working bundle for browsers (conditions: %j)', (head, conditions) => {
    const body =
      "const cache = new TieredCache({ maxBytes: 1e6, hotRatio: 0 }); cache.set('k', [7]); report(cache.get('k')[0])";
    const stdin = { contents: `${head}; ${body}`, resolveDir: app };
    // Bundling for the browser fails on any import of a Node built-in.
    const { outputFiles } = buildSync({ stdin, conditions, bundle: true, platform: 'browser', write: false });
    const report = vi.fn();
    runInNewContext(outputFiles[0].text, { report, atob, performance, TextEncoder, TextDecoder });
    expect(report).toHaveBeenCalledWith(7);
  });

  test('every link in its README and docs leads to a file in it', () => {
    const root = `${app}/node_modules/coldpack`;
    const pages = readdirSync(root, { recursive: true }).filter((name) => name.endsWith('.md'));
    const links = pages.flatMap((page) =>
      [...readFileSync(join(root, page), 'utf8').matchAll(/\]\((?!http)([^)#]+)/g)].map(([, to]) =>
        join(dirname(page), to),
      ),
    );
    expect(links).toContain('docs/api.md');
    expect(links.filter((link) => !existsSync(join(root, link)))).toEqual([]);
  });
});

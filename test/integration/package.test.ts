// The package as a user gets it. These install from the npm registry, so they run only where .ci/run asks.
import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { pathToFileURL } from 'node:url';
import { buildSync } from 'esbuild';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { ROOT } from '../support/data.js';

const USE = `
const cache = new TieredCache<string, Uint8Array>({ maxBytes: '8MiB' });
cache.set('k', new Uint8Array(1e5).fill(7));
cache.demote();
{
  using lease = cache.lease('k');
  console.log(lease?.value[5], typeof redisTier, typeof zstd, new KeyvColdpack(cache).namespace);
}
// @ts-expect-error: the types are real ones
() => cache.set('k', 'text');
`;
const NAMES = {
  TieredCache: 'coldpack',
  redisTier: 'coldpack/redis',
  zstd: 'coldpack/zstd',
  KeyvColdpack: 'coldpack/keyv',
};

describe.runIf(process.env.COLDPACK_TEST_PACKAGE)('the package', { timeout: 900_000 }, () => {
  let home;
  let tarball;
  const run = (cwd, command, ...args) => execFileSync(command, args, { cwd, encoding: 'utf8', stdio: 'pipe' });
  const tool = (cwd, name, ...args) => run(cwd, `${ROOT}node_modules/.bin/${name}`, ...args);

  beforeAll(() => {
    home = mkdtempSync(`${tmpdir()}/coldpack-`);
    run(ROOT, 'npm', 'pack', '--pack-destination', home);
    tarball = `${home}/${readdirSync(home)[0]}`;
  });

  afterAll(() => rmSync(home, { recursive: true }));

  test('passes publint and are-the-types-wrong', () => {
    expect(tool(ROOT, 'publint', 'run', tarball, '--strict')).not.toMatch(/Errors|Warnings/);
    expect(tool(ROOT, 'attw', tarball)).toContain('No problems found');
  });

  test.each(['tarball', 'git'])(
    'installs from its %s, and works by import, by require and bundled, with types',
    (source) => {
      const folder = `${home}/${source}`;
      mkdirSync(folder);
      writeFileSync(`${folder}/package.json`, '{}');
      run(folder, 'npm', 'install', '--prefer-offline', source === 'git' ? `git+${pathToFileURL(ROOT)}` : tarball);
      const { dependencies } = JSON.parse(readFileSync(`${folder}/node_modules/coldpack/package.json`, 'utf8'));
      expect(Object.keys(dependencies)).toEqual(['fflate', 'msgpackr']);

      const imports = Object.entries(NAMES).map(([name, from]) => `import { ${name} } from '${from}';\n`);
      for (const file of ['use.mts', 'use.cts']) writeFileSync(`${folder}/${file}`, imports.join('') + USE);
      expect(tool(folder, 'tsc', '--strict', '--module', 'nodenext', '--target', 'es2022', 'use.mts', 'use.cts')).toBe(
        '',
      );
      for (const file of ['use.mjs', 'use.cjs'])
        expect(run(folder, process.execPath, file)).toBe('7 function function undefined\n');

      const stdin = { contents: "export * from 'coldpack'", resolveDir: folder };
      expect(buildSync({ stdin, bundle: true, platform: 'browser', write: false }).outputFiles[0].text).not.toMatch(
        /["']node:/,
      );
    },
  );
});

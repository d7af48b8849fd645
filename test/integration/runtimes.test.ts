// The installed package under Jest, Bun and Deno, and in bundles. The programs that they run are in ./programs.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { promisify } from 'node:util';
import { buildSync } from 'esbuild';
import { describe, expect, inject, test } from 'vitest';
import { ROOT } from '../support/data.js';
import { findProgram } from '../support/needs.js';
import { install, run, runJest } from '../support/programs.js';

const { app, home } = inject('packed') ?? {};
const denoFlags = readFileSync(`${ROOT}docs/integrations.md`, 'utf8').match(/(?<=^deno run .*)--allow-[\w=,]+/gm);

describe.runIf(app)('the installed package', () => {
  test.for([
    ['bun', []],
    ['deno', ['run', ...denoFlags]],
  ])('works on %s', ([name, args], { skip }) => {
    const program = findProgram(name);
    skip(!program, `needs ${name}`);
    expect(run(app, program, ...args, 'tour.mjs')).toBe('passed\n');
    expect(run(app, program, ...args, 'busy.mjs')).toBe('on threads\n');
  });

  test.each(['cjs', 'esm'])('uses threads from a bundle that esbuild made (%s)', (format) => {
    const outfile = `${home}/esbuild.${format === 'esm' ? 'mjs' : 'cjs'}`;
    // Its ES modules have no `require`, which the program itself uses.
    const js =
      format === 'esm' ? "const require = process.getBuiltinModule('module').createRequire(import.meta.url);" : '';
    const options = {
      bundle: true,
      minify: true,
      keepNames: true,
      platform: 'node',
      banner: { js },
      logLevel: 'error',
    };
    buildSync({ ...options, entryPoints: [`${app}/busy.mjs`], format, outfile });
    expect(run(home, process.execPath, outfile)).toBe('on threads\n');
  });

  test('uses threads from a bundle that webpack made', async () => {
    // Apart from the app, to which it would add Node's types.
    const webpack = promisify(createRequire(`${install(`${home}/bundler`, 'webpack@5')}/`)('webpack'));
    const output = { path: home, filename: 'webpack.cjs' };
    const stats = await webpack({ mode: 'production', target: 'node', context: app, entry: './busy.mjs', output });
    expect(stats.toJson()).toMatchObject({ errors: [], warnings: [] });
    expect(run(home, process.execPath, 'webpack.cjs')).toBe('on threads\n');
  });

  describe.each(['node', 'jsdom'])("in Jest's %s environment", (environment) => {
    const jest = (file, options) => runJest(app, environment, file, options);

    test('works with no configuration', () => {
      expect(jest('basics.spec.cjs')).toBeGreaterThan(0);
      expect(jest('busy.spec.cjs', { flags: ['--detectOpenHandles'] })).toBe(1);
    });

    test('works as an ES module', () => {
      expect(jest('modules.spec.mjs', { nodeFlags: ['--experimental-vm-modules'] })).toBeGreaterThan(0);
    });

    test("works with Node's export conditions", () => {
      const flags = ['--testEnvironmentOptions={"customExportConditions":["node"]}'];
      expect(jest('basics.spec.cjs', { flags })).toBeGreaterThan(0);
    });
  });
});

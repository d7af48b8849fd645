// The installed package under Jest, Bun and Deno. The programs that they run are in ./programs.
import { readFileSync } from 'node:fs';
import { describe, expect, inject, test } from 'vitest';
import { ROOT } from '../support/data.js';
import { findProgram } from '../support/needs.js';
import { run, runJest } from '../support/programs.js';

const { app } = inject('packed') ?? {};
const denoFlags = readFileSync(`${ROOT}docs/integrations.md`, 'utf8').match(/--allow-[\w=,]+/g);

describe.runIf(app)('the installed package', () => {
  test.for([
    ['bun', []],
    ['deno', ['run', ...denoFlags]],
  ])('works on %s', ([name, args], { skip }) => {
    const program = findProgram(name);
    skip(!program, `needs ${name}`);
    expect(run(app, program, ...args, 'tour.mjs')).toBe('passed\n');
  });

  describe.each(['node', 'jsdom'])("in Jest's %s environment", (environment) => {
    const jest = (file, options) => runJest(app, environment, file, options);

    test('works with no configuration', () => {
      expect(jest('basics.spec.cjs')).toBeGreaterThan(0);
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

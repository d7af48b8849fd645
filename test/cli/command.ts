// Builds the command from the source, and runs it as a user would.
import { spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { buildSync } from 'esbuild';
import { afterAll, expect, onTestFinished } from 'vitest';
import { ROOT } from '../support/data.js';

// Inside the project, so that it finds its packages.
const home = mkdtempSync(`${ROOT}.samples-`);
afterAll(() => rmSync(home, { recursive: true }));

export const COMMAND = `${home}/cli.js`;
buildSync({
  entryPoints: [`${ROOT}src/cli/main.ts`],
  outfile: COMMAND,
  bundle: true,
  platform: 'node',
  format: 'esm',
  external: ['#msgpackr'],
});

export const coldpack = (...args) =>
  spawnSync(process.execPath, [COMMAND, ...args], { encoding: 'utf8', maxBuffer: Infinity });

export function jsonOf(...args) {
  const { status, stdout, stderr } = coldpack(...args, '--json');
  expect(status, stderr).toBe(0);
  return JSON.parse(stdout);
}

/** What it says of a run that has to fail. */
export function errorOf(...args) {
  const { status, stderr } = coldpack(...args);
  expect(status).toBe(1);
  return stderr;
}

/** A folder with these files, which ends with its test. */
export function folderWith(files = {}) {
  const folder = mkdtempSync(`${tmpdir()}/coldpack cli #?%-`);
  onTestFinished(() => rmSync(folder, { recursive: true }));
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return folder;
}

import { spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, writeFileSync } from 'node:fs';
import { ROOT } from './data.js';

/** Returns what a command prints. If it fails, throws with all that it said. */
export function run(cwd, command, ...args) {
  const env = { ...process.env, NO_COLOR: '1', DENO_NO_UPDATE_CHECK: '1', DO_NOT_TRACK: '1' };
  const { status, stdout, stderr, error } = spawnSync(command, args, { cwd, env, encoding: 'utf8', timeout: 600_000 });
  if (status !== 0) throw new Error(`${command} ${args.join(' ')} failed:\n${error ?? stdout + stderr}`);
  return stdout;
}

/** Makes a project that has these packages, and the programs of test/integration/programs. */
export function install(folder, ...packages) {
  mkdirSync(folder);
  writeFileSync(`${folder}/package.json`, '{}');
  run(folder, 'npm', 'install', '--prefer-offline', '--no-audit', ...packages);
  cpSync(`${ROOT}test/integration/programs`, folder, { recursive: true });
  return folder;
}

/** Returns how many of a file's tests Jest passed. Throws if any failed. */
export function runJest(cwd, environment, file, { flags = [], nodeFlags = [] } = {}) {
  const args = [`${ROOT}node_modules/jest/bin/jest.js`, file, `--env=${environment}`, '--json', ...flags];
  return JSON.parse(run(cwd, process.execPath, ...nodeFlags, ...args)).numPassedTests;
}

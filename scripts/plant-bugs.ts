// Runs a model test against each planted bug, or those whose name or tier matches the argument, and fails if one goes unnoticed.
import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { BUGS } from './bugs.js';

async function plant(name: string): Promise<void> {
  const [file, text, , tier] = BUGS[name];
  if (!readFileSync(file, 'utf8').includes(text)) throw new Error(`"${name}" no longer matches ${file}`);
  const tests = tier ? ['test/adapters/shared-model', '-t', tier] : ['test/proof/model'];
  const options = { env: { ...process.env, COLDPACK_BUG: name, NO_COLOR: '1' }, timeout: 300_000 };
  const output = await new Promise<string>((done) => {
    const args = ['node_modules/vitest/vitest.mjs', 'run', '--bail=1', ...tests];
    execFile(process.execPath, args, options, (_error, stdout, stderr) => done(stdout + stderr));
  });
  // A crash for some other reason does not count.
  const isCaught = /Error: Property failed/.test(output);
  console.log(`${isCaught ? 'caught' : 'MISSED'}: ${name}`);
  if (!isCaught) process.exitCode = 1;
}

const names = Object.keys(BUGS).filter((name) => `${name} ${BUGS[name][3]}`.match(process.argv[2] ?? ''));
const queue = names.values();
await Promise.all(
  Array.from({ length: availableParallelism() }, async () => {
    for (const name of queue) await plant(name);
  }),
);

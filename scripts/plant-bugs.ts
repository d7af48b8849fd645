// Runs the model test against each planted bug, and fails if one goes unnoticed.
import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { BUGS } from './bugs.js';

for (const [name, [file, text]] of Object.entries(BUGS)) {
  if (!readFileSync(file, 'utf8').includes(text)) throw new Error(`"${name}" no longer matches ${file}`);
  const { stdout, stderr } = spawnSync(
    process.execPath,
    ['node_modules/vitest/vitest.mjs', 'run', 'test/proof/model'],
    {
      env: { ...process.env, COLDPACK_BUG: name },
      encoding: 'utf8',
      timeout: 300_000,
    },
  );
  // A crash for some other reason does not count.
  const runs = /Property failed after (\d+) tests/.exec(stdout + stderr)?.[1];
  console.log(`${runs ? `caught in run ${runs}` : 'MISSED'}: ${name}`);
  if (!runs) process.exitCode = 1;
}

// Runs a model test against each planted bug, or those whose name or tier matches the argument, and fails if one goes unnoticed.
import { readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { resolve } from 'node:path';
import type { Plugin } from 'vitest/config';
import { createVitest } from 'vitest/node';
import { BUGS } from './bugs.js';

/** One Vitest serves many bugs. Each run has a fresh process, but only the file with the bug is transformed again. */
async function plantEach(names: Iterable<string>): Promise<void> {
  let planted: { path: string; code: string } | undefined;
  const plugin: Plugin = {
    name: 'plant-bug',
    enforce: 'pre',
    load: (path) => (path === planted?.path ? planted.code : undefined),
  };
  const options = { watch: false, bail: 1, reporters: [{}], env: { COLDPACK_BUG: '1' } };
  const vitest = await createVitest('test', options, { plugins: [plugin] });
  for (const name of names) {
    const [file, text, replacement, tier] = BUGS[name];
    const [path, code] = [resolve(file), readFileSync(file, 'utf8')];
    if (!code.includes(text)) throw new Error(`"${name}" no longer matches ${file}`);
    planted = { path, code: code.replace(text, replacement) };
    vitest.invalidateFile(path);
    vitest.setGlobalTestNamePattern(tier ?? '');
    const files = await vitest.globTestSpecifications([tier ? 'test/adapters/shared-model' : 'test/proof/model']);
    const timer = setTimeout(() => report(name, false) ?? vitest.exit(true), 300_000);
    await vitest.runTestSpecifications(files);
    clearTimeout(timer);
    const errors = [...(files[0].testModule?.children.allTests() ?? [])].flatMap((test) => test.result().errors ?? []);
    // A crash for some other reason does not count.
    const isCaught = errors.some(({ message }) => message.startsWith('Property failed'));
    report(name, isCaught);
    vitest.invalidateFile(path);
  }
  await vitest.close();
}

let missed = 0;

function report(name: string, isCaught: boolean): undefined {
  console.log(`${isCaught ? 'caught' : 'MISSED'}: ${name}`);
  if (!isCaught) missed++;
}

const names = Object.keys(BUGS).filter((name) => `${name} ${BUGS[name][3]}`.match(process.argv[2] ?? ''));
const queue = names.values();
await Promise.all(Array.from({ length: availableParallelism() }, () => plantEach(queue)));
// Vitest has set it for the tests that were meant to fail.
process.exitCode = missed > 0 ? 1 : 0;

// Runs one exported function of a part in a process of its own.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { basename, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { buildSync } from 'esbuild';

const built = new Set<string>();

/** Compiled as the package is, so that no TypeScript loader's time or memory is measured with it. */
function build(part: string): string {
  const outfile = resolve(`node_modules/.cache/bench/${basename(part, '.ts')}.mjs`);
  const contents = `import * as part from ${JSON.stringify(part)};
    const result = await part[process.argv[2]](...JSON.parse(process.argv[3]));
    process.send(result, () => process.exit(0));`;
  const options = { bundle: true, packages: 'external', platform: 'node', format: 'esm', target: 'es2022' } as const;
  if (!built.has(part)) buildSync({ ...options, stdin: { contents, resolveDir: '.' }, outfile });
  built.add(part);
  return outfile;
}

/** `url` is the part's `import.meta.url`. Arguments and result pass as JSON. */
export async function isolated<Args extends unknown[], Result>(
  url: string,
  job: (...args: Args) => Promise<Result>,
  ...args: Args
): Promise<Result> {
  const child = fork(build(fileURLToPath(url)), [job.name, JSON.stringify(args)], { execArgv: ['--expose-gc'] });
  let result: Result | undefined;
  child.on('message', (message) => {
    result = message as Result;
  });
  const [code] = await once(child, 'close');
  if (code !== 0 || result === undefined) throw new Error(`${job.name}(${args.join(', ')}) failed`);
  return result;
}

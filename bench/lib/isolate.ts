// Runs one exported function of a part in a process of its own.
import { type ChildProcess, fork } from 'node:child_process';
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
    process.send({ result }, () => process.exit(0));`;
  const options = { bundle: true, packages: 'external', platform: 'node', format: 'esm', target: 'es2022' } as const;
  if (!built.has(part)) buildSync({ ...options, stdin: { contents, resolveDir: '.' }, outfile });
  built.add(part);
  return outfile;
}

type Job<Args extends unknown[], Result> = (...args: Args) => Promise<Result>;

/** What a child says next: its result, or `undefined` at the end of a turn. */
function hear<Result>(child: ChildProcess, name: string): Promise<Result | undefined> {
  return new Promise((resolve, reject) => {
    const fail = (): void => reject(new Error(`${name} failed`));
    child.once('close', fail).once('message', ({ result }: { result?: Result }) => {
      child.off('close', fail);
      resolve(result === undefined ? undefined : once(child, 'close').then(() => result));
    });
  });
}

/** Called by a job: lets each of the others run until it calls this too. */
export async function passTurn(): Promise<void> {
  process.send?.({});
  await once(process, 'message');
}

/**
 * Runs a job once for each list of arguments. Only one process runs at a time, and they change over at each
 * `passTurn`, so that the machine's drift falls on all alike.
 */
export async function takingTurns<Args extends unknown[], Result>(
  url: string,
  job: Job<Args, Result>,
  calls: Args[],
  execArgv: string[] = ['--expose-gc'],
): Promise<Result[]> {
  const children: ChildProcess[] = [];
  const results: (Result | undefined)[] = calls.map(() => undefined);
  try {
    while (results.includes(undefined)) {
      for (const [i, args] of calls.entries()) {
        if (results[i] !== undefined) continue;
        children[i]?.send({});
        children[i] ??= fork(build(fileURLToPath(url)), [job.name, JSON.stringify(args)], { execArgv });
        results[i] = await hear(children[i], `${job.name}(${args.join(', ')})`);
      }
    }
  } finally {
    for (const child of children) child.kill();
  }
  return results as Result[];
}

/** `url` is the part's `import.meta.url`. Arguments and result pass as JSON. */
export async function isolated<Args extends unknown[], Result>(
  url: string,
  job: Job<Args, Result>,
  ...args: Args
): Promise<Result> {
  return (await takingTurns(url, job, [args]))[0];
}

// Runs one exported function of a part in a process of its own.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';

/** `url` is the part's `import.meta.url`. Arguments and result pass as JSON. */
export async function isolated<Args extends unknown[], Result>(
  url: string,
  job: (...args: Args) => Promise<Result>,
  ...args: Args
): Promise<Result> {
  const child = fork(fileURLToPath(new URL('child.ts', import.meta.url)), [url, job.name, JSON.stringify(args)], {
    execArgv: ['--expose-gc', '--import', 'tsx'],
  });
  let result: Result | undefined;
  child.on('message', (message) => {
    result = message as Result;
  });
  const [code] = await once(child, 'close');
  if (code !== 0 || result === undefined) throw new Error(`${job.name}(${args.join(', ')}) failed`);
  return result;
}

// Builds and starts Next.js apps, for benchmarks and tests. Next.js is no dev dependency: each app installs its own.
import { type ChildProcess, execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { createRequire } from 'node:module';
import { promisify } from 'node:util';
import { freePort } from './redis-server.js';

type Env = Record<string, string>;

const environment = (own: Env): NodeJS.ProcessEnv => ({
  ...process.env,
  NODE_ENV: 'production',
  NEXT_TELEMETRY_DISABLED: '1',
  ...own,
});
const program = (app: string): string => createRequire(`${app}/`).resolve('next/dist/bin/next');

export async function buildNext(app: string, env: Env = {}): Promise<void> {
  await promisify(execFile)(process.execPath, [program(app), 'build'], { cwd: app, env: environment(env) });
}

/** A production server on loopback. */
export class NextServer {
  url = '';
  /** All that it has printed. */
  log = '';
  process: ChildProcess | undefined;
  readonly app: string;
  readonly #env: Env;
  readonly #args: string[];

  /** `args` are Node's. */
  constructor(app: string, env: Env = {}, args: string[] = [program(app), 'start', '--hostname', '127.0.0.1']) {
    this.app = app;
    this.#env = env;
    this.#args = args;
  }

  async start(): Promise<this> {
    const port = await freePort();
    const env = environment({ ...this.#env, PORT: `${port}`, HOSTNAME: '127.0.0.1' });
    const child = spawn(process.execPath, this.#args, { cwd: this.app, env });
    this.process = child;
    this.url = `http://127.0.0.1:${port}`;
    await new Promise<void>((ready, fail) => {
      const hear = (chunk: Buffer): void => {
        this.log += chunk;
        if (chunk.includes('Ready in')) ready();
      };
      child.stdout.on('data', hear);
      child.stderr.on('data', hear);
      child.on('error', fail).on('exit', () => fail(new Error(`Next.js did not start:\n${this.log}`)));
    });
    return this;
  }

  async stop(): Promise<void> {
    if (this.process?.kill('SIGKILL')) await once(this.process, 'exit');
    this.process = undefined;
  }
}

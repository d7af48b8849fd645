import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

export async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await new Promise((closed) => server.close(closed));
  return port;
}

/** A redis-server of one's own, on loopback, for benchmarks and tests. */
export class RedisServer {
  port = 0;
  process: ChildProcess | undefined;
  readonly #folder = mkdtempSync(join(tmpdir(), 'coldpack-redis-'));

  /** Starts it, or after `kill` starts it again on the same port, with whatever it had saved. */
  async start(...flags: string[]): Promise<this> {
    this.port ||= await freePort();
    const child = spawn('redis-server', [
      '--bind',
      '127.0.0.1',
      '--port',
      `${this.port}`,
      '--dir',
      this.#folder,
      '--save',
      '',
      ...flags,
    ]);
    this.process = child;
    await new Promise<void>((ready, fail) => {
      let log = '';
      child.stdout.on('data', (chunk) => {
        log += chunk;
        if (log.includes('Ready to accept')) ready();
      });
      child.on('error', fail).on('exit', () => fail(new Error(`redis-server did not start:\n${log}`)));
    });
    return this;
  }

  async kill(): Promise<void> {
    if (this.process?.kill('SIGKILL')) await once(this.process, 'exit');
    this.process = undefined;
  }

  async stop(): Promise<void> {
    await this.kill();
    rmSync(this.#folder, { recursive: true });
  }
}

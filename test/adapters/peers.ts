// Real processes with caches of their own, which run the calls that they are sent. Each ends with its test.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { dirname } from 'node:path';
import { buildSync } from 'esbuild';
import { afterAll, onTestFinished } from 'vitest';
import { ROOT } from '../support/data.js';

const files = new Map();
afterAll(() => {
  for (const file of files.values()) rmSync(dirname(file), { recursive: true });
});

/** Inside the project, so that it finds better-sqlite3. */
export function built(name) {
  if (files.has(name)) return files.get(name);
  mkdirSync(`${ROOT}node_modules/.cache`, { recursive: true });
  const outfile = `${mkdtempSync(`${ROOT}node_modules/.cache/peer-`)}/peer.cjs`;
  const entryPoints = [`${ROOT}test/adapters/${name}-peer.ts`];
  buildSync({ entryPoints, outfile, bundle: true, platform: 'node', target: 'es2022', logLevel: 'error' });
  return files.set(name, outfile).get(name);
}

export function startProcess(name, args, options = { execArgv: [] }) {
  const child = fork(built(name), args, options);
  const exited = once(child, 'close');
  const kill = () => (child.kill('SIGKILL') ? exited : undefined);
  onTestFinished(kill);
  const ask = async (...call) => {
    child.send(call);
    const ended = exited.then((how) => Promise.reject(new Error(`the peer ended: ${how}`)));
    return (await Promise.race([once(child, 'message'), ended]))[0];
  };
  return { child, ask, kill, exited };
}

export const startPeer = (folder, maxBytes = '64MiB', options) => startProcess('disk', [folder, maxBytes], options);

import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import { threadHub, threadTier } from 'coldpack/threads';
import { buildSync } from 'esbuild';
import { Piscina } from 'piscina';
import { afterAll, beforeAll, beforeEach, expect, onTestFinished, test } from 'vitest';
import { REQUESTS } from '../../src/adapters/threads/protocol.js';
import { noise, ROOT, random, record } from '../support/data.js';
import { cacheWith, eventually, startLoad, store } from './shared-setup.js';

let folder;
let file;
let hub;

beforeAll(() => {
  // Inside the project, so that the worker finds its packages.
  mkdirSync(`${ROOT}node_modules/.cache`, { recursive: true });
  folder = mkdtempSync(`${ROOT}node_modules/.cache/threads-`);
  file = `${folder}/worker.cjs`;
  const entryPoints = [`${ROOT}test/adapters/threads-worker.ts`];
  buildSync({ entryPoints, outfile: file, bundle: true, platform: 'node', packages: 'external', target: 'es2022' });
});

afterAll(() => rmSync(folder, { recursive: true }));

beforeEach(() => {
  hub = threadHub({ maxBytes: '128KiB' });
  return () => hub.close();
});

const counters = (length = 1) => new Int32Array(new SharedArrayBuffer(4 * length));
const create = (options) => cacheWith(threadTier(hub.handle, options));

/** `said` is the worker's first message, and `exited` its exit code. */
function start(job, data) {
  const worker = new Worker(file, { workerData: { job, handle: hub.handle, ...data } });
  onTestFinished(() => worker.terminate());
  const said = once(worker, 'message').then(([message]) => message);
  return { worker, said, exited: new Promise((resolve) => worker.on('exit', resolve)) };
}

test('an idle hub or tier keeps no thread alive', async () => {
  expect(await start('idle').exited).toBe(0);
});

test('a thread stays for a fetch that waits, and then exits by itself', async () => {
  const load = await startLoad(create(), 'k');
  const { said, exited } = start('fetch', { loadWait: 500_000 });
  await setTimeout(300);
  load.resolve('from the main thread');
  expect(await said).toEqual(['from the main thread']);
  expect(await exited).toBe(0);
});

test('the writes of a thread that ends at once arrive, from any number of new tiers', async () => {
  const done = counters();
  const { exited } = start('leave', { done });
  Atomics.wait(done, 0, 0, 60_000);
  expect(await exited).toBe(0);
  expect(hub.stats().entries).toBe(40);
});

test('a worker that is terminated in a load delays another only by loadWait', async () => {
  const { worker, said } = start('hang');
  await said;
  const fetched = create({ loadWait: 300 }).fetch('k', () => 'taken over');
  await worker.terminate();
  expect(await fetched).toBe('taken over');
  expect(await start('fetch', { loadWait: 500_000 }).said).toEqual(['taken over']);
});

test('a busy hub costs one time-out, and sharing resumes with no write lost', async () => {
  await store(create(), 'old', 1);
  const done = counters();
  const { said } = start('outlast', { done });
  Atomics.wait(done, 0, 0, 60_000);
  expect(await said).toEqual({
    values: [1, 2],
    errors: [/did not answer in 1000 ms/, /stopped answering/, /stopped answering/].map((text) =>
      expect.stringMatching(text),
    ),
  });
  const cache = create({ loadWait: 500_000 });
  expect(await cache.fetch('k')).toBe('kept');
  expect(await cache.fetch(1, () => 'not held')).toBe('not held');
});

test('only 100,000 changes wait for a busy hub, and if there were more, no older value lives on', async () => {
  const large = threadHub({ maxBytes: '32MiB' });
  onTestFinished(() => large.close());
  const cache = cacheWith(threadTier(large.handle));
  await store(cache, 'k', 'old');
  const [done, posts] = [counters(), counters()];
  const { exited } = start('flood', { handle: large.handle, done, posts });
  Atomics.wait(done, 0, 0, 60_000);
  await exited;
  expect(posts[0]).toBeLessThan(110_000);
  await eventually(() => cache.errors).toEqual([expect.stringMatching(/100,000 changes behind, so all is cleared/)]);
  expect(await cache.fetch('k')).toBeUndefined();
  expect(await cache.fetch('early')).toBeUndefined();
  await store(cache, 'k', 'new');
  expect(large.stats().entries).toBe(1);
});

test('past 32 MiB of writes to a busy hub, set deletes instead and setAsync waits', async () => {
  const large = threadHub({ maxBytes: '64MiB' });
  onTestFinished(() => large.close());
  const [cache, done] = [cacheWith(threadTier(large.handle)), counters()];
  await store(cache, 9, 'old');
  const { said } = start('overfill', { handle: large.handle, done });
  Atomics.wait(done, 0, 0, 60_000);
  expect(await said).toEqual(Array(2).fill(expect.stringMatching(/use setAsync/)));
  expect(large.stats().entries).toBe(11);
  expect(await cache.fetch(9)).toBeUndefined();
});

test('a worker that deletes faster than a busy hub can follow is held up, and loses nothing', async () => {
  const cache = create();
  for (const key of [0, 'stays']) await store(cache, key, 'old');
  const [{ said }, { counters: ofHub }] = [start('deleteMany'), hub.handle];
  // The hub's thread is busy until the worker has come to a halt, as it must before it would lose any.
  for (let looks = 0, last = 0; looks < 300; looks++) {
    const seen = Atomics.load(ofHub, REQUESTS);
    if (seen > 50_000 && seen === last) break;
    last = seen;
    Atomics.wait(counters(), 0, 0, 100);
  }
  const errors = await said;
  expect(await cache.fetch(0)).toBeUndefined();
  expect(await cache.fetch('stays')).toBe('old');
  expect([...errors, ...cache.errors]).toEqual([]);
});

test('a hub can live in a worker, and if that dies the loader answers', async () => {
  const { worker, said } = start('hub');
  const cache = cacheWith(threadTier(await said));
  await store(cache, 'k', 1);
  cache.clear({ local: true });
  expect(await cache.fetch('k')).toBe(1);
  expect(cache.errors).toEqual([]);
  await worker.terminate();
  expect(await cache.fetch('other', () => 2)).toBe(2);
  await store(cache, 'k', 3);
  expect(cache.get('k')).toBe(3);
  expect(cache.errors[0]).toEqual(expect.stringMatching(/did not answer/));
});

test.runIf(Number.parseInt(process.versions.node, 10) < 26)(
  'a worker stays out of zlib, where its termination could abort the process',
  async () => {
    const text = JSON.stringify(Array.from({ length: 500 }, (_, i) => record(i)));
    await store(create(), 'text', text);
    expect(await start('withoutZlib').said).toEqual([]);
    expect(await create().fetch('set')).toEqual(text);
    expect(await create().fetch('setAsync')).toEqual(text);
  },
);

test('under Piscina, which stops the event loop between tasks, a key loads once and changes reach every thread', async () => {
  const pool = new Piscina({ filename: file, name: 'task', minThreads: 3, maxThreads: 3 });
  onTestFinished(() => pool.destroy());
  const loads = counters();
  const run = (threads, data) => {
    const task = { handle: hub.handle, key: 'k', loads, arrived: counters(), threads, ...data };
    return Promise.all(Array.from({ length: threads }, () => pool.run(task)));
  };
  expect(await run(3)).toEqual(['load 1', 'load 1', 'load 1']);
  await run(1, { value: 'set' });
  expect(await create().fetch('k')).toBe('set');
  expect(await run(3)).toEqual(['set', 'set', 'set']);
  const cache = create();
  cache.delete('k');
  await cache.flush();
  expect(await run(3)).toEqual(['load 2', 'load 2', 'load 2']);
});

test('240 workers that end at random moments leave no read wrong, out of date or unanswered', async () => {
  const next = random(Number(process.env.COLDPACK_SEED ?? 1));
  const data = { versions: counters(24), floors: counters(24), done: counters(), lanes: 3 };
  // So that the hub evicts from the start, however little the workers get done.
  await store(create(), 'filler', noise(120_000));
  const checkers = [start('checker', data), start('checker', data)];
  const kill = async (_, lane) => {
    for (let i = 0; i < 80; i++) {
      const [delay, throws] = [next() * 15, i % 10 === 0];
      const { worker, said, exited } = start('victim', { ...data, lane, throwAfter: throws ? delay : undefined });
      worker.on('error', () => {});
      // A worker's error can overtake its message.
      if (throws) await said.catch((error) => expect(error.name).toBe('SyntaxError'));
      else await said.then(() => setTimeout(delay)).then(() => worker.terminate());
      await exited;
    }
  };
  await Promise.all(Array.from({ length: data.lanes }, kill));
  Atomics.store(data.done, 0, 1);
  for (const { said } of checkers) {
    const { reads, wrong, errors } = await said;
    expect(reads).toBeGreaterThan(300);
    // An overloaded machine may starve the hub's thread.
    expect([...wrong, ...errors.filter((error) => !/answer/.test(error))]).toEqual([]);
  }
  const { hits, evictions, bytes, maxBytes } = hub.stats();
  expect(hits).toBeGreaterThan(100);
  expect(evictions).toBeGreaterThan(0);
  expect(bytes).toBeLessThanOrEqual(maxBytes);
  expect(data.floors.some(Boolean)).toBe(true);
});

import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { Worker } from 'node:worker_threads';
import { TieredCache } from 'coldpack';
import { buildSync } from 'esbuild';
import sharp from 'sharp';
import { expect, onTestFinished, test } from 'vitest';
import { collect, noise, photo, ROOT } from '../support/data.js';

/** A CommonJS program with coldpack in it. */
function program(body) {
  const stdin = {
    contents: `const { TieredCache } = require('./src/index.ts'); (async () => { ${body} })();`,
    resolveDir: ROOT,
  };
  return buildSync({ stdin, bundle: true, platform: 'node', packages: 'external', write: false }).outputFiles[0].text;
}

const node = (args, options) =>
  execFileSync(process.execPath, args, { cwd: ROOT, encoding: 'utf8', timeout: 100_000, stdio: 'pipe', ...options });

const WORK = `
  const cache = new TieredCache({ maxBytes: '4MiB', hotRatio: 0.2, ttl: 30 * 24 * 3600 * 1000, detach });
  const make = (key) => new Uint8Array(500000).map((_, i) => (i * key) >> 5);
  for (let key = 0; key < 6; key++) await cache.setAsync(key, make(key), { transfer: true });
  await cache.flush();
  const lease = await cache.fetchLease(1);
  const isExact = Buffer.compare(lease.value, make(1)) === 0 && cache.stats().coldHits === 1;
  lease.release();`;

test('a process with a 30-day ttl exits when its work is done', () => {
  expect(node([], { input: program(`const detach = true; ${WORK} console.log(isExact);`) })).toBe('true\n');
});

test('with detach: false, no buffer is ever detached', () => {
  const watch = `let detached = false;
    const [clone, post] = [structuredClone, MessagePort.prototype.postMessage];
    globalThis.structuredClone = (value, options) => { detached ||= Boolean(options); return clone(value, options); };
    MessagePort.prototype.postMessage = function (...args) { detached ||= args[1]?.[0] instanceof ArrayBuffer; return post.apply(this, args); };`;
  const run = (detach) =>
    node([], {
      input: program(
        `const detach = ${detach}; ${watch} ${WORK} cache.clear(); console.log(JSON.stringify({ isExact, detached }));`,
      ),
    });
  expect(JSON.parse(run(false))).toEqual({ isExact: true, detached: false });
  expect(JSON.parse(run(true))).toEqual({ isExact: true, detached: true });
});

test('a refresh in the background does not keep the process for its loadTimeout, and a caller does', () => {
  const body = `
    const cache = new TieredCache({ maxBytes: '1MiB', ttl: 0, staleWhileRevalidate: 1e9, loadTimeout: 1e9 });
    const hang = () => new Promise(() => {});
    cache.set('k', 'old');
    console.log(await cache.fetch('k', hang), await cache.fetch('x', hang, { loadTimeout: 5 }).catch(({ name }) => name));`;
  expect(node([], { input: program(body) })).toBe('old TimeoutError\n');
});

test("with a large Buffer.poolSize, the host's Buffers are left alone", () => {
  const body = `
    Buffer.poolSize = 16 * 2 ** 20;
    const own = Array.from({ length: 200 }, () => Buffer.allocUnsafe(4000).fill(9));
    const cache = new TieredCache({ maxBytes: '64MiB' });
    const values = [require('node:crypto').randomBytes(300000), 'some text '.repeat(30000), Buffer.alloc(300000, 'ab')];
    values.forEach((value, i) => cache.set(i, value));
    cache.demote();
    for (const [i, value] of values.entries()) require('node:assert').deepStrictEqual(await cache.fetch(i), value);
    for await (const _ of cache.dump());
    cache.clear();
    console.log(own.every((buffer) => buffer.equals(Buffer.alloc(4000, 9))));`;
  expect(node([], { input: program(body) })).toBe('true\n');
});

test.each([
  [undefined, 3],
  ['', 1],
  ['0', 1],
  ['many', 1],
  ['8 threads', 6],
  ['-1', 768],
  ['5000', 768],
])('UV_THREADPOOL_SIZE=%s is read as libuv reads it', (size, threads) => {
  const input = program(`console.log(require('./tiers/platform/node.ts').platform.threads + '')`);
  expect(node([], { input, env: { ...process.env, UV_THREADPOOL_SIZE: size } })).toBe(`${threads}\n`);
});

test('without WebAssembly, Node reads what the SIMD kernel wrote, and writes what it reads', async () => {
  const cache = new TieredCache({ maxBytes: '8MiB' });
  cache.set('pixels', photo(400, 300));
  cache.set(
    'samples',
    Float32Array.from(noise(50000), (byte, i) => Math.sin(i / 90) + byte / 1e4),
  );
  const body = `
    delete globalThis.WebAssembly;
    const [loaded, rewritten] = [1, 2].map(() => new TieredCache({ maxBytes: '8MiB', hotRatio: 0 }));
    await loaded.load(process.stdin);
    for (const key of [...loaded.keys()].reverse()) await rewritten.setAsync(key, await loaded.fetch(key));
    for await (const chunk of rewritten.dump()) process.stdout.write(chunk);`;
  const folder = mkdtempSync(`${ROOT}.samples-`);
  onTestFinished(() => rmSync(folder, { recursive: true }));
  writeFileSync(`${folder}/plain.cjs`, program(body));
  const back = new TieredCache({ maxBytes: '8MiB' });
  await back.load(node([`${folder}/plain.cjs`], { input: await collect(cache.dump()), encoding: 'buffer' }));
  assert.deepEqual([...back], [...cache]);
});

test('each worker thread can have a cache', async () => {
  const code = program(`const detach = true; ${WORK} require('node:worker_threads').parentPort.postMessage(isExact);`);
  const results = [1, 2].map(() => once(new Worker(code, { eval: true, execArgv: [] }), 'message'));
  for (const [isExact] of await Promise.all(results)) expect(isExact).toBe(true);
});

const busy = (rounds) => `await require('./test/integration/programs/busy.cjs')(TieredCache, ${rounds})`;

test('threads start for a busy cache and not for a light one, and the process still exits', () => {
  const body = `let started = 0; process.on('worker', () => started++);
    const [cache, value] = [new TieredCache({ maxBytes: '1MiB', hotRatio: 0 }), new Uint8Array(70000)];
    performance.now = ((time) => () => (time += 0.01))(0);
    for (let i = 0; i < 20; i++) await cache.setAsync('k', value).then(() => cache.fetch('k'));
    delete performance.now;
    console.log(started, ${busy(500)});
    setTimeout(() => console.log('kept alive'), 3000).unref();`;
  expect(node([], { input: program(body) })).toBe('0 true\n');
});

test("threads take none of the host's preloads", () => {
  const folder = mkdtempSync(`${tmpdir()}/coldpack-`);
  onTestFinished(() => rmSync(folder, { recursive: true }));
  writeFileSync(`${folder}/preload.cjs`, "if (!require('node:worker_threads').isMainThread) process.exit(1);");
  const env = { ...process.env, NODE_OPTIONS: `--require ${folder}/preload.cjs` };
  const input = program(`console.log(${busy(500)} + '')`);
  expect(node(['--require', `${folder}/preload.cjs`], { input, env })).toBe('true\n');
});

test.each([
  [
    'the permission model',
    [
      process.allowedNodeEnvironmentFlags.has('--permission') ? '--permission' : '--experimental-permission',
      '--allow-fs-read=*',
    ],
    '',
  ],
  ['no shared memory', [], 'delete globalThis.SharedArrayBuffer;'],
  ['no WebAssembly and no eval', ['--disallow-code-generation-from-strings'], 'delete globalThis.WebAssembly;'],
])('with %s, a busy cache does without threads', (_what, flags, before) => {
  expect(node(flags, { input: program(`${before} console.log(${busy(8)} + '')`) })).toBe('false\n');
});

test('a worker can be terminated while its own threads work', () => {
  const inner = program(`const { parentPort } = require('node:worker_threads');
    for (let i = 0; i < 100; i++) parentPort.postMessage(${busy(500)});`);
  const input = `const { Worker } = require('node:worker_threads');
    for (const delay of [0, 30, 90]) {
      const worker = new Worker(${JSON.stringify(inner)}, { eval: true });
      worker.once('message', (used) => setTimeout(() => worker.terminate().then(() => console.log(used + '')), delay));
    }`;
  expect(node([], { input })).toBe('true\n'.repeat(3));
});

test.each([
  ['strings', "Buffer.alloc(20000, 'text ' + i).toString()"],
  ['objects', "Array.from({ length: 300 }, (_, n) => ({ i, n, name: 'row' }))"],
])("hot %s stay inside V8's own limit, in each of two caches", (_kind, value) => {
  const body = `const make = (i) => ${value};
    const caches = [undefined, 1].map((hotRatio) => new TieredCache({ maxBytes: '72MiB', hotRatio }));
    for (const cache of caches) for (let i = 0; i < 6000; i++) cache.set(i, make(i));
    for (const cache of caches) for (let i = 0; i < 6000; i++) require('node:assert').deepStrictEqual(cache.get(i), make(i));
    console.log('all kept');`;
  expect(node(['--max-old-space-size=64'], { input: program(body) })).toBe('all kept\n');
});

test('a ceiling keeps neither its process nor its cache alive', () => {
  const body = `const weak = ((value) => new TieredCache({ maxRss: '100%' }).set('k', value) && new WeakRef(value))({});
    const kept = new TieredCache({ maxRss: '100%' });
    kept.set('k', 1);
    await new Promise((resolve) => setTimeout(resolve, 120));
    gc();
    console.log(weak.deref() === undefined, kept.has('k'));`;
  expect(node(['--expose-gc'], { input: program(body) })).toBe('true true\n');
});

test('the demo takes what real folders hold, and names what it skips', async () => {
  const folder = mkdtempSync(`${tmpdir()}/coldpack-`);
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const demo = (name = '') => node(['--import', 'tsx', 'bench/demo.ts', folder + name]);
  expect(demo).toThrow(/has no image/);

  const image = () => sharp(photo(90, 70).data, { raw: { width: 90, height: 70, channels: 4 } });
  await image().jpeg().toFile(`${folder}/CAMERA.JPG`);
  await image().toColourspace('b-w').toFile(`${folder}/grey.png`);
  await image().png({ palette: true }).toFile(`${folder}/palette.png`);
  await image().toColourspace('rgb16').toFile(`${folder}/deep.png`);
  writeFileSync(`${folder}/cut.png`, (await image().png().toBuffer()).subarray(0, 300));
  writeFileSync(`${folder}/notes.txt`, 'no image');
  symlinkSync(`${folder}/nowhere`, `${folder}/broken.png`);
  const output = demo();
  expect(output.match(/(?<=Skipped )[^:]+/g)).toEqual(['broken.png', 'cut.png', 'notes.txt']);
  expect(output).toMatch(/4 images.*exact pixels.*WebAssembly SIMD.*requests a second.*peak resident memory/s);
  const [, own, peer] = output.replaceAll(',', '').match(/records held +\| (\d+) +\| (\d+)/);
  expect(own / peer).toBeGreaterThan(2.5);
  expect(demo('/grey.png')).toMatch(/1 image under 2000 keys.*coldpack served/s);
  expect(() => demo('/absent.png')).toThrow(/there is no file or folder/);
});

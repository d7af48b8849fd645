import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { get } from 'node:http';
import { tmpdir } from 'node:os';
import { TieredCache } from 'coldpack';
import sharp from 'sharp';
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { createImageServer } from '../../examples/image-server/server.js';
import { collect, photo, ROOT, same } from '../support/data.js';
import { hasSqlite } from '../support/needs.js';

const home = mkdtempSync(`${tmpdir()}/coldpack-`);
const cache = new TieredCache({ maxBytes: '4MiB', hotRatio: 0.2 });
const server = createImageServer(`${home}/images`, cache);
const source = (seed) => sharp(photo(400, 300, seed).data, { raw: { width: 400, height: 300, channels: 4 } });
const send = (path) => get({ host: '127.0.0.1', port: server.address().port, path, agent: false });

async function request(path) {
  const [response] = await once(send(path), 'response');
  return { status: response.statusCode, body: await collect(response) };
}

beforeAll(async () => {
  mkdirSync(`${home}/images`);
  for (let i = 0; i < 4; i++) await source(i).toFile(`${home}/images/photo ${i}.png`);
  await source(9).toFile(`${home}/images-private.png`);
  symlinkSync(`${home}/images-private.png`, `${home}/images/link.png`);
  writeFileSync(`${home}/images/notes.txt`, 'no image');
  await once(server.listen(0, '127.0.0.1'), 'listening');
});

afterAll(() => {
  server.close();
  rmSync(home, { recursive: true });
});

test('crops are exact from either tier, thumbnails fit, and the metrics tell of it', async () => {
  for (const i of [0, 1, 2, 3, 0, 1]) {
    const { body } = await request(`/crop/photo%20${i}.png?left=10&top=20&width=50&height=40`);
    const expected = await source(i).extract({ left: 10, top: 20, width: 50, height: 40 }).raw().toBuffer();
    expect(same(await sharp(body).raw().toBuffer(), expected)).toBe(true);
    await cache.flush();
  }
  expect(cache.stats()).toMatchObject({ misses: 4, coldHits: 2, promotions: 0 });
  const { body } = await request('/thumbnail/photo%201.png?size=100');
  expect(await sharp(body).metadata()).toMatchObject({ width: 100, height: 75 });
  const metrics = String((await request('/metrics')).body);
  expect(metrics).toContain('coldpack_hits_total{cache="images",tier="cold"} 3');
  expect(metrics).toContain('coldpack_memory_bytes{cache="images",use="leased"} 0');
});

test.each([
  ['/thumbnail/..%2Fimages-private.png', 404],
  ['/thumbnail/../images-private.png', 404],
  ['/thumbnail/link.png', 404],
  ['/thumbnail/%00%zz', 404],
  ['/thumbnail/notes.txt', 415],
  ['/crop/photo%200.png?left=390&width=50&height=1', 400],
  ['/crop/photo%200.png?left=-1&width=50&height=1', 400],
])('%s is refused with %i, and leaves no lease', async (path, status) => {
  expect((await request(path)).status).toEqual(status);
  expect(cache.stats().bytes.leased).toBe(0);
});

test('a box outside the image is refused alike before and after the image is cached', async () => {
  cache.clear();
  const path = '/crop/photo%200.png?top=299&width=1&height=2';
  const [before, after] = [await request(path), await request(path)];
  expect(before.status).toBe(400);
  expect(after).toEqual(before);
  expect(cache.size).toBe(1);
});

test('a client that goes away leaves no lease', async () => {
  cache.clear();
  const fetchLease = vi.spyOn(cache, 'fetchLease');
  for (let i = 0; i < 8; i++) {
    const client = send(`/thumbnail/photo%20${i % 4}.png?size=2048`).on('error', () => {});
    await vi.waitUntil(() => fetchLease.mock.calls.length > i, { interval: 1, timeout: 10000 });
    client.destroy();
  }
  await Promise.allSettled(fetchLease.mock.results.map(({ value }) => value));
  await expect.poll(() => cache.stats().bytes.leased, { timeout: 30000 }).toBe(0);
});

test.skipIf(!hasSqlite)('the program is warm after a restart, but for a file that has changed', async () => {
  const live = async () => {
    const args = ['--import', 'tsx', 'examples/image-server/main.ts', `${home}/images`, '0', `${home}/cache`];
    const child = spawn(process.execPath, args, { cwd: ROOT, stdio: ['ignore', 'pipe', 'inherit'] });
    onTestFinished(() => child.kill('SIGKILL'));
    const [origin] = /http:\/\/[\d.:]+/.exec(await once(child.stdout, 'data'));
    for (const i of [0, 1, 2]) expect((await fetch(`${origin}/thumbnail/photo%20${i}.png`)).status).toBe(200);
    const metrics = await (await fetch(`${origin}/metrics`)).text();
    child.kill('SIGTERM');
    await once(child, 'exit');
    return Number(/^coldpack_loads_total\S* (\d+)/m.exec(metrics)[1]);
  };
  const loads = [await live(), await live()];
  await source(7).toFile(`${home}/images/photo 2.png`);
  expect(loads).toEqual([3, 0]);
  expect(await live()).toBe(1);
});

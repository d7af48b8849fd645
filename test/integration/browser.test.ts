import assert from 'node:assert/strict';
import { TieredCache } from 'coldpack';
import { build } from 'esbuild';
import { chromium } from 'playwright-core';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { collect, photo, ROOT, record } from '../support/data.js';
import { findProgram } from '../support/needs.js';

const executablePath = process.env.CHROMIUM ?? findProgram('chromium', 'chromium-browser', 'google-chrome');

describe.skipIf(!executablePath)('in Chromium', () => {
  let browser;
  let bundle;

  beforeAll(async () => {
    // Bundling for the browser fails on any import of a Node built-in.
    const options = { bundle: true, platform: 'browser', globalName: 'coldpack', write: false };
    bundle = (await build({ ...options, entryPoints: [`${ROOT}src/index.ts`] })).outputFiles[0].text;
    browser = await chromium.launch({ executablePath, args: ['--disable-gpu', '--disable-quic'] });
  });

  afterAll(() => browser?.close());

  async function open(before = '') {
    const page = await browser.newPage();
    await page.addScriptTag({ content: `${before};${bundle}` });
    return page;
  }

  test.each([
    [
      'on the SIMD kernel',
      'WebAssembly.Instance = class extends WebAssembly.Instance { made = (window.simd = true) }',
      true,
    ],
    ['with no WebAssembly', 'delete window.WebAssembly', false],
  ])("a canvas's ImageData comes back as ImageData, %s", async (_how, before, simd) => {
    const result = await (await open(before)).evaluate(async () => {
      const context = new OffscreenCanvas(400, 300).getContext('2d');
      const gradient = context.createRadialGradient(150, 100, 5, 200, 150, 260);
      gradient.addColorStop(0, 'gold');
      gradient.addColorStop(1, 'navy');
      context.fillStyle = gradient;
      context.fillRect(0, 0, 400, 300);
      const drawn = () => context.getImageData(0, 0, 400, 300);
      const cache = new coldpack.TieredCache({ maxBytes: '8MiB' });
      cache.set('k', drawn(), { transfer: true });
      cache.demote();
      const ratio = cache.info('k').decodedBytes / cache.info('k').bytes;
      const { value } = await cache.fetchLease('k');
      const exact = drawn().data.every((byte, i) => byte === value.data[i]);
      return {
        isImageData: value instanceof ImageData,
        width: value.width,
        exact,
        shrunk: ratio > 2,
        simd: window.simd === true,
      };
    });
    expect(result).toEqual({ isImageData: true, width: 400, exact: true, shrunk: true, simd });
  });

  test('records and busy asynchronous calls work on a page that forbids eval', async () => {
    const page = await browser.newPage();
    const work = async () => {
      const cache = new coldpack.TieredCache({ maxBytes: '8MiB', hotRatio: 0 });
      const rows = Array.from({ length: 20000 }, (_, id) => ({ id, name: `row ${id}` }));
      let isExact = true;
      for (let i = 0; i < 10; i++) {
        await cache.setAsync('k', rows);
        isExact &&= JSON.stringify(await cache.fetch('k')) === JSON.stringify(rows);
      }
      const refusal = await Promise.resolve('1')
        .then(Function)
        .catch(({ name }) => name);
      return { isExact, refusal };
    };
    await page.setContent(`<meta http-equiv="Content-Security-Policy" content="script-src 'unsafe-inline'">`);
    await page.addScriptTag({
      content: `${bundle}; window.result = new Promise((go) => setTimeout(go)).then(${work});`,
    });
    expect(await page.evaluate(() => window.result)).toEqual({ isExact: true, refusal: 'EvalError' });
  });

  test('maxRss says to use maxBytes', async () => {
    await expect((await open()).evaluate(() => new coldpack.TieredCache({ maxRss: '1GiB' }))).rejects.toThrow(
      /use maxBytes/,
    );
  });

  test('typed arrays keep their properties, and errors and URLs come back', async () => {
    const result = await (await open()).evaluate(() => {
      const cache = new coldpack.TieredCache({ maxBytes: '8MiB', hotRatio: 0 });
      const raster = (length, properties) => Object.assign(new Uint8Array(length), properties);
      const error = new RangeError('far', { cause: new URL('https://example.com/a') });
      cache.set('k', [
        raster(4096, { width: 64 }),
        raster(16384, { odd: 1 }),
        raster(1e5, { width: 2, odd: 3 }),
        error,
      ]);
      const [small, odd, long, back] = cache.get('k');
      return {
        properties: [small.width, odd.odd, long.width, long.odd],
        isRangeError: back instanceof RangeError,
        stack: back.stack,
        originalStack: error.stack,
        cause: back.cause.pathname,
      };
    });
    expect(result.properties).toEqual([64, 1, 2, 3]);
    expect(result.isRangeError).toBe(true);
    expect(result.stack).toBe(result.originalStack);
    expect(result.cause).toBe('/a');
  });

  test.each(['', 'delete window.WebAssembly'])("the browser and Node read each other's blobs (%s)", async (before) => {
    const cache = new TieredCache({ maxBytes: '1MiB', hotRatio: 0 });
    for (let i = 0; i < 400; i++) cache.set(i, i % 200 ? record(i) : photo(300, 300, i));
    const page = await open(before);
    const chunks = await page.evaluate(
      async (bytes) => {
        const [loaded, rewritten] = [1, 2].map(() => new coldpack.TieredCache({ maxBytes: '1MiB', hotRatio: 0 }));
        await loaded.load(bytes);
        for (const [key, value] of [...loaded].reverse()) rewritten.set(key, value);
        return Array.fromAsync(rewritten.dump());
      },
      new Uint8Array(await collect(cache.dump())),
    );
    const back = new TieredCache({ maxBytes: '2MiB' });
    await back.load(chunks);
    assert.deepEqual([...back], [...cache]);
  });
});

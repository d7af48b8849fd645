// With --reporter=verbose, this prints the sizes to put in the docs.
import { readFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { buildSync } from 'esbuild';
import { describe, expect, inject, test } from 'vitest';
import { ROOT } from '../support/data.js';

const { app } = inject('packed') ?? {};

/** In kB, minified and then also gzipped. */
function sizesOf(name, platform) {
  const stdin = { contents: `export { ${name} } from 'coldpack'`, resolveDir: app };
  const [{ contents }] = buildSync({
    stdin,
    platform,
    bundle: true,
    minify: true,
    format: 'esm',
    write: false,
  }).outputFiles;
  return [contents.length / 1000, gzipSync(contents).length / 1000];
}

describe.runIf(app)('a bundle', () => {
  test.each(['browser', 'node'])('of LRU alone is under 16 kB for %s', (platform) => {
    expect(sizesOf('LRU', platform)[0]).toBeLessThan(16);
  });

  test.each(['TieredCache', 'memoize', 'LRU', 'BufferPool'])('of %s is about the size that the docs state', (name) => {
    const sizes = sizesOf(name, 'browser');
    const row = `| \`${name}\` | ${sizes.map((size) => `${size.toFixed(1)} kB`).join(' | ')} |`;
    console.log(row);
    const docs = readFileSync(`${ROOT}docs/integrations.md`, 'utf8');
    const stated = docs.match(new RegExp(`^\\| \`${name}\` \\| (\\S+) kB \\| (\\S+) kB`, 'm'));
    for (const [i, size] of sizes.entries()) expect(Math.abs(stated?.[i + 1] / size - 1), row).toBeLessThan(0.1);
  });
});

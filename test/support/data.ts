import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { getHeapSpaceStatistics } from 'node:v8';
import { random } from '../../bench/lib/random.js';

export { random };

export const KiB = 1024;
export const MiB = 1024 * KiB;
export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const CORPUS = process.env.COLDPACK_CORPUS ?? `${ROOT}../shared/corpus`;
export const hasCorpus = existsSync(CORPUS);

export function noise(length, seed = 1) {
  const next = random(seed);
  const bytes = new Uint8Array(length);
  for (let i = 0; i < length; i++) bytes[i] = next() * 256;
  return bytes;
}

/** Smooth shapes with a little grain, which compress about as a photo does. */
export function photo(width, height, seed = 1, channels = 4) {
  const next = random(seed);
  const columns = Array.from({ length: width }, () => next() * 60);
  const data = new Uint8Array(width * height * channels);
  for (let y = 0, at = 0; y < height; y++) {
    const row = 100 + 60 * Math.sin(y / 23 + seed);
    for (let x = 0; x < width; x++) {
      const light = row + columns[x] + next() * 6;
      for (let c = 0; c < channels; c++) data[at++] = c === 3 ? 255 : light + c * 9 + next() * 2;
    }
  }
  return { width, height, data };
}

export function record(i, topic = 'orders') {
  return {
    id: i,
    [`${topic}Url`]: `https://example.com/${topic}/${(i * 7919).toString(36)}/details`,
    status: ['waiting for payment', 'packed and labelled', 'handed to the carrier'][i % 3],
    lines: [{ article: `${topic}-${i % 97}`, quantity: i % 5, giftWrapped: i % 2 === 0 }],
  };
}

/** Equal bytes, without a diff of millions of them on failure. */
export function same(a, b) {
  return Buffer.compare(a, b) === 0;
}

export function deferred() {
  let resolve;
  let reject;
  const promise = new Promise((...settle) => {
    [resolve, reject] = settle;
  });
  return { promise, resolve, reject };
}

export const tick = () => new Promise((resolve) => setImmediate(resolve));

/**
 * Heap and external memory that is still reachable. It is the least of several readings, since V8 lets go of some
 * things a few collections late, and any one reading may be 250 kB too high. It leaves out compiled code, of which V8 adds
 * or drops half a megabyte when it sees fit.
 */
export async function retained() {
  let least = Infinity;
  for (let i = 0; i < 6; i++) {
    await tick();
    globalThis.gc();
    const { heapUsed, external } = process.memoryUsage();
    const code = getHeapSpaceStatistics().filter((space) => /code|trusted/.test(space.space_name));
    least = Math.min(least, heapUsed + external - code.reduce((sum, space) => sum + space.space_used_size, 0));
  }
  return least;
}

export async function collect(chunks) {
  const all = [];
  for await (const chunk of chunks) all.push(chunk);
  return Buffer.concat(all);
}

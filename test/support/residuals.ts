import { random } from './data.js';

/** Ways to make the bytes of a plane. `k` is 0 to 255, and varies each. */
export const SHAPES = {
  skewed: (next, _i, k) => Math.round(((next() < 0.5 ? -1 : 1) * Math.log(next()) * (k + 1)) / 12),
  unsigned: (next, _i, k) => (-Math.log(next()) * (k + 1)) / 8,
  // Each value half as likely as the last, which asks for codes longer than deflate allows.
  steep: (next) => Math.clz32(next() * 2 ** 32) * 9,
  flat: (_next, _i, k) => k,
  noise: (next) => next() * 256,
  sparse: (next, _i, k) => (next() * (2 * k + 2) < 1 ? next() * 256 : 0),
  runs: (_next, i, k) => Math.floor(i / (1 + 2 * k)) * 7,
  dotted: (_next, i, k) => Number(i % (5 + (k & 15)) === 0),
  patchy: (next, i, k) => (Math.floor(i / (40 * k + 40)) % 3 ? 0 : next() * 9),
  // Calm where a sparse count may look, and noise elsewhere.
  misleading: (next, i, k) => (i % (16 * (3 + 2 * (k % 5))) < 16 ? i & 1 : next() * 256),
};

/** Equal planes, one of each named shape. */
export function planesOf(shapes, count, seed) {
  const next = random(seed);
  const bytes = new Uint8Array(shapes.length * count);
  for (const [plane, name] of shapes.entries()) {
    const [shape, k] = [SHAPES[name], Math.floor(next() ** 2 * 256)];
    for (let i = 0; i < count; i++) bytes[plane * count + i] = shape(next, i, k);
  }
  return bytes;
}

import { TieredCache } from 'coldpack';
import { afterEach, expect, test, vi } from 'vitest';
import { LongReader, LongWriter } from '../../tiers/codec/format/long-blob.js';
import { MiB, noise, photo, same, tick } from '../support/data.js';
import { audit } from '../support/inside.js';

afterEach(() => vi.restoreAllMocks());

const text = (length, seed) => Buffer.alloc(length, `line ${seed} of some text that repeats ${noise(300, seed)}`);

test.each([
  ['pixels', (seed) => photo(1000, 1000, seed).data],
  ['noise', (seed) => noise(4 * MiB, seed)],
  ['text', (seed) => text(4 * MiB, seed)],
])(
  'however many values of %s are under way, the event loop turns after a millisecond of strips',
  async (_kind, make) => {
    const values = [1, 2, 3, 4].map(make);
    // By this clock, each strip takes 0.4 ms and nothing else takes any.
    let [time, strips, most] = [0, 0, 0];
    vi.spyOn(performance, 'now').mockImplementation(() => time);
    for (const [{ prototype }, name] of [
      [LongWriter, 'addStrip'],
      [LongReader, 'strip'],
    ]) {
      const original = prototype[name];
      vi.spyOn(prototype, name).mockImplementation(function (...args) {
        time += 0.4;
        most = Math.max(most, ++strips);
        return original.apply(this, args);
      });
    }
    const caches = values.map(() => new TieredCache({ maxBytes: '16MiB', hotRatio: 0 }));
    let results;
    Promise.all(caches.map((cache, i) => cache.setAsync('k', values[i]).then(() => cache.fetch('k')))).then((all) => {
      results = all;
    });
    for (; !results; strips = 0) await tick();
    for (const [i, value] of values.entries()) expect(same(results[i], value), `value ${i}`).toBe(true);
    expect(time).toBeGreaterThan(0.4 * 80);
    // Our own turn may fall between two of theirs.
    expect(most).toBeLessThanOrEqual(6);
  },
);

test('a blob that is being read or written stays whole while others come and go around it', async () => {
  const cache = new TieredCache({ maxBytes: '64MiB', hotRatio: 0 });
  const [read, written, other] = [noise(9 * MiB, 1), noise(9 * MiB, 2), noise(100000, 3)];
  for (let i = 0; i < 40; i++) cache.set(i, other);
  cache.set('read', read);
  let results;
  Promise.all([cache.fetch('read'), cache.setAsync('written', written)]).then((all) => {
    results = all;
  });
  cache.delete('read');
  for (let i = 0; !results; i++) {
    cache.delete(i);
    cache.set(i + 40, other);
    audit(cache);
    await Promise.race([tick(), i % 4 ? undefined : tick()]);
  }
  expect(same(results[0], read)).toBe(true);
  expect(same(cache.get('written'), written)).toBe(true);
  cache.clear();
  expect(cache.stats().bytes.total).toBe(0);
});

import { TieredCache } from 'coldpack';
import { pack as packTree } from 'msgpackr';
import { afterEach, expect, test, vi } from 'vitest';
import { STORED, TAGGED, writeShort } from '../../tiers/codec/format/blob.js';
import * as tag from '../../tiers/codec/structure/tags.js';
import { scheduledCompressor } from '../support/compressors.js';
import { photo, record, same } from '../support/data.js';
import { audit, tamper } from '../support/inside.js';

afterEach(() => vi.unstubAllGlobals());

const pixels = (seed) => photo(200, 200, seed).data;
const detach = (bytes) => structuredClone(bytes.buffer, { transfer: [bytes.buffer] });

function create(options) {
  const errors = [];
  const cache = new TieredCache({
    maxBytes: '1MiB',
    hotRatio: 0.2,
    onError: (error, key) => errors.push(`${key}: ${error.message}`),
    ...options,
  });
  return { cache, errors };
}

async function expectUsable(cache) {
  await cache.flush();
  audit(cache);
  await cache.setAsync('after', pixels(9));
  cache.demote();
  expect(same(await cache.fetch('after'), pixels(9))).toBe(true);
  cache.clear();
  expect(cache.stats().bytes.total).toBe(0);
}

test.each(['set', 'setAsync'])(
  'a compressor that fails during %s loses only the entry that it was working on',
  async (set) => {
    const compressor = scheduledCompressor();
    const { cache, errors } = create({ compressor });
    const spy = vi.spyOn(compressor, 'compress').mockImplementation(() => {
      throw new Error('broken');
    });
    await cache[set]('a', pixels(1));
    expect(await cache[set]('b', pixels(2))).toBe(true);
    const large = photo(400, 400).data;
    await expect(async () => cache[set]('c', large, { transfer: true })).rejects.toThrow('broken');
    await cache.flush();
    expect(errors).toEqual(['a: broken']);
    expect([...cache.keys()]).toEqual(['b']);
    expect(large.length).toBe(640000);
    spy.mockRestore();
    await expectUsable(cache);
  },
);

test.each(['get', 'fetch'])('a decompressor that returns too little makes %s a miss', async (read) => {
  const compressor = scheduledCompressor();
  const { cache, errors } = create({ compressor });
  cache.set('a', pixels(1));
  cache.demote();
  vi.spyOn(compressor, 'decompress').mockReturnValueOnce(new Uint8Array(5));
  expect(await cache[read]('a')).toBeUndefined();
  expect(errors).toEqual([expect.stringMatching(/^a: the blob is damaged/)]);
  await expectUsable(cache);
});

test('whichever allocation fails, the cache stays consistent and gives no wrong value', async () => {
  const values = Array.from({ length: 90 }, (_, i) => (i % 30 ? record(i) : pixels(i)));
  let failures = 0;
  for (let doomed = 1; doomed === failures + 1; doomed++) {
    const { cache } = create({ maxBytes: '256KiB', hotRatio: 0.02, dedupe: true, policy: 'frequency' });
    let count = 0;
    for (const Class of [ArrayBuffer, Uint8Array, Int32Array, Float64Array]) {
      const construct = (_target, args) => {
        if (typeof args[0] !== 'number' || ++count !== doomed) return new Class(...args);
        failures++;
        throw new RangeError('Array buffer allocation failed');
      };
      vi.stubGlobal(Class.name, new Proxy(Class, { construct }));
    }
    for (const [i, value] of values.entries()) {
      try {
        cache.set(i % 80, value, { ttl: i > 40 ? 1e9 : undefined });
        cache.get(i >> 1);
        if (i === 85) cache.resize({ maxEntries: 5 });
      } catch (error) {
        expect(error.message).toMatch(/allocation failed/);
      }
    }
    vi.unstubAllGlobals();
    for (const [key, value] of cache)
      expect(
        [values[key], values[key + 80]].some((v) =>
          v?.length ? same(v, value.length ? value : v.subarray(1)) : v?.id === value.id,
        ),
      ).toBe(true);
    cache.resize({ maxBytes: '1MiB' });
    await expectUsable(cache);
  }
  expect(failures).toBeGreaterThan(50);
});

test.each(['encode', 'decode'])(
  'a class codec whose %s throws, or uses the cache, costs only its entry',
  async (method) => {
    class Box {}
    for (const fault of [() => JSON.parse('{'), (cache) => cache.clear()]) {
      const codec = { class: Box, encode: () => 1, decode: () => new Box() };
      const { cache, errors } = create({ classes: [codec] });
      cache.set('other', 1);
      cache.set('box', new Box());
      codec[method] = () => fault(cache);
      cache.demote();
      expect([cache.get('box'), cache.get('other')]).toEqual([undefined, 1]);
      expect(errors).toEqual([expect.stringMatching(/^box: .*(JSON|its own class codec)/)]);
      await expectUsable(cache);
    }
  },
);

test('a buffer that its owner detached is refused, or dropped when it is found', async () => {
  const { cache, errors } = create();
  const [before, after, during] = [pixels(1), pixels(2), photo(400, 400).data];
  detach(before);
  expect(() => cache.set('before', { before })).toThrow('value.before has been detached');
  cache.set('after', after, { transfer: true });
  detach(after);
  cache.demote();
  const writing = cache.setAsync('during', during);
  detach(during);
  await expect(writing).rejects.toThrow(/detached/);
  expect(errors).toEqual(['after: value has been detached']);
  expect(cache.size).toBe(0);
  expect(cache.has('during')).toBe(false);
  await expectUsable(cache);
});

test('a forged blob with a valid checksum pollutes no prototype and allocates no vast array', () => {
  const { cache } = create({ hotRatio: 0 });
  const forge = (tree) => {
    const payload = packTree(tree);
    cache.set('k', 1);
    tamper(cache, 'k', () => writeShort({ layout: TAGGED, method: STORED, length: payload.length, payload }, 0));
    return cache.get('k');
  };
  const forged = forge([tag.OBJECT, '__proto__', [tag.OBJECT, 'polluted', true]]);
  expect(Object.getPrototypeOf(forged)).toEqual(Object.prototype);
  expect(forged.polluted).toBeUndefined();
  expect({}.polluted).toBeUndefined();

  const { heapUsed } = process.memoryUsage();
  const arrays = forge([tag.ARRAY, ...Array(20).fill([tag.IRREGULAR_ARRAY, 3e7, '5', 1])]);
  expect(arrays[19].length).toBe(3e7);
  expect(process.memoryUsage().heapUsed - heapUsed).toBeLessThan(3e7);
  expect(forge([tag.BINARY, 0, 2 ** 31])).toBeUndefined();
  expect(forge({ a: 'msgpack map, which the format does not use' })).toBeUndefined();
});

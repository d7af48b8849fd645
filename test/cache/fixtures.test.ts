// Stored data with a version, a ttl of its own, hidden properties or bare classes goes on opening.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { TieredCache } from 'coldpack';
import { beforeEach, describe, expect, test, vi } from 'vitest';
import { ROOT } from '../support/data.js';
import { fakeTier } from '../support/shared.js';
import { observe } from '../support/values.js';
import { classes, instances } from './fixture-values.js';

/** Of the cache that wrote the dump and the envelope. It had a `ttl` of a minute, and a tier named "fake". */
const [VERSION, WRITTEN_AT] = ['ünï 7', 1e12];

const fixture = (name) => readFileSync(`${ROOT}test/fixtures/${name}`);
const create = (options) => new TieredCache({ maxBytes: '1MiB', classes, ...options });
const tierWith = (blob) => fakeTier(new Map([['k', { blob, ttl: 3_600_000 }]]));

function expectInstances(value) {
  assert.deepEqual(value, instances());
  assert.deepEqual(observe(value), observe(instances()));
}

beforeEach(() => {
  const clock = vi.spyOn(Date, 'now').mockReturnValue(WRITTEN_AT);
  return () => clock.mockRestore();
});

test('a blob with hidden properties and instances of bare classes opens, whole', async () => {
  expectInstances(await create({ shared: tierWith(fixture('v1-instances.blob')) }).fetch('k'));
});

describe('a dump of version 3', () => {
  test('opens, whole', async () => {
    const cache = create({ version: VERSION });
    await cache.load(fixture('v3.dump'));
    expect([...cache.keys()]).toEqual(['instances', 'own', 'plain']);
    expectInstances(cache.get('instances'));
    expect(cache.get('own')).toEqual({ id: 2 });
    expect(cache.info('own').tags).toEqual(['t']);
    expect(cache.info('plain').expiresAt).toBe(WRITTEN_AT + 60_000);
  });

  test("says which entries have a ttl of their own, which the reader's does not shorten", async () => {
    const cache = create({ version: VERSION, ttl: '1s' });
    await cache.load(fixture('v3.dump'));
    expect(cache.info('plain').expiresAt).toBe(WRITTEN_AT + 1000);
    expect(cache.info('own').expiresAt).toBe(WRITTEN_AT + 3_600_000);
  });

  test.each([
    ['no version', () => ({})],
    ['another version', () => ({ version: '8' })],
    ['the tier that it was made on, now empty', () => ({ version: VERSION, shared: fakeTier() })],
  ])('gives nothing to a cache with %s', async (_name, options) => {
    expect(await create(options()).load(fixture('v3.dump'))).toBe(0);
  });
});

describe('a blob in an envelope', () => {
  test('opens, and keeps its own ttl', async () => {
    const cache = create({ version: VERSION, ttl: '1s', shared: tierWith(fixture('v3-envelope.blob')) });
    expect(await cache.fetch('k')).toEqual({ id: 2 });
    expect(cache.info('k').expiresAt).toBe(WRITTEN_AT + 3_600_000);
  });

  test('is a miss under another version', async () => {
    expect(await create({ version: '8', shared: tierWith(fixture('v3-envelope.blob')) }).fetch('k')).toBeUndefined();
  });

  test('is a miss whichever bit flips, and past its first byte an onError', async () => {
    const whole = fixture('v3-envelope.blob');
    const [onError, bits] = [vi.fn(), 8 * whole.length];
    for (let bit = 0; bit < bits; bit++) {
      const blob = Uint8Array.from(whole);
      blob[bit >> 3] ^= 1 << (bit & 7);
      const cache = create({ version: VERSION, shared: tierWith(blob), onError });
      expect(await cache.fetch('k'), `bit ${bit}`).toBeUndefined();
    }
    // A first byte that is no envelope's leaves a blob of no version, which is a plain miss.
    expect(onError).toHaveBeenCalledTimes(bits - 8);
  });
});

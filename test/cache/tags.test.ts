import { readFileSync } from 'node:fs';
import { TieredCache } from 'coldpack';
import { expect, test, vi } from 'vitest';
import { collect, deferred, MiB, photo, ROOT, random, record, retained, tick } from '../support/data.js';
import { taggedFixtureEntries } from '../support/fixture.js';
import { audit } from '../support/inside.js';

const create = (options) => new TieredCache({ maxBytes: '8MiB', ...options });

/** A dump that stops before its first entry until `resume`. */
async function pausedLoad(cache, source) {
  const [dump, gate] = [await collect(source.dump()), deferred()];
  async function* chunks() {
    yield dump.subarray(0, 12);
    await gate.promise;
    yield dump.subarray(12);
  }
  const loading = cache.load(chunks());
  await tick();
  return () => {
    gate.resolve();
    return loading;
  };
}

test('deleteTag removes hot and cold entries without inflating, and tells onRemove', () => {
  const onRemove = vi.fn();
  const cache = create({ onRemove });
  cache.set('cold', photo(200, 200), { tags: ['a', 'b'] });
  cache.demote();
  cache.set('hot', 1, { tags: ['a', 'a'] });
  cache.set('other', 2, { tags: ['b'] });
  expect(cache.deleteTag('a')).toBe(2);
  expect(cache.deleteTag('a')).toBe(0);
  expect([...cache.keys()]).toEqual(['other']);
  expect(onRemove.mock.calls.sort()).toEqual([
    ['cold', 'deleted'],
    ['hot', 'deleted'],
  ]);
  expect(cache.stats().codec.decodeMs).toBe(0);
  expect(cache.deleteTag('b')).toBe(1);
  expect(cache.stats().bytes.hot).toBe(0);
});

test("a call's tags replace the cache's, and a new value has only its own", async () => {
  const cache = create({ tags: (value, key) => [`${key}:${value}`] });
  const given = ['own'];
  cache.set('default', 1);
  cache.set('own', 1, { tags: given });
  await cache.setAsync('none', 1, { tags: [] });
  await cache.fetch('loaded', () => 1, { tags: (value) => [`is ${value}`] });
  cache.set('replaced', 1);
  cache.set('replaced', 2);
  given[0] = 'changed';
  const tags = ['own:1', 'none:1', 'loaded:1', 'replaced:1', 'changed', 'default:1', 'own', 'is 1', 'replaced:2'];
  expect(tags.map((tag) => cache.deleteTag(tag))).toEqual([0, 0, 0, 0, 0, 1, 1, 1, 1]);
});

test.each([
  ['user', /^tags must be an array of strings, or a function/],
  [[1], /^tags\[0\] must be a string, not 1/],
  [Array(1), /^tags\[0\] must be a string, not undefined/],
  [['x'.repeat(4097)], /4097 characters: a tag may have up to 4096/],
  [Array.from({ length: 1025 }, (_, i) => `${i}`), /1025 tags: an entry may have up to 1024/],
  [() => 'user', /^the result of the tags function must be an array of strings/],
  [async () => [], /^the result of the tags function must be/],
  [() => JSON.parse('{'), /^the tags function threw/],
])('bad tags are refused by name, with nothing changed (%#)', async (tags, cause) => {
  const cache = create({ strict: false });
  cache.set('k', 'old', { tags: ['kept'] });
  expect(() => cache.set('k', 'new', { tags })).toThrow(cause);
  await expect(cache.setAsync('k', 'new', { tags })).rejects.toThrow(cause);
  await expect(cache.fetch('k', () => 'new', { tags, forceRefresh: true })).rejects.toThrow(cause);
  expect(() => create({ tags }).set('k', 1)).toThrow(cause);
  expect(() => cache.deleteTag(['kept'])).toThrow('the argument of deleteTag must be a string, not an array');
  expect(cache.get('k')).toBe('old');
  expect(cache.deleteTag('kept')).toBe(1);
});

test('a load whose value gets a deleted tag answers those who came before, and later callers load again', async () => {
  const [cache, gate] = [create({ tags: (value) => [value] }), deferred()];
  const early = ['gone', 'spared'].map((key) => cache.fetch(key, () => gate.promise.then(() => key)));
  cache.deleteTag('gone');
  const late = ['gone', 'spared'].map((key) => cache.fetchLease(key, () => 'again').then((lease) => lease.value));
  gate.resolve();
  expect(await Promise.all([...early, ...late])).toEqual(['gone', 'spared', 'again', 'spared']);
  expect([...cache].sort()).toEqual([
    ['gone', 'again'],
    ['spared', 'spared'],
  ]);
});

test('a load that hangs does not make deleted tags pile up, and is then not kept', async () => {
  const [cache, gate] = [create(), deferred()];
  const loading = cache.fetch('k', () => gate.promise, { tags: ['first'] });
  const before = await retained();
  cache.deleteTag('first');
  for (let i = 0; i < 200_000; i++) cache.deleteTag(`tag ${i}`);
  expect((await retained()) - before).toBeLessThan(3 * MiB);
  gate.resolve('old');
  expect(await loading).toBe('old');
  expect(cache.size).toBe(0);
});

test('tags follow their entries through churn and renumbering, and leave with them', () => {
  const [cache, next, known] = [create({ hotRatio: 0 }), random(3), new Map()];
  const pick = (count) => Math.floor(next() * count);
  for (let round = 0; round < 6; round++) {
    for (let i = 0; i < 6000; i++) {
      const [key, tags] = [pick(8000), Array.from({ length: pick(4) }, (_, j) => `tag ${pick([3, 50, 20000][j])}`)];
      cache.set(key, i, { tags });
      known.set(key, tags);
    }
    for (const tag of [`tag ${round % 3}`, `tag ${(round + 1) % 3}`, `tag ${pick(50)}`]) {
      const keys = [...known].filter(([key, tags]) => tags.includes(tag) && known.delete(key));
      expect(cache.deleteTag(tag)).toBe(keys.length);
    }
    expect(new Set(cache.keys())).toEqual(new Set(known.keys()));
    audit(cache);
  }
  cache.clear();
  expect(cache.stats().bytes.total).toBe(0);
});

test.each([
  ['shared', (i) => [`user ${i % 100}`, 'all']],
  ['short, and each its own', (i) => [`own ${i}`, `too ${i}`]],
  ['long, and cut from larger strings', (i) => [`${i}`.padEnd(20000, 'ü€').slice(0, 600)]],
])('maxBytes bounds the real memory of tags that are %s', async (_name, tagsOf) => {
  const cache = create({ maxBytes: '4MiB', hotRatio: 0 });
  for (let i = 0; i < 70_000; i++) cache.set(i, i, { tags: tagsOf(i) });
  const full = await retained();
  expect(cache.stats().evictions).toBeGreaterThan(0);
  expect(cache.stats().bytes.total).toBeLessThanOrEqual(4 * MiB);
  cache.clear();
  expect(full - (await retained())).toBeLessThan(4.2 * MiB);
});

test('an entry with no tags pays nothing for those of others', () => {
  const [plain, mixed] = [create(), create()];
  plain.set('first', 1);
  mixed.set('first', 1, { tags: ['t'] });
  const extra = () => mixed.stats().bytes.total - plain.stats().bytes.total;
  const before = extra();
  for (const cache of [plain, mixed]) for (let i = 0; i < 3000; i++) cache.set(i, record(i));
  expect(before).toBeGreaterThan(0);
  expect(extra()).toEqual(before);
});

test('an entry whose tags cannot fit is refused, and evicts nothing', () => {
  const cache = create({ maxBytes: '100kB' });
  cache.set('stays', 1);
  const tags = Array.from({ length: 100 }, (_, i) => `${i}`.padEnd(2000));
  expect(cache.set('k', 1, { tags })).toBe(false);
  expect([...cache.keys()]).toEqual(['stays']);
});

test('tags survive a dump', async () => {
  const [source, cache] = [create(), create({ tags: ['not given to a dump'] })];
  source.set('untagged', 1);
  for (const [key, value, tags] of taggedFixtureEntries()) source.set(key, value, { tags });
  for (const dump of [await collect(source.dump()), readFileSync(`${ROOT}test/fixtures/v2-tags.dump`)]) {
    cache.clear();
    expect(await cache.load(dump)).toBe(4);
    for (const [key, value] of taggedFixtureEntries()) expect(cache.get(key)).toEqual(value);
    const tags = ['not given to a dump', '\ud800', 'both', ''];
    expect(tags.map((tag) => cache.deleteTag(tag))).toEqual([0, 1, 1, 1]);
    expect([...cache.keys()]).toEqual(['untagged']);
  }
});

test('a deleteTag or deleteWhere during a load wins over the dump, even if its function throws', async () => {
  const [source, onError] = [create(), vi.fn()];
  const cache = create({ onError });
  for (const key of ['user:1', 'kept', 'replaced', 7]) source.set(key, 'old');
  source.set('tagged', 'old', { tags: ['t'] });
  cache.set('replaced', 'new', { tags: ['t'] });
  const resume = await pausedLoad(cache, source);
  cache.deleteTag('t');
  cache.deleteWhere((key) => key.startsWith('user:'));
  expect(await resume()).toBe(1);
  expect([...cache.keys()]).toEqual(['kept']);
  expect(onError.mock.calls).toEqual([[expect.any(TypeError), 7]]);
  expect(await cache.load(source.dump())).toBe(4);
});

// Run by Jest, in each of its environments.
const { LRU, memoize, TieredCache } = require('coldpack');
const { image, record, text } = require('./data.cjs');

const same = (a, b) => b.data.constructor === Uint8Array && Buffer.compare(a.data, b.data) === 0;
const picture = image(1);

test.each([
  ['keyv', 'KeyvColdpack'],
  ['prometheus', 'registerMetrics'],
  ['redis', 'redisTier'],
  ['zstd', 'zstd'],
])('coldpack/%s loads', (path, name) => {
  expect(require(`coldpack/${path}`)[name]).toBeInstanceOf(Function);
});

// Real timers come last as well, since work that began under fake ones must not hold them up.
describe.each(['useRealTimers', 'useFakeTimers', 'useRealTimers'])('after %s', (use) => {
  let cache;

  beforeEach(() => {
    jest[use]();
    cache = new TieredCache({ maxBytes: '16MiB', hotRatio: 0.5 });
  });

  afterEach(() => expect(cache.stats().errors).toBe(0));

  test('records and text come back from both tiers', async () => {
    const values = [text, ...Array.from({ length: 300 }, (_, id) => record(id))];
    for (const [key, value] of values.entries()) cache.set(key, value);
    expect(cache.get(7)).toStrictEqual(values[7]);
    cache.demote();
    expect(values.map((_, key) => cache.peek(key))).toStrictEqual(values);
    expect(await cache.fetch(0)).toBe(text);
  });

  test('an image comes back by get, lease and fetch', async () => {
    cache.set('k', picture);
    for (const read of ['get', 'fetch', 'lease', 'fetchLease']) {
      cache.demote();
      expect(cache.info('k').bytes).toBeLessThan(picture.data.length / 2);
      const result = await cache[read]('k');
      expect(same(picture, result.value ?? result)).toBe(true);
      result.release?.();
    }
  });

  test('loads that overflow the hot tier are demoted, and their buffers recycled', async () => {
    const load = async () => ({ data: picture.data.slice() });
    for (let key = 0; key < 8; key++) (await cache.fetchLease(key, load, { transfer: true })).release();
    await cache.flush();
    expect(cache.info(0).tier).toBe('cold');
    expect(same(picture, (await cache.fetchLease(0)).value)).toBe(true);
    expect(cache.pool.stats().reused).toBeGreaterThan(0);
  });

  test('a dump loads', async () => {
    await Promise.all([cache.setAsync('k', picture), cache.setAsync('text', text)]);
    const restarted = new TieredCache({ maxBytes: '16MiB' });
    expect(await restarted.load(cache.dump())).toBe(2);
    expect(same(picture, restarted.get('k'))).toBe(true);
    expect(restarted.get('text')).toBe(text);
  });

  test('memoize hits, in an LRU and in a TieredCache', async () => {
    for (const each of [new LRU({ maxEntries: 2 }), cache]) {
      const random = memoize(async () => Math.random(), { cache: each });
      expect(await random(record(1))).toBe(await random(record(1)));
    }
  });
});

test('fake timers move a ttl on, even in a cache that is older than they are', () => {
  const cache = new TieredCache({ maxBytes: '1MiB', ttl: 60_000 });
  jest.useFakeTimers();
  cache.set('k', 1);
  jest.advanceTimersByTime(59_000);
  expect(cache.get('k')).toBe(1);
  jest.advanceTimersByTime(2000);
  expect(cache.get('k')).toBeUndefined();
});

const { TieredCache } = require('coldpack');
const busy = require('./busy.cjs');

// The build for browsers, which jsdom gets, has no threads.
const hasThreads = typeof window === 'undefined';

test('a busy cache is exact', async () => {
  expect(await busy(TieredCache, hasThreads ? 500 : 8)).toBe(hasThreads);
}, 100_000);

// Run by Jest as an ES module, with fake timers in place before coldpack loads.
import { jest } from '@jest/globals';
import data from './data.cjs';

test('an image goes through the cold tier', async () => {
  jest.useFakeTimers({ doNotFake: ['performance'] });
  const { TieredCache } = await import('coldpack');
  const cache = new TieredCache({ maxBytes: '8MiB', hotRatio: 0 });
  await cache.setAsync('k', data.image(1));
  expect(Buffer.compare((await cache.fetch('k')).data, data.image(1).data)).toBe(0);
});

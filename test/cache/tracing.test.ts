import { AsyncLocalStorage } from 'node:async_hooks';
import { tracingChannel } from 'node:diagnostics_channel';
import { TieredCache } from 'coldpack';
import { threadHub, threadTier } from 'coldpack/threads';
import { expect, onTestFinished, test } from 'vitest';
import { photo } from '../support/data.js';

const channel = tracingChannel('coldpack.fetch');
const fail = () => Promise.reject(new Error('down'));

function subscribe(handlers) {
  channel.subscribe(handlers);
  onTestFinished(() => channel.unsubscribe(handlers));
}

/** Fills with each fetch that ends. */
function ended() {
  const traces = [];
  subscribe({ asyncEnd: ({ key, source }) => traces.push(`${key} ${source}`) });
  return traces;
}

test.each(['fetch', 'fetchLease'])('each %s has one trace, which names its source', async (call) => {
  const [cache, traces] = [new TieredCache({ maxBytes: '8MiB' }), ended()];
  await Promise.all([1, 2].map(() => cache[call]('a', async () => photo(200, 200))));
  await cache[call]('a');
  cache.demote();
  await cache[call]('a');
  await cache[call]('b');
  cache.get('a');
  expect(traces).toEqual(['a load', 'a load', 'a hot', 'a cold', 'b none']);
});

test('a value from the shared tier is traced as such', async () => {
  const hub = threadHub({ maxBytes: '8MiB' });
  onTestFinished(() => hub.close());
  const [a, b] = [0, 1].map(() => new TieredCache({ maxBytes: '1MiB', shared: threadTier(hub.handle) }));
  a.set('k', 1);
  await a.flush();
  const traces = ended();
  await b.fetch('k', fail);
  expect(traces).toEqual(['k shared']);
});

test.each(['staleWhileRevalidate', 'staleIfError'])('a value that %s serves is stale', async (option) => {
  const [cache, traces] = [new TieredCache({ maxBytes: '1MiB', ttl: 0, [option]: '1h' }), ended()];
  cache.set('k', 1);
  await cache.fetch('k', fail);
  expect(traces).toEqual(['k stale']);
});

test('a fetch that fails has its error published, and still rejects', async () => {
  const errors = [];
  subscribe({ error: ({ error, source }) => errors.push(`${error.message} ${source}`) });
  await expect(new TieredCache({ maxBytes: '1MiB' }).fetch('k', fail)).rejects.toThrow('down');
  expect(errors).toEqual(['down none']);
});

test('a loader runs in the store that is bound to the channel', async () => {
  const storage = new AsyncLocalStorage();
  channel.start.bindStore(storage, ({ key }) => `fetch of ${key}`);
  onTestFinished(() => channel.start.unbindStore(storage));
  expect(await new TieredCache({ maxBytes: '1MiB' }).fetch('k', () => storage.getStore())).toBe('fetch of k');
});

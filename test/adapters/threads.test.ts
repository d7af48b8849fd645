import { BroadcastChannel } from 'node:worker_threads';
import { threadHub, threadTier } from 'coldpack/threads';
import { afterEach, expect, onTestFinished, test, vi } from 'vitest';
import { MiB, noise, record, retained, tick } from '../support/data.js';
import { cacheWith, startLoad, store } from './shared-setup.js';

function start(maxBytes = '8MiB') {
  const hub = threadHub({ maxBytes });
  onTestFinished(() => hub.close());
  const create = (options) => cacheWith(threadTier(structuredClone(hub.handle), { loadWait: 500_000 }), options);
  return { hub, create };
}

afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});

test('bad options and bad handles are refused by name', () => {
  const { hub } = start();
  expect(() => threadHub()).toThrow(/options of threadHub must be an object with any of maxBytes/);
  expect(() => threadHub({})).toThrow(/maxBytes must be a number of bytes/);
  expect(() => threadHub({ maxBytes: '1,5GB' })).toThrow('maxBytes "1,5GB" is ambiguous: write "1.5GB"');
  expect(() => threadHub({ maxBytes: 1, ttl: 1 })).toThrow(/threadHub has no option "ttl"/);
  expect(() => threadTier(hub.handle, { timeout: 1 })).toThrow(/threadTier has no option "timeout"/);
  for (const handle of [undefined, null, 'hub', hub, JSON.parse(JSON.stringify(hub.handle))])
    expect(() => threadTier(handle)).toThrow(/^handle must be the handle of a threadHub\(\)/);
});

test('the least recently used leave a full hub, and two hubs share nothing', async () => {
  const { hub, create } = start('100kB');
  const writer = create();
  for (const key of [1, 2, 3]) writer.set(key, noise(30000));
  await create().fetch(1);
  writer.set(4, noise(30000));
  const reader = create();
  for (const key of [1, 2, 3, 4]) await reader.fetch(key);
  expect([...reader.keys()]).toEqual([4, 3, 1]);
  expect(writer.size).toBe(4);
  expect(await start().create().fetch(1)).toBeUndefined();
  const bytes = expect.closeTo(92000, -4);
  expect(hub.stats()).toEqual({ entries: 3, bytes, maxBytes: 100000, hits: 4, misses: 1, evictions: 1 });
});

test('a blob that cannot fit is reported, evicts nothing, and takes the older value with it', async () => {
  const { hub, create } = start('20kB');
  const [cache, other] = [create(), create()];
  for (const key of ['set', 'forced', 'stays']) await store(other, key, 'old');
  cache.set('set', noise(30000));
  await cache.fetch('forced', () => noise(30000), { forceRefresh: true });
  for (const each of [cache, other]) await each.fetch('loaded', () => noise(30000));
  for (const each of [other, cache]) await each.flush();
  expect([...other.keys()]).toEqual(['loaded', 'stays']);
  expect(cache.has('loaded')).toBe(true);
  expect(hub.stats().entries).toBe(1);
  expect(cache.errors).toEqual(Array(3).fill(expect.stringMatching(/does not fit in the hub's maxBytes of 20000/)));
});

test.each([
  ['small records', (i) => [i, record(i)]],
  ['long keys', (i) => [`${i}`.padEnd(500, 'ключ'), i]],
])('maxBytes bounds the real memory of %s', async (_name, entry) => {
  const { hub, create } = start('4MiB');
  const cache = create({ maxEntries: 1 });
  for (let i = 0; i < 20000; i++) await cache.setAsync(...entry(i));
  await cache.flush();
  const full = await retained();
  hub.close();
  const used = full - (await retained());
  expect(used).toBeLessThan(4 * MiB);
  // V8 does not report a buffer's native bookkeeping, so of small blobs it shows little more than half.
  expect(used).toBeGreaterThan(1.5 * MiB);
});

test('blobs are freed as they leave, with no garbage collection', async () => {
  const { hub, create } = start('1MiB');
  const cache = create();
  const post = vi.spyOn(BroadcastChannel.prototype, 'postMessage');
  for (const [key, length] of [100, 400000, 400000].entries()) await store(cache, key, noise(length));
  for (const key of [0, 1, 2]) await create().fetch(key);
  // Replies are made of the hub's own buffers.
  const blobs = post.mock.calls.flatMap(([{ blob }]) => blob ?? []);
  const held = () => [...blobs.keys()].filter((key) => blobs[key].length > 0);
  expect(held()).toEqual([0, 1, 2]);
  await store(cache, 3, noise(400000));
  expect(held()).toEqual([2]);
  hub.close();
  expect(held()).toEqual([]);
  expect(hub.stats().bytes).toBe(0);
});

test('a blob goes only to the thread that asks for it', async () => {
  const { create } = start();
  const [writer, reader, bystander] = [create(), create(), create()];
  const post = vi.spyOn(BroadcastChannel.prototype, 'postMessage');
  await bystander.fetch('other');
  const bystanders = [post.mock.contexts[0].name];
  await store(writer, 'k', 1);
  await reader.fetch('k');
  const channels = (picks) => post.mock.contexts.filter((_, i) => picks(post.mock.calls[i][0])).map(({ name }) => name);
  bystanders.push(...channels(({ event }) => event === 'set'));
  const carriers = channels((message) => (message.request ?? message).blob);
  expect(carriers.length).toBe(2);
  expect(new Set([...carriers, ...bystanders]).size).toBe(4);
});

test('changes from different threads take effect in the order in which they were made', async () => {
  const { create } = start();
  const caches = [create(), create(), create()];
  for (const cache of caches) await cache.fetch('k');
  for (const [key, order] of ['012', '210', '120'].entries()) for (const i of order) caches[i].set(key, i);
  const reader = create();
  expect(await Promise.all([0, 1, 2].map((key) => reader.fetch(key)))).toEqual(['2', '0', '0']);
});

test.each(['hit', 'miss'])('a change just after a %s in the hub is not lost to it', async (kind) => {
  const { hub, create } = start();
  const [cache, other] = [create(), create()];
  if (kind === 'hit') await store(other, 'k', 'old');
  const fetched = cache.fetch('k', () => 'old');
  other.set('k', 'new');
  hub.stats();
  expect(await fetched).toBe('old');
  expect(await cache.fetch('k')).toBe('new');
});

test("a value that a cache cannot read is reported, and the loader's replaces it", async () => {
  class Point {}
  const classes = [{ class: Point, name: 'Point', encode: () => 0, decode: () => new Point() }];
  const { create } = start();
  await store(create({ classes }), 'k', new Point());
  const cache = create();
  expect(await cache.fetch('k', () => 'loaded')).toBe('loaded');
  expect(await create().fetch('k')).toBe('loaded');
  expect(cache.errors).toEqual([expect.stringMatching(/Point/)]);
});

test("a loop on the hub's own thread does the hub's work, so that little waits and nothing is lost", async () => {
  const { hub, create } = start('128MiB');
  const [cache, value] = [create({ maxEntries: 1 }), noise(4 * MiB)];
  const post = vi.spyOn(BroadcastChannel.prototype, 'postMessage');
  for (let key = 0; key < 10_000; key++) cache.set(key, key);
  expect(post.mock.calls.filter(([{ event }]) => event === 'set').length).toBeGreaterThan(7900);
  for (let key = 0; key < 12; key++) cache.set(`large ${key}`, value);
  expect(hub.stats().entries).toBe(10_012);
  expect(cache.errors).toEqual([]);
});

test('the hub works off a backlog in steps, between which its event loop turns', async () => {
  const { create } = start();
  const cache = create();
  for (let key = 0; key < 1000; key++) cache.delete(key);
  let time = performance.now();
  vi.spyOn(performance, 'now').mockImplementation(() => (time += 0.1));
  const post = vi.spyOn(BroadcastChannel.prototype, 'postMessage');
  const counts = [0];
  while (counts.at(-1) < 1000) counts.push(await tick().then(() => post.mock.calls.length));
  expect(Math.max(...counts.map((count, i) => count - (counts[i - 1] ?? 0)))).toBeLessThan(100);
});

test('clear empties the hub and every cache on it, and what was sent or loading before it', async () => {
  const { hub, create } = start();
  const [a, b] = [create(), create()];
  await store(a, 'stored', 1);
  await b.fetch('stored');
  const load = await startLoad(b, 'loading');
  a.set('sent', 1, { tags: ['t'] });
  hub.clear();
  load.resolve('old');
  expect(await load.fetched).toBe('old');
  expect(a.get('sent')).toBeUndefined();
  expect(b.get('stored')).toBeUndefined();
  expect(b.size).toBe(0);
  expect(hub.stats().bytes).toBe(0);
  await store(a, 'later', 2);
  expect(await b.fetch('later')).toBe(2);
  expect([...a.errors, ...b.errors]).toEqual([]);
});

test('a load is not stored if the hub had yet to tell of its deleted tag', async () => {
  const { hub, create } = start();
  const [slow, other] = [create(), create()];
  const load = await startLoad(slow, 'k', { tags: ['t'] });
  other.deleteTag('t');
  load.resolve('stale');
  await load.fetched;
  expect(slow.size).toBe(1);
  expect(hub.stats().bytes).toBe(0);
  expect(slow.has('k')).toBe(false);
});

test('closing the hub ends waits, and each cache carries on alone after one error', async () => {
  const { hub, create } = start();
  await startLoad(create(), 'k');
  const cache = create();
  const waiting = cache.fetch('k', () => 'own');
  await store(cache, 'kept', 1);
  hub.close();
  expect(await waiting).toBe('own');
  for (const each of [cache, create()]) {
    await store(each, 'set', 2);
    expect(await each.fetch('new', () => 3)).toBe(3);
    expect(each.errors).toEqual([expect.stringMatching(/hub is closed/)]);
  }
  expect(cache.get('kept')).toBe(1);
  expect(hub.stats().entries).toBe(0);
});

test('loads that never end count against maxBytes, and are forgotten after ten minutes', async () => {
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval', 'hrtime'] });
  const { hub, create } = start('10kB');
  const cache = create();
  for (let key = 0; key < 200; key++) await startLoad(cache, key);
  expect(hub.stats().bytes).toBeGreaterThan(9000);
  expect(hub.stats().bytes).toBeLessThanOrEqual(10000);
  vi.advanceTimersByTime(610_000);
  expect(hub.stats().bytes).toBe(0);
});

test('the hub keeps no channel for a quiet thread, which still hears of changes and can speak again', async () => {
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
  const { create } = start();
  const [a, b] = [create(), create()];
  await store(a, 'k', 1);
  await b.fetch('k');
  const close = vi.spyOn(BroadcastChannel.prototype, 'close');
  vi.advanceTimersByTime(10_000);
  expect(close).toHaveBeenCalledTimes(2);
  await store(a, 'k', 2);
  expect(await b.fetch('k')).toBe(2);
  expect(a.get('k')).toBe(2);
  expect([...a.errors, ...b.errors]).toEqual([]);
});

test.each([
  ['get', (cache) => cache.get('k')],
  ['peek', (cache) => cache.peek('k')],
  ['has', (cache) => cache.has('k')],
  ['lease', (cache) => cache.lease('k')],
  ['crop', (cache) => cache.crop('k', { left: 0, top: 0, width: 1, height: 1 })],
  ['info', (cache) => cache.info('k')],
  ['iteration', (cache) => [...cache][0]],
])('%s sees a change that the hub has applied, though the event loop has not turned', async (_name, read) => {
  const { hub, create } = start();
  const [cache, other] = [create(), create()];
  await store(cache, 'k', { width: 1, height: 1, data: Uint8Array.of(1) });
  other.set('k', 'new');
  hub.stats();
  expect(read(cache)).toBeFalsy();
});

test.each(['set', 'setAsync'])('word of an earlier change does not undo a %s', (write) => {
  const { hub, create } = start();
  const [cache, other] = [create(), create()];
  other.set('k', 'earlier');
  hub.stats();
  cache[write]('k', 'later');
  expect(cache.get('k')).toBe('later');
});

test('a fetch that starts after a change does not join a read that the hub answered before it', async () => {
  const { hub, create } = start();
  const [cache, other] = [create(), create()];
  await store(other, 'k', 'old');
  const earlier = cache.fetch('k');
  other.set('k', 'new');
  hub.stats();
  expect(await Promise.all([earlier, cache.fetch('k')])).toEqual(['old', 'new']);
});

test('only so many changes wait for a thread that sleeps, which clears its cache if there were more', async () => {
  const { hub, create } = start();
  const [writer, asleep, awake] = [create(), create(), create()];
  for (const cache of [asleep, awake]) for (const key of ['changed', 'same']) await cache.fetch(key, () => 'old');
  for (let round = 0; round < 14; round++) {
    for (let key = 0; key < 10_000; key++) writer.delete(key);
    hub.stats();
    awake.has('same');
  }
  writer.set('changed', 'new');
  hub.stats();
  expect([...asleep.keys()]).toEqual([]);
  expect([...awake.keys()]).toEqual(['same']);
  expect(await asleep.fetch('changed')).toBe('new');
  expect(await asleep.fetch('same')).toBe('old');
  await store(writer, 'same', 'newer');
  expect([...asleep.keys()]).toEqual(['changed']);
  expect(asleep.errors).toEqual([]);
});

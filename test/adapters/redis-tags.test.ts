// What only Redis can do to tags: evict them, and refuse their deletion.
import { readFileSync } from 'node:fs';
import { beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { ROOT, random, record } from '../support/data.js';
import { cacheOn, connect, countOf, hasRedis, keysOf, overhear, startServer } from './redis-setup.js';
import { eventually, startLoad } from './shared-setup.js';

describe.skipIf(!hasRedis)('tags in Redis', () => {
  let server;
  let admin;
  const create = (options) => cacheOn(connect(server), options);

  beforeEach(async () => {
    server = await startServer();
    admin = connect(server);
  });

  test('a list that Redis has evicted costs a miss, even once the tag is in use again', async () => {
    const [writer, deleter] = [create(), create()];
    writer.set('old', 1, { tags: ['evicted', 'other'] });
    await writer.flush();
    await admin.del('coldpack:t:s:evicted');
    deleter.deleteTag('evicted');
    deleter.set('new', 2, { tags: ['evicted'] });
    await deleter.flush();
    const reader = create();
    expect(await reader.fetch('old')).toBeUndefined();
    expect(await reader.fetch('new')).toBe(2);
    expect(reader.errors).toEqual([]);
    expect((await keysOf(admin)).sort()).toEqual(['coldpack:s:new', 'coldpack:t:s:evicted']);
    await eventually(() => writer.has('old')).toBe(false);
  });

  test('a list lasts as long as its last value', async () => {
    const cache = create();
    const left = () => cache.flush().then(() => admin.pttl('coldpack:t:s:t'));
    cache.set('brief', 1, { tags: ['t'], ttl: 60_000 });
    cache.set('lasting', 1, { tags: ['t'] });
    expect(await left()).toBeGreaterThan(1e12);
    cache.delete('lasting');
    expect(await left()).toSatisfy((ms) => ms > 30_000 && ms < 61_000);
  });

  test('a list sheds the values that Redis has evicted, and keeps the others', async () => {
    const [cache, now] = [create(), Date.now];
    const write = async (from, count) => {
      for (let key = from; key < from + count; key++) await cache.setAsync(key, key, { tags: ['t'] });
      await cache.flush();
    };
    await write(0, 300);
    await admin.del(Array.from({ length: 200 }, (_, i) => `coldpack:n:${100 + i}`));
    onTestFinished(() => vi.restoreAllMocks());
    vi.spyOn(Date, 'now').mockImplementation(() => now() + 61_000);
    vi.spyOn(Math, 'random').mockImplementation(random(1));
    await eventually(() => write(1000, 200).then(() => admin.zcard('coldpack:t:s:t'))).toBe(300);
    const reader = create();
    for (let key = 0; key < 100; key++) expect(await reader.fetch(key)).toBe(key);
  });

  test('deleteTag scans no keyspace, and its commands follow the entries of its tag', async () => {
    const cache = create();
    for (let key = 0; key < 2000; key++) await cache.setAsync(key, key, { tags: [key < 10 ? 'few' : 'many'] });
    await cache.flush();
    await admin.config('RESETSTAT');
    cache.deleteTag('few');
    await cache.flush();
    const stats = await admin.info('commandstats');
    expect(stats).not.toMatch(/cmdstat_(scan|keys)/);
    expect(Number(/cmdstat_eval:calls=(\d+)/.exec(stats)[1])).toBeLessThan(15);
  });

  test('changes that have nothing to do with a tag pass its deletion', async () => {
    const [cache, messages] = [create(), await overhear(server)];
    for (let key = 0; key < 2000; key++) await cache.setAsync(key, key, { tags: ['t'] });
    await cache.flush();
    cache.deleteTag('t');
    cache.set('waits', 1, { tags: ['t'] });
    cache.delete('passes');
    await eventually(() => messages.at(-1)).toContain('+s:waits');
    expect(messages.findIndex((text) => text.endsWith('passes'))).toBeLessThan(
      messages.findLastIndex((text) => text.endsWith('#t')),
    );
  });

  test('a load is not stored if word of its deleted tag is still on the way', async () => {
    const [client, held] = [connect(server), []];
    const duplicate = client.duplicate.bind(client);
    let release;
    client.duplicate = (options) => {
      const subscriber = duplicate(options);
      const emit = subscriber.emit.bind(subscriber);
      subscriber.emit = (...event) => (event[0] === 'message' ? held.push(event) : emit(...event));
      release = () => {
        subscriber.emit = emit;
        for (const event of held) emit(...event);
      };
      return subscriber;
    };
    const [slow, other] = [cacheOn(client), create()];
    const load = await startLoad(slow, 'k', { tags: ['t'] });
    other.deleteTag('t');
    await other.flush();
    load.resolve('stale');
    await eventually(() => admin.exists('coldpack:t:s:t')).toBe(1);
    expect(await other.fetch('k')).toBeUndefined();
    release();
    await slow.flush();
    expect(slow.has('k')).toBe(false);
    expect(await countOf(admin)).toBe(0);
    expect(slow.errors).toEqual([]);
  });

  test('a deletion that Redis refuses is made later, and until then its cache takes no value with the tag', async () => {
    const cache = create();
    cache.set('k', 'old', { tags: ['t'] });
    await cache.flush();
    await admin.acl('SETUSER', 'default', '-zscan');
    cache.deleteTag('t');
    await expect(cache.flush()).rejects.toThrow(/^a delete has not reached Redis/);
    expect(await cache.fetch('k')).toBeUndefined();
    expect(await admin.exists('coldpack:s:k')).toBe(1);
    expect(cache.errors.length).toBeGreaterThan(0);
    await admin.acl('SETUSER', 'default', '+zscan');
    await eventually(() => countOf(admin)).toBe(0);
  });

  test('a tagged value of version 2 opens, and one with a damaged label is an onError and is loaded anew', async () => {
    const [value, cache] = [readFileSync(`${ROOT}test/fixtures/v2-tagged.redis`), create()];
    for (const tag of ['s:user', 'j:"\\ud800"'])
      await admin.zadd(`coldpack:t:${tag}`, '+inf', `${value.subarray(40, 76)}s:k`);
    await admin.set('coldpack:s:k', value);
    expect(await cache.fetch('k')).toEqual(record(1));
    expect(cache.deleteTag('\ud800')).toBe(1);
    for (const damaged of [value.subarray(0, 80), Buffer.from(value).fill(0xe9, 50, 51)]) {
      await admin.set('coldpack:s:cut', damaged);
      cache.clear({ local: true });
      expect(await cache.fetch('cut', () => 'loaded')).toBe('loaded');
      await cache.flush();
    }
    expect(await keysOf(admin)).toEqual(['coldpack:s:cut']);
    expect(cache.errors).toEqual([...Array(2).fill(expect.stringMatching(/damaged/))]);
  });
});

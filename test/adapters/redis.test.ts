import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { memoize } from 'coldpack';
import { beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { deferred, noise, photo, ROOT } from '../support/data.js';
import { fixtureEntries } from '../support/fixture.js';
import { cacheOn, connect, eventually, hasRedis, startServer } from './redis-setup.js';

describe.skipIf(!hasRedis)('on one server', () => {
  let server;
  let admin;
  const create = (options) => cacheOn(connect(server), options);

  beforeEach(async () => {
    server = await startServer();
    admin = connect(server);
  });

  test('a real second process shares values, and exits once its tier is closed', async () => {
    const peer = fork(`${ROOT}test/adapters/redis-peer.ts`, [`${server.port}`], {
      execArgv: ['--import', 'tsx'],
      serialization: 'advanced',
    });
    onTestFinished(() => peer.kill());
    const ask = async (...call) => {
      peer.send(call);
      return (await once(peer, 'message'))[0].result;
    };
    const cache = create();
    await ask('setAsync', 'k', photo(300, 300));
    assert.deepEqual(await cache.fetch('k'), photo(300, 300));
    cache.set('k', 'newer');
    await eventually(() => ask('has', 'k')).toBe(false);
    expect(await ask('fetch', 'k')).toBe('newer');
    peer.disconnect();
    expect(await once(peer, 'exit')).toEqual([0, null]);
  });

  test('a loaded value is shared with its expiry, and nothing is compressed twice', async () => {
    const [a, b] = [create(), create()];
    await a.fetch('k', () => photo(300, 300), { ttl: 60000 });
    await a.flush();
    expect(await admin.pttl('coldpack:s:k')).toBeGreaterThan(50000);
    (await b.fetchLease('k')).release();
    expect(Math.abs(b.info('k').expiresAt - a.info('k').expiresAt)).toBeLessThan(5000);
    const { encodeMs } = a.stats().codec;
    a.demote();
    b.demote();
    expect([a.stats().codec.encodeMs, b.stats().codec.encodeMs, b.stats().sharedHits]).toEqual([encodeMs, 0, 1]);
  });

  test('writes arrive in order, clear is local, and a read waits for its own writes', async () => {
    const cache = create();
    for (let i = 0; i < 200; i++) cache.set('k', i);
    cache.setAsync('gone', photo(300, 300));
    cache.delete('gone');
    cache.clear();
    expect([await cache.fetch('k'), await cache.fetch('gone')]).toEqual([199, undefined]);
    expect(await admin.keys('*')).toEqual(['coldpack:s:k']);
    expect(() => cache.set({}, 1)).toThrow(/a key must be a string or a number/);
  });

  test.each(['set', 'delete'])("a slow load does not overwrite another process's %s, even unheard", async (change) => {
    const [slow, other] = [create(), create()];
    for (const [key, isHeard] of [
      ['heard', true],
      ['unheard', false],
    ]) {
      const result = deferred();
      const load = vi.fn(() => result.promise);
      const loading = slow.fetch(key, load);
      await vi.waitUntil(() => load.mock.calls.length);
      if (isHeard) other[change](key, 'newer');
      else await admin.del(`coldpack:s:${key}`);
      await other.flush();
      result.resolve('stale');
      expect(await loading).toBe('stale');
      await slow.flush();
      expect([slow.get(key), await create().fetch(key)]).toEqual([
        undefined,
        isHeard && change === 'set' ? 'newer' : undefined,
      ]);
    }
  });

  test.each([
    ['an earlier load', (_cache, other, early) => other.fetch('k', () => early)],
    [
      'an earlier load of a value that stays',
      (cache, other, early) =>
        cache
          .setAsync('k', 'old')
          .then(() => cache.flush())
          .then(() => other.fetch('k', () => early, { forceRefresh: true })),
    ],
    ['an earlier setAsync', (cache) => cache.setAsync('k', photo(600, 600))],
    ['the expiry of the old value', (cache) => cache.set('k', 'old', { ttl: 150 })],
  ])('a forced refresh is not lost to %s', async (name, before) => {
    const [cache, other] = [create(), create()];
    const early = deferred();
    before(cache, other, early.promise);
    if (name.includes('load')) await vi.waitUntil(() => other.stats().loads, 10000);
    const load = async () => {
      early.resolve('old');
      await setTimeout(300);
      return 'new';
    };
    await cache.fetch('k', load, { forceRefresh: true });
    await cache.flush();
    expect([cache.get('k'), await create().fetch('k')]).toEqual(['new', 'new']);
  });

  test('a forced refresh that Redis refuses still removes the older value', async () => {
    const cache = create();
    cache.set('k', 'old');
    await cache.flush();
    await admin.config('SET', 'maxmemory', '1');
    await cache.fetch('k', () => 'new', { forceRefresh: true });
    await cache.flush();
    expect([cache.get('k'), await admin.dbsize()]).toEqual(['new', 0]);
  });

  test('a load renews the claim that a failed one left, and memoized results stay local', async () => {
    const cache = create();
    await expect(cache.fetch('k', () => JSON.parse('{'))).rejects.toThrow();
    await admin.pexpire('coldpack:s:k', 30000);
    expect(await cache.fetch('k', () => admin.pttl('coldpack:s:k'))).toBeGreaterThan(30000);
    await memoize(async (n) => n, { cache })(1);
    await cache.flush();
    expect(await admin.keys('*')).toEqual(['coldpack:s:k']);
  });

  test('with the server killed the loader answers; after a restart nothing stale is trusted, and sharing resumes', async () => {
    const cache = create({ timeout: 300 });
    await eventually(() =>
      cache
        .setAsync('k', 'old')
        .then(() => cache.flush())
        .then(() => admin.exists('coldpack:s:k')),
    ).toBe(1);
    await admin.save();
    await server.kill();
    await eventually(() => cache.size).toBe(0);
    cache.delete('k');
    await cache.flush();
    expect(await cache.fetch('during', () => 'loaded')).toBe('loaded');
    expect(cache.errors.join()).toMatch(/subscription to Redis was lost.*reached/);

    await server.start();
    await eventually(() => cache.size).toBe(0);
    expect(await cache.fetch('k')).toBeUndefined();
    await eventually(() => admin.exists('coldpack:s:k')).toBe(0);
    cache.set('after', 1);
    await cache.flush();
    expect(await create().fetch('after')).toBe(1);
  });

  test('a server that hangs costs a time-out, and is in the end not trusted', async () => {
    const cache = create({ timeout: 300 });
    await eventually(() => admin.call('pubsub', 'channels')).toHaveLength(1);
    server.process.kill('SIGSTOP');
    expect(await cache.fetch('k', () => 'loaded')).toBe('loaded');
    expect(cache.errors[0]).toMatch(/Redis .* in 300 ms/);
    await eventually(() => cache.size).toBe(0);
  });

  test('a full server is an onError, and does not keep the older value', async () => {
    const cache = create();
    cache.set('k', 'old');
    await cache.flush();
    await admin.config('SET', 'maxmemory', '1');
    cache.set('k', 'new');
    await cache.flush();
    expect([cache.get('k'), await cache.fetch('other', () => 'loaded'), await admin.dbsize()]).toEqual([
      'new',
      'loaded',
      0,
    ]);
    expect(cache.errors).toEqual([expect.stringMatching(/OOM/), expect.stringMatching(/OOM/)]);
  });

  test('past the bound of the queue, set deletes instead and setAsync waits', async () => {
    const cache = create({ maxQueueBytes: '100kB' });
    cache.set(9, 'old');
    await cache.flush();
    for (let i = 0; i < 10; i++) cache.set(i, noise(30000));
    await cache.flush();
    expect([await admin.dbsize(), cache.errors.length, cache.errors[0]]).toEqual([
      3,
      7,
      expect.stringMatching(/maxQueueBytes/),
    ]);
    await Promise.all(Array.from({ length: 40 }, (_, i) => cache.setAsync(i, noise(i % 2 ? 30000 : 90000))));
    await cache.flush();
    expect([await admin.dbsize(), cache.errors.length]).toEqual([40, 7]);
  });

  test('a version 1 value opens; a damaged, foreign or oversized one is an onError and is loaded anew', async () => {
    const stamp = Buffer.from(`cp1:${'0'.repeat(24)}`);
    const valid = Buffer.concat([stamp, readFileSync(`${ROOT}test/fixtures/v1-pixels.blob`)]);
    const cache = create({ maxBlobBytes: '50kB' });
    await admin.set('coldpack:s:valid', valid);
    assert.deepEqual(await cache.fetch('valid'), new Map(fixtureEntries()).get('pixels'));
    for (const [i, bytes] of [valid.subarray(0, -1), 'junk', Buffer.concat([stamp, noise(60000)])].entries()) {
      await admin.set(`coldpack:n:${i}`, bytes);
      expect(await cache.fetch(i, () => 'loaded')).toBe('loaded');
      await cache.flush();
      expect(await create().fetch(i)).toBe('loaded');
    }
    expect(cache.errors).toEqual([/checksum/, /damaged/, /maxBlobBytes/].map((cause) => expect.stringMatching(cause)));
  });
});

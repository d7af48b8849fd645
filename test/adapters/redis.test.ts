import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { beforeEach, describe, expect, test, vi } from 'vitest';
import { noise, photo, ROOT } from '../support/data.js';
import { fixtureEntries } from '../support/fixture.js';
import { startProcess } from './peers.js';
import { cacheOn, connect, countOf, hasRedis, overhear, startServer } from './redis-setup.js';
import { eventually, startLoad } from './shared-setup.js';

describe.skipIf(!hasRedis)('on one server', () => {
  let server;
  let admin;
  const create = (options) => cacheOn(connect(server), options);

  beforeEach(async () => {
    server = await startServer();
    admin = connect(server);
  });

  test('a real second process shares values, and exits once its tier is closed', async () => {
    const { child: peer, ask: call } = startProcess('redis', [server.port], {
      execArgv: [],
      serialization: 'advanced',
    });
    const ask = async (...args) => (await call(...args)).result;
    const cache = create();
    await ask('setAsync', 'k', photo(300, 300));
    assert.deepEqual(await cache.fetch('k'), photo(300, 300));
    cache.set('k', 'newer');
    await eventually(() => ask('has', 'k')).toBe(false);
    expect(await ask('fetch', 'k')).toBe('newer');
    peer.disconnect();
    expect(await once(peer, 'exit')).toEqual([0, null]);
  });

  test("an entry's expiry is Redis's own", async () => {
    const cache = create();
    await cache.fetch('k', () => 1, { ttl: 60000 });
    await cache.flush();
    expect(await admin.pttl('coldpack:s:k')).toSatisfy((ms) => ms > 50000 && ms <= 60000);
  });

  test('a slow load does not overwrite a delete that goes unheard', async () => {
    const slow = create();
    const load = await startLoad(slow, 'k');
    await admin.del('coldpack:s:k');
    load.resolve('stale');
    expect(await load.fetched).toBe('stale');
    await slow.flush();
    expect(slow.get('k')).toBeUndefined();
    expect(await countOf(admin)).toBe(0);
  });

  test('without loadWait a load is two scripts, and neither waits nor is waited for', async () => {
    const [plain, patient] = [create(), create({ loadWait: 600000 })];
    await startLoad(plain, 'a');
    await startLoad(patient, 'b');
    expect(await patient.fetch('a', () => 1)).toBe(1);
    expect(await plain.fetch('b', () => 2)).toBe(2);
    const client = connect(server);
    const calls = vi.spyOn(client, 'callBuffer');
    const cache = cacheOn(client);
    await cache.fetch('c', () => 3);
    await cache.flush();
    expect(calls.mock.calls.filter(([, args]) => args[2] === 'coldpack:s:c')).toHaveLength(2);
  });

  test('the end of a failed load is announced as the delete of a key that no cache has', async () => {
    const messages = await overhear(server);
    await expect(create({ loadWait: 1000 }).fetch('k', () => JSON.parse('{'))).rejects.toThrow();
    await eventually(() => messages.map((text) => text.replace(/^cp1:[0-9a-f]{24}/, ''))).toContain('-s:\0memo:-s:k');
  });

  test('a fetch stops waiting for a load when the server dies', async () => {
    await startLoad(create({ loadWait: 600000 }), 'k');
    const cache = create({ loadWait: 600000, timeout: 1000 });
    const fetched = cache.fetch('k', () => 'own');
    await cache.fetch('other');
    await server.kill();
    expect(await fetched).toBe('own');
  });

  test('a forced refresh that Redis refuses still removes the older value', async () => {
    const cache = create();
    cache.set('k', 'old');
    await cache.flush();
    await admin.config('SET', 'maxmemory', '1');
    await cache.fetch('k', () => 'new', { forceRefresh: true });
    await cache.flush();
    expect(cache.get('k')).toBe('new');
    expect(await countOf(admin)).toBe(0);
  });

  test('a load renews the claim that a failed one left', async () => {
    const cache = create();
    await expect(cache.fetch('k', () => JSON.parse('{'))).rejects.toThrow();
    await admin.pexpire('coldpack:s:k', 30000);
    expect(await cache.fetch('k', () => admin.pttl('coldpack:s:k'))).toBeGreaterThan(30000);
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
    await expect(cache.flush()).rejects.toThrow(/^a delete has not reached Redis/);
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
    expect(cache.get('k')).toBe('new');
    expect(await cache.fetch('other', () => 'loaded')).toBe('loaded');
    expect(await countOf(admin)).toBe(0);
    expect(cache.errors).toEqual([expect.stringMatching(/OOM/), expect.stringMatching(/OOM/)]);
  });

  test('past the bound of the queue, set deletes instead and setAsync waits', async () => {
    const cache = create({ maxQueueBytes: '100kB' });
    cache.set(9, 'old');
    await cache.flush();
    for (let i = 0; i < 10; i++) cache.set(i, noise(30000));
    await cache.flush();
    expect(await countOf(admin)).toBe(3);
    expect(cache.errors.length).toBe(7);
    expect(cache.errors[0]).toEqual(expect.stringMatching(/maxQueueBytes/));
    await Promise.all(Array.from({ length: 40 }, (_, i) => cache.setAsync(i, noise(i % 2 ? 30000 : 90000))));
    await cache.flush();
    expect(await countOf(admin)).toBe(40);
    expect(cache.errors.length).toBe(7);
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

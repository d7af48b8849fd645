// A program whose dependencies both import and require coldpack has two copies of it.
import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { register } from 'prom-client';

const copies = await Promise.all(
  [(name) => import(name), createRequire(import.meta.url)].map(async (load) => ({
    ...(await load('coldpack')),
    ...(await load('coldpack/keyv')),
    ...(await load('coldpack/prometheus')),
  })),
);
assert.notEqual(copies[0].TieredCache, copies[1].TieredCache);

for (const [i, { TieredCache }] of copies.entries()) {
  const { BufferPool, KeyvColdpack, memoize, registerMetrics } = copies[1 - i];
  const cache = new TieredCache({ maxBytes: '1MiB' });
  registerMetrics(cache, { name: `copy${i}` });
  await assert.rejects(new KeyvColdpack(cache).set('k', Symbol()), /symbol/);
  const random = memoize(Math.random, { cache });
  assert.equal(random(), random());

  cache.set('held', new Uint8Array(1e5));
  new BufferPool().release(cache.get('held'));
  assert.equal(cache.get('held').length, 1e5);
}
assert.match(await register.metrics(), /errors_total{cache="copy0"} 1\ncoldpack_errors_total{cache="copy1"} 1/);
console.log('passed');

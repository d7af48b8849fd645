import { TieredCache } from 'coldpack';
import { registerMetrics } from 'coldpack/prometheus';
import { Registry } from 'prom-client';
import { expect, test, vi } from 'vitest';

test('each scrape reads every cache of a registry, until it is stopped', async () => {
  const registry = new Registry();
  const [a, b] = [1, 2].map(() => new TieredCache({ maxBytes: '1MiB' }));
  registerMetrics(a, { registry });
  const stop = registerMetrics(b, { registry, name: 'b' });
  expect(() => registerMetrics(a, { registry })).toThrow(/already has a cache named "default"/);
  a.set('k', 1);
  a.get('k');
  b.get('k');
  await registry.metrics();
  expect((await registry.metrics()).split('\n')).toEqual(
    expect.arrayContaining([
      '# TYPE coldpack_hits_total counter',
      'coldpack_hits_total{cache="default",tier="hot"} 1',
      'coldpack_misses_total{cache="b"} 1',
      '# TYPE coldpack_memory_bytes gauge',
      `coldpack_memory_bytes{cache="default",use="hot"} ${a.stats().bytes.hot}`,
    ]),
  );
  stop();
  expect(await registry.metrics()).not.toContain('cache="b"');
  registry.clear();
  registerMetrics(a, { registry });
  expect(await registry.metrics()).toContain('coldpack_entries{cache="default",tier="hot"} 1');
});

test('it shows the budget in force, and the ceiling of a cache that has one', async () => {
  const registry = new Registry();
  const watched = new TieredCache({ maxRss: '1TiB', maxBytes: '8MiB' });
  registerMetrics(watched, { registry, name: 'a' });
  registerMetrics(new TieredCache({ maxBytes: 1000 }), { registry, name: 'b' });
  expect((await registry.metrics()).match(/^coldpack_(budget|max_rss)_bytes.*/gm)).toEqual([
    'coldpack_budget_bytes{cache="a"} 8388608',
    'coldpack_budget_bytes{cache="b"} 1000',
    `coldpack_max_rss_bytes{cache="a"} ${2 ** 40}`,
  ]);
});

test('it has the hit ratio, the savings and the forecast', async () => {
  const registry = new Registry();
  const cache = new TieredCache({ maxBytes: '1MiB', hotRatio: 0 });
  registerMetrics(cache, { registry });
  for (let i = 0; i < 4; i++) await cache.fetch('k', () => new Uint8Array(100_000));
  const { saved } = cache.stats();
  expect((await registry.metrics()).match(/^coldpack_(hit_ratio|saved|forecast).*/gm)).toEqual([
    'coldpack_hit_ratio{cache="default"} 0.75',
    `coldpack_saved_seconds_total{cache="default"} ${saved.ms / 1000}`,
    `coldpack_saved_bytes{cache="default"} ${saved.bytes}`,
    ...[1, 2, 4, 0.5].map((scale) => `coldpack_forecast_hit_ratio{cache="default",scale="${scale}"} 0.75`),
  ]);
});

test('two copies of the module serve one registry', async () => {
  vi.resetModules();
  const copy = await import('coldpack/prometheus');
  expect(copy.registerMetrics).not.toBe(registerMetrics);
  const registry = new Registry();
  const cache = new TieredCache({ maxBytes: '1MiB' });
  registerMetrics(cache, { registry, name: 'a' });
  const stop = copy.registerMetrics(cache, { registry, name: 'b' });
  expect(() => copy.registerMetrics(cache, { registry, name: 'a' })).toThrow(/already has a cache named "a"/);
  expect(await registry.metrics()).toMatch(/misses_total{cache="a"} 0\n.*misses_total{cache="b"} 0/);
  stop();
  expect(await registry.metrics()).not.toContain('cache="b"');
});

test.each(['coldpack_hits_total', 'coldpack_entries'])('a cache can join after %s was removed', async (metric) => {
  const registry = new Registry();
  const cache = new TieredCache({ maxBytes: '1MiB' });
  registerMetrics(cache, { registry, name: 'a' });
  registry.removeSingleMetric(metric);
  registerMetrics(cache, { registry, name: 'b' });
  expect(await registry.metrics()).toContain(`${metric}{cache="b",tier="hot"} 0`);
});

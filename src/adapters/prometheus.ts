import type { CacheStats } from 'coldpack';
import { Counter, Gauge, type Registry, type RegistryContentType, register } from 'prom-client';
import { check, checkOptions, hasMethods, wrong } from '../input/check.js';

/** The options of `registerMetrics`. */
export interface MetricsOptions {
  /** Where to register. Default: prom-client's global registry. */
  registry?: Registry<RegistryContentType>;
  /** The `cache` label, which tells the caches of one registry apart. Default `'default'`. */
  name?: string;
}

interface Source {
  stats(): CacheStats;
}

interface Family {
  /** A name that ends in `_total` is a counter's. */
  name: string;
  help: string;
  label?: string;
  /** One number, or one for each value of the label. */
  read(stats: CacheStats): number | Record<string, number>;
}

const FAMILIES: Family[] = [
  {
    name: 'hits_total',
    help: 'Reads answered by a local tier.',
    label: 'tier',
    read: (s) => ({ hot: s.hotHits, cold: s.coldHits }),
  },
  { name: 'misses_total', help: 'Reads that no local tier answered.', read: (s) => s.misses },
  { name: 'shared_hits_total', help: 'Values that the shared tier supplied.', read: (s) => s.sharedHits },
  { name: 'loads_total', help: 'Calls of a loader.', read: (s) => s.loads },
  { name: 'load_errors_total', help: 'Loads that failed.', read: (s) => s.loadErrors },
  { name: 'evictions_total', help: 'Entries evicted.', read: (s) => s.evictions },
  { name: 'demotions_total', help: 'Moves to the cold tier.', read: (s) => s.demotions },
  { name: 'promotions_total', help: 'Moves to the hot tier.', read: (s) => s.promotions },
  { name: 'refusals_total', help: 'Values too large to keep.', read: (s) => s.refusals },
  { name: 'errors_total', help: 'Faults passed to onError.', read: (s) => s.errors },
  { name: 'pool_requests_total', help: 'Requests for a buffer.', label: 'result', read: (s) => s.pool },
  {
    name: 'codec_seconds_total',
    help: 'Time in the codec.',
    label: 'operation',
    read: ({ codec }) => ({ encode: codec.encodeMs / 1000, decode: codec.decodeMs / 1000 }),
  },
  { name: 'entries', help: 'Entries held.', label: 'tier', read: (s) => s.entries },
  {
    name: 'memory_bytes',
    help: 'Memory charged against the budget.',
    label: 'use',
    read: ({ bytes: { hot, cold, pool, leased } }) => ({ hot, cold, pool, leased }),
  },
  { name: 'budget_bytes', help: 'The budget in force.', read: (s) => s.limits.maxBytes },
  { name: 'max_rss_bytes', help: "The ceiling on the process's resident memory.", read: (s) => s.limits.maxRss ?? {} },
  { name: 'decoded_bytes', help: 'What the entries would take decoded.', read: (s) => s.bytes.decoded },
  { name: 'hit_ratio', help: 'The share of reads that started no load and got a value.', read: (s) => s.hitRatio },
  { name: 'saved_seconds_total', help: "The loaders' time that hits have saved.", read: (s) => s.saved.ms / 1000 },
  { name: 'saved_bytes', help: 'The memory that compression saves.', read: (s) => s.saved.bytes },
  {
    name: 'forecast_hit_ratio',
    help: 'The hit ratio that a multiple of the budget would have had.',
    label: 'scale',
    read: (s) => Object.fromEntries(s.forecast.map((each) => [each.maxBytes / s.limits.maxBytes, each.hitRatio])),
  },
];

/** Where a metric keeps its caches. A registered symbol, since `import` and `require` each load a copy of this file. */
const SOURCES = Symbol.for('coldpack.prometheus.sources');

/** The caches behind a family's metric, by name. Registers the metric if the registry lacks it. */
function sourcesOf({ name, help, label, read }: Family, registry: Registry): Map<string, Source> {
  const existing = registry.getSingleMetric(`coldpack_${name}`);
  if (existing && SOURCES in existing) return existing[SOURCES] as Map<string, Source>;
  const sources = new Map<string, Source>();
  const collect = (): void => {
    // A counter cannot be set, so both kinds are cleared and raised.
    metric.reset();
    for (const [cache, source] of sources) {
      const values = read(source.stats());
      if (typeof values === 'number') metric.inc({ cache }, values);
      else
        for (const [value, amount] of Object.entries(values)) metric.inc({ cache, [label as string]: value }, amount);
    }
  };
  const labelNames = label ? ['cache', label] : ['cache'];
  const configuration = { name: `coldpack_${name}`, help, labelNames, registers: [registry], collect };
  const metric = name.endsWith('_total') ? new Counter(configuration) : new Gauge(configuration);
  Object.assign(metric, { [SOURCES]: sources });
  return sources;
}

/**
 * Reports a `TieredCache`'s stats through prom-client, read at each scrape. Returns a function that stops it.
 *
 * @example
 * registerMetrics(cache, { registry, name: 'images' });
 */
export function registerMetrics(cache: { stats(): CacheStats }, options: MetricsOptions = {}): () => void {
  if (!hasMethods(cache, 'stats', 'fetch')) throw wrong('cache', cache, 'a TieredCache');
  checkOptions('registerMetrics', options, {
    registry: check('a prom-client Registry', (registry) => hasMethods(registry, 'getSingleMetric')),
    name: check('a string that is not empty', (name) => typeof name === 'string' && name !== ''),
  });
  const { name = 'default' } = options;
  const registry = (options.registry ?? register) as Registry;
  const all = FAMILIES.map((family) => sourcesOf(family, registry));
  if (all.some((sources) => sources.has(name))) {
    throw new TypeError(`this registry already has a cache named "${name}": pass another name`);
  }
  for (const sources of all) sources.set(name, cache);
  return () => {
    for (const sources of all) if (sources.get(name) === cache) sources.delete(name);
  };
}

import { platform } from '#platform';
import { Codec } from '../codec/codec.js';
import { USUAL_WORKERS } from '../codec/strips/strips.js';
import { ColdTier } from '../cold/cold.js';
import { HotTier } from '../hot/hot.js';
import { discarder } from '../memory/detach.js';
import { Garbage } from '../memory/garbage.js';
import { PageSource } from '../memory/page-source.js';
import type { Compressor } from '../platform/compressor.js';
import { Pool } from '../pool/pool.js';
import { Entries } from '../table/entries.js';
import { Expiry, type ExpiryOptions } from '../table/expiry.js';
import { Tags } from '../table/tags.js';
import type { ClassCodec } from '../values/classes.js';

export interface TiersOptions {
  classes: readonly ClassCodec[];
  compressor: Compressor | undefined;
  dedupe: boolean;
  detach: boolean;
  lifetimes: ExpiryOptions;
  maxRss: number | undefined;
  workers: number | undefined;
}

/** What holds a cache's data. The parts of the store decide what goes where. */
export interface Tiers<K> {
  readonly entries: Entries<K>;
  readonly expiry: Expiry<K>;
  readonly tags: Tags;
  readonly hot: HotTier<K>;
  readonly cold: ColdTier;
  readonly pool: Pool;
  readonly codec: Codec;
  readonly garbage: Garbage;
}

/** A worker thread takes about 12 MiB, so a ceiling has one for each so many bytes. */
const CEILING_A_WORKER = 768 * 1024 * 1024;

function usualWorkers(maxRss: number | undefined): number | undefined {
  return maxRss && maxRss < USUAL_WORKERS * CEILING_A_WORKER
    ? Math.min(platform.cores(), Math.floor(maxRss / CEILING_A_WORKER))
    : undefined;
}

export function createTiers<K>(options: TiersOptions): Tiers<K> {
  const discard = discarder(options.detach);
  const workers = options.workers ?? usualWorkers(options.maxRss);
  const codec = new Codec(options.classes, options.compressor, discard, workers);
  const [source, garbage, pool] = [
    new PageSource(discard, options.maxRss),
    new Garbage(discard, options.maxRss),
    new Pool(0, options.detach),
  ];
  const cold = new ColdTier(codec, options.dedupe, source, discard);
  // Not while all is hot, since the first detach slows every typed array, and so the hot `get`.
  const discardColumn = (column: ArrayBufferLike): unknown => cold.bytes > 0 && discard(column);
  const [entries, tags] = [new Entries<K>(source, discardColumn, garbage), new Tags(source, discardColumn, garbage)];
  const [hot, expiry] = [new HotTier(entries, pool, garbage), new Expiry(entries, options.lifetimes)];
  for (const owner of [hot, cold, expiry, tags]) entries.attach(owner);
  return { entries, expiry, tags, hot, cold, pool, codec, garbage };
}

import { Codec } from '../codec/codec.js';
import { ColdTier } from '../cold/cold.js';
import { Garbage } from '../hot/garbage.js';
import { HotTier } from '../hot/hot.js';
import type { Compressor } from '../platform/compressor.js';
import { discarder } from '../platform/detach.js';
import { Pool } from '../pool/pool.js';
import { PageSource } from '../shelves/page-source.js';
import { Entries } from '../table/entries.js';
import { Expiry, type ExpiryOptions } from '../table/expiry.js';
import type { ClassCodec } from '../values/classes.js';

export interface TiersOptions extends ExpiryOptions {
  classes: readonly ClassCodec[];
  compressor: Compressor | undefined;
  dedupe: boolean;
  detach: boolean;
  workers: number | undefined;
}

/** What holds a cache's data. The parts of the store decide what goes where. */
export interface Tiers<K> {
  readonly entries: Entries<K>;
  readonly expiry: Expiry<K>;
  readonly hot: HotTier<K>;
  readonly cold: ColdTier;
  readonly pool: Pool;
  readonly codec: Codec;
  readonly source: PageSource;
  readonly garbage: Garbage;
}

export function createTiers<K>(options: TiersOptions): Tiers<K> {
  const discard = discarder(options.detach);
  const codec = new Codec(options.classes, options.compressor, discard, options.workers);
  const [source, garbage, pool] = [new PageSource(discard), new Garbage(discard), new Pool(0, options.detach)];
  const cold = new ColdTier(codec, options.dedupe, source, discard);
  // Not while all is hot, since the first detach slows every typed array, and so the hot `get`.
  const entries = new Entries<K>(source, (column) => cold.bytes > 0 && discard(column));
  const [hot, expiry] = [new HotTier(entries, pool, garbage), new Expiry(entries, options)];
  for (const owner of [hot, cold, expiry]) entries.attach(owner);
  return { entries, expiry, hot, cold, pool, codec, source, garbage };
}

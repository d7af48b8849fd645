import { hitRatio } from '../../tiers/policies/hit-ratio.js';
import type { Accounts } from '../../tiers/store/index.js';
import type { CacheParts } from './parts.js';

/** A snapshot of a `TieredCache`. Counts run from its construction, and `clear` does not reset them. */
export interface CacheStats extends Accounts {
  /** Reads that neither local tier answered. A crop and the fetch that follows it are one. */
  misses: number;
  /** The share of reads that started no load and got a value, from any tier or another's load. 0 before the first. */
  hitRatio: number;
  /** Estimates of `hitRatio` with half, once, twice and four times the budget, on the traffic so far. */
  forecast: { maxBytes: number; hitRatio: number }[];
  /** Values that the shared tier supplied after a miss. */
  sharedHits: number;
  /** Calls of a loader. */
  loads: number;
  /** Loads that threw, or returned what cannot be stored. */
  loadErrors: number;
  /** Values that did not fit even compressed, that a burst of loads left no room to wait, or that `strict: false` turned away. */
  refusals: number;
  /** Faults for `onError`, whether or not it is set. */
  errors: number;
}

export function statsOf<K>({ store, counts, notifier, shared, extra }: CacheParts<K>): CacheStats {
  const [accounts, hits, reads] = [store.accounts(), store.hits + extra.hits, store.hits + counts.misses];
  accounts.saved.ms = Math.max(0, accounts.saved.ms + extra.savedMs);
  // What a smaller cache would evict, a fetch would find in the shared tier.
  const leastHits = shared && counts.loads + counts.sharedHits > 0 ? hits : 0;
  const forecast = store.forecast().map(({ maxBytes, gain }) => {
    const expected = Math.max(leastHits, Math.min(reads, hits + gain));
    return { maxBytes, hitRatio: hitRatio(expected, reads - expected) };
  });
  // No spread comes first: V8 would make new hidden classes on each call, 4 kB of garbage in its old generation.
  return { hitRatio: hitRatio(hits, reads - hits), ...counts, errors: notifier.errors, ...accounts, forecast };
}

import { hitRatio } from '../../tiers/policies/hit-ratio.js';
import type { Accounts } from '../../tiers/store/index.js';
import type { CacheParts } from './parts.js';

/** A snapshot of a `TieredCache`. Counts run from its construction, and `clear` does not reset them. */
export interface CacheStats extends Accounts {
  /** Reads that neither local tier answered. */
  misses: number;
  /** Hot and cold hits, over all reads. 0 before the first. */
  hitRatio: number;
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

export function statsOf<K>({ store, counts, notifier }: CacheParts<K>): CacheStats {
  const accounts = store.accounts();
  const ratio = hitRatio(accounts.hotHits + accounts.coldHits, counts.misses);
  // No spread comes first: V8 would make new hidden classes on each call, 4 kB of garbage in its old generation.
  return { hitRatio: ratio, ...counts, errors: notifier.errors, ...accounts };
}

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

function inUnits(bytes: number): string {
  const power = Math.max(0, Math.min(4, Math.floor(Math.log2(bytes) / 10)));
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${['B', 'KiB', 'MiB', 'GiB', 'TiB'][power]}`;
}

/** The line that `console.log` shows for a cache. */
export function summaryOf({ entries, bytes, limits, hitRatio }: CacheStats): string {
  const memory = `${inUnits(bytes.total)} of ${inUnits(limits.maxBytes)}`;
  return `TieredCache { ${entries.hot} hot, ${entries.cold} cold, ${memory}, hit ratio ${Math.round(100 * hitRatio)}% }`;
}

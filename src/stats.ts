import { NONE } from '../tiers/columns.js';
import { HELD_BYTES } from '../tiers/held.js';
import type { Core } from './core.js';

/** A snapshot of a `TieredCache`. Counts run from its construction, and `clear` does not reset them. */
export interface CacheStats {
  /** Reads answered by a decoded value. */
  hotHits: number;
  /** Reads answered by inflating a blob. */
  coldHits: number;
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
  /** Entries that left to make room, or had gone bad. */
  evictions: number;
  /** Moves from the hot tier to the cold one. */
  demotions: number;
  /** Moves from the cold tier to the hot one. */
  promotions: number;
  /** Values that did not fit even compressed. */
  refusals: number;
  /** Faults for `onError`, whether or not it is set. */
  errors: number;
  /** Entries in each tier, with those that have expired and are not purged yet. */
  entries: { hot: number; cold: number };
  /** Memory. `total` is the sum of `hot`, `cold`, `pool` and `leased`. */
  bytes: {
    /** Hot entries and values queued for compression, less any that are leased. */
    hot: number;
    /** All blobs, with their dictionaries, and the keys and index of cold entries. */
    cold: number;
    /** Buffers waiting for reuse. */
    pool: number;
    /** Values with a lease, whether or not they are still cached. */
    leased: number;
    /** What is charged against `maxBytes`. */
    total: number;
    /** What all entries' values would take decoded. */
    decoded: number;
  };
  /** Buffers that the pool lent again, and those that it had to allocate. */
  pool: { reused: number; allocated: number };
  /** Milliseconds in the codec. An asynchronous call counts from its start to its end. */
  codec: { encodeMs: number; decodeMs: number };
}

/** What `info` tells of one entry. */
export interface EntryInfo {
  /** Where the next read will find it. */
  tier: 'hot' | 'cold';
  /** What it is charged now: its key and row, its value if hot, and its blob if it has one. */
  bytes: number;
  /** The size of its value, decoded. */
  decodedBytes: number;
  /** When it expires, by the cache's clock. `undefined` for never. */
  expiresAt: number | undefined;
}

export function hitRatio(hits: number, misses: number): number {
  return hits === 0 ? 0 : hits / (hits + misses);
}

export function statsOf<K>({ store, counts, notifier }: Core<K>): CacheStats {
  const { entries, hot, pool, budget, codec } = store;
  const { total } = budget;
  const hotBytes = hot.chargedBytes + budget.stagedBytes - (hot.leasedBytes - hot.looseBytes);
  return {
    ...counts,
    ...store.counts,
    hitRatio: hitRatio(counts.hotHits + counts.coldHits, counts.misses),
    errors: notifier.errors,
    entries: { hot: hot.count, cold: entries.size - hot.count },
    bytes: {
      hot: hotBytes,
      cold: total - hotBytes - pool.bytes - hot.leasedBytes,
      pool: pool.bytes,
      leased: hot.leasedBytes,
      total,
      decoded: entries.totalDecodedBytes,
    },
    pool: { reused: pool.reused, allocated: pool.allocated },
    codec: { encodeMs: codec.encodeMs, decodeMs: codec.decodeMs },
  };
}

export function infoOf<K>(core: Core<K>, key: K): EntryInfo | undefined {
  const { entries, cold } = core.store;
  const slot = core.find(key);
  if (slot === NONE) return undefined;
  const held = entries.held[slot];
  const expiresAt = entries.expiresAt(slot);
  return {
    tier: held ? 'hot' : 'cold',
    bytes:
      entries.rowBytes(key, entries.index.isInMap(key)) + (held ? held.bytes + HELD_BYTES : 0) + cold.bytesOf(slot),
    decodedBytes: entries.decodedBytes(slot),
    expiresAt: expiresAt === Infinity ? undefined : expiresAt,
  };
}

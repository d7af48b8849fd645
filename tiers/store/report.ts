// What the store tells of itself.
import { DECODED_OVERHEAD } from '../hot/decoded.js';
import type { WaitingWrite } from '../work/tickets.js';
import type { Parts } from './parts.js';
import type { Tiers } from './tiers.js';

/** The counts and accounts of the tiers. */
export interface Accounts {
  /** Reads answered by a decoded value. */
  hotHits: number;
  /** Reads answered by inflating a blob. */
  coldHits: number;
  /** Entries that left to make room, or had gone bad. */
  evictions: number;
  /** Moves from the hot tier to the cold one. */
  demotions: number;
  /** Moves from the cold tier to the hot one. */
  promotions: number;
  /** Entries in each tier, with those that have expired and are not purged yet. */
  entries: { hot: number; cold: number };
  /** Memory. `total` is the sum of `hot`, `cold`, `pool` and `leased`. */
  bytes: {
    /** Hot entries and values queued for compression, less any that are leased. */
    hot: number;
    /** All blobs, with their dictionaries, the keys and index of cold entries, all tags, and the samples of `'auto'` and the forecast. */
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
  /** The loaders' time that hits have saved so far, and the memory that compression saves now. */
  saved: { ms: number; bytes: number };
  /** The limits as they stand now. Under `'auto'`, `hotRatio` is the share of the budget that is left to the hot tier. */
  limits: { maxBytes: number; hotRatio: number; maxEntries: number; maxRss?: number };
  /** Buffers that the pool lent again, and those that it had to allocate. */
  pool: { reused: number; allocated: number };
  /** Milliseconds in the codec. An asynchronous call counts from its start to its end. */
  codec: { encodeMs: number; decodeMs: number };
  /**
   * What `'auto'` goes by: the recent mean cost of a value, or 0 before the first. A wait that overlaps others counts
   * by its share. `skipped` is how many of the evictions were of values that were not worth compressing.
   */
  sizing: { missMs: number; coldHitMs: number; demotionMs: number; skipped: number };
}

/** What `info` tells of one entry. */
export interface EntryInfo {
  /** Where the next read will find it. */
  tier: 'hot' | 'cold';
  /** What it is charged now: its key and row, its value if hot, its blob if it has one, and its tags as if unshared. */
  bytes: number;
  /** The size of its value, decoded. */
  decodedBytes: number;
  /** When it expires, by the cache's clock, unless a use puts that off. `undefined` for never. */
  expiresAt: number | undefined;
  tags: string[];
}

export function accountsOf<K>({ tiers, placement, usage: { prices } }: Parts<K>): Accounts {
  const { entries, hot, pool, codec, memory, held: total, hotRatio, maxEntries } = tiers;
  const { skipped, ...counts } = placement.counts;
  const charged = hot.bytes + hot.queuedBytes;
  const hotBytes = charged - (hot.leasedBytes - hot.leasedOnlyBytes);
  const share = hotRatio === 'auto' ? Math.max(0, 1 - (total - charged) / memory.total) : hotRatio;
  return {
    hotHits: hot.hits,
    ...counts,
    entries: { hot: hot.all.count, cold: entries.size - hot.all.count },
    bytes: {
      hot: hotBytes,
      cold: total - hotBytes - pool.bytes - hot.leasedBytes,
      pool: pool.bytes,
      leased: hot.leasedBytes,
      total,
      decoded: entries.totalDecodedBytes,
    },
    saved: {
      ms: hot.savedMicros / 1000,
      bytes: Math.max(0, entries.totalDecodedBytes - hot.all.decodedBytes - tiers.cold.bytes),
    },
    limits: { maxBytes: memory.total, hotRatio: share, maxEntries, ...(memory.maxRss && { maxRss: memory.maxRss }) },
    pool: { reused: pool.reused, allocated: pool.allocated },
    codec: { encodeMs: codec.encodeMs, decodeMs: codec.decodeMs },
    sizing: {
      missMs: prices.miss.perValue,
      coldHitMs: prices.coldHit.perValue,
      demotionMs: prices.demotion.perValue,
      skipped,
    },
  };
}

export function infoOf<K>({ entries, tags, hot, cold }: Tiers<K>, slot: number): EntryInfo {
  const key = entries.keyAt(slot);
  const decoded = hot.values[slot];
  const expiresAt = entries.expiresAt(slot);
  const valueBytes = decoded ? decoded.bytes + DECODED_OVERHEAD : 0;
  const tagBytes = tags.bytesAlone(tags.of(slot));
  return {
    tier: decoded ? 'hot' : 'cold',
    bytes: entries.rowBytes(key, entries.index.isInMap(key)) + valueBytes + cold.bytesOf(slot) + tagBytes,
    decodedBytes: entries.decodedBytes(slot),
    expiresAt: expiresAt === Infinity ? undefined : expiresAt,
    tags: [...tags.of(slot)],
  };
}

/** A write that is waiting is read as a hot value is, and is not charged yet. */
export function waitingInfoOf({ decoded, expiresAt, tags }: WaitingWrite): EntryInfo {
  const { decodedBytes } = decoded;
  return {
    tier: 'hot',
    bytes: 0,
    decodedBytes,
    expiresAt: expiresAt === Infinity ? undefined : expiresAt,
    tags: [...tags],
  };
}

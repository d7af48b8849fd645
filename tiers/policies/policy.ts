import type { SlotOwner } from '../table/columns.js';

/**
 * Your own rule for who leaves a full cache. Give each cache its own instance.
 * Its methods must not call the cache, and its memory is outside the budget.
 */
export interface Policy<K> {
  /** A key has come in. */
  added(key: K): void;
  /** A key has been read, or set again. */
  accessed(key: K): void;
  /** A key has left, for any reason. */
  removed(key: K): void;
  /** Names a key to evict, out of those added and not removed. `removed` is then called with it. */
  victim(): K;
}

/** A built-in rule for who leaves a full cache. `'frequency'` is W-TinyLFU, which resists scans. */
export type PolicyName = 'lru' | 'mru' | 'random' | 'frequency';

/** A policy as the caches drive it: by slot. LRU has none, since the recency list is all that it needs. */
export interface SlotPolicy extends SlotOwner {
  /** True while the user's own policy runs. */
  readonly busy?: boolean;
  added(slot: number, key: unknown): void;
  accessed(slot: number): void;
  removed(slot: number): void;
  /** An entry other than `spared`, of which there is at least one. */
  victim(spared: number): number;
}

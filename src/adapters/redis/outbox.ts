import type { SharedKey } from '../../../tiers/shared/contract.js';
import { TimeoutError } from '../shared/timeout.js';

/** A write, or with no blob a delete. */
export interface Change {
  key: SharedKey;
  blob?: Uint8Array;
  /** On the `performance.now()` clock. */
  expiresAt?: number;
  /** The stamp that the key must still have. */
  stamp?: Uint8Array;
  /** When the key was given that stamp, on the same clock. */
  claimedAt?: number;
  /** The value comes from a forced refresh. */
  isForced?: boolean;
}

/** Whether older values must go even if this one cannot be stored. A plain load found none. */
export function replaces(change: Change): boolean {
  return !change.stamp || change.isForced === true;
}

interface Queued extends Change {
  bytes: number;
  /** A repeat of something whose failure has been reported. */
  isRetry: boolean;
  tried: Promise<void>;
  finish(): void;
}

export interface OutboxEvents {
  send(change: Change): Promise<void>;
  failed(error: unknown, key: SharedKey): void;
}

/** What a queued change takes beside its blob. */
const CHANGE_BYTES = 512;
const BATCH_BYTES = 1024 * 1024;
const BATCH_CHANGES = 128;
const MAX_OWED = 100_000;

/**
 * Sends changes in order, from a bounded queue. A change that cannot be sent is never sent late, when it
 * could bury a newer one. Instead a delete of its key is owed, so that the older value does not live on.
 */
export class Outbox {
  readonly #maxBytes: number;
  readonly #events: OutboxEvents;
  readonly #queue = new Set<Queued>();
  /** Each key's last change, until it has been tried. */
  readonly #latest = new Map<SharedKey, Queued>();
  readonly #owed = new Set<SharedKey>();
  #last: Promise<void> | undefined;
  #bytes = 0;
  #isDraining = false;

  constructor(maxBytes: number, events: OutboxEvents) {
    this.#maxBytes = maxBytes;
    this.#events = events;
  }

  /** From half full, which leaves room for the writes of those who cannot wait. */
  get isFull(): boolean {
    return this.#bytes > this.#maxBytes / 2;
  }

  add(change: Change, hasWaited: boolean): void {
    const bytes = CHANGE_BYTES + String(change.key).length + (change.blob?.length ?? 0);
    if (hasWaited || this.#bytes === 0 || this.#bytes + bytes <= this.#maxBytes) {
      this.#enqueue(change, bytes, false);
      return;
    }
    if (change.blob)
      this.#events.failed(new Error('the queue of writes to Redis is full: see maxQueueBytes'), change.key);
    if (replaces(change)) this.#owe(change.key);
  }

  /** Whether Redis may still hold what this process has since replaced or deleted. */
  isBehind(key: SharedKey): boolean {
    return this.#owed.has(key);
  }

  /** Whether `change` is the last that this process has made to its key. */
  isLatest(change: Change): boolean {
    return this.#latest.get(change.key) === change && !this.#owed.has(change.key);
  }

  /** Resolves when this key's changes have been tried, if there are any. */
  settled(key: SharedKey): Promise<void> | undefined {
    if (this.#owed.has(key)) this.#enqueue({ key }, 0, true);
    return this.#latest.get(key)?.tried;
  }

  /** Queues the deletes that are owed. Resolves when all that is queued has been tried. */
  async flush(): Promise<void> {
    for (const key of this.#owed) this.#enqueue({ key }, 0, true);
    await this.#last;
  }

  #owe(key: SharedKey): void {
    if (this.#owed.size < MAX_OWED || this.#owed.has(key)) this.#owed.add(key);
    else this.#events.failed(new Error('too many changes have not reached Redis: it may keep an older value'), key);
  }

  #enqueue(change: Change, bytes: number, isRetry: boolean): void {
    let finish = (): void => {};
    const tried = new Promise<void>((resolve) => {
      finish = resolve;
    });
    const queued = { bytes, isRetry, tried, finish, ...change };
    this.#queue.add(queued);
    this.#latest.set(change.key, queued);
    if (!change.stamp) this.#owed.delete(change.key);
    this.#bytes += bytes;
    this.#last = tried;
    if (this.#isDraining) return;
    this.#isDraining = true;
    queueMicrotask(() => this.#drain());
  }

  async #drain(): Promise<void> {
    while (this.#queue.size > 0) {
      const batch = this.#nextBatch();
      const results = await Promise.allSettled(batch.map((change) => this.#events.send(change)));
      let timeout: unknown;
      for (const [i, result] of results.entries()) {
        if (result.status === 'rejected' && result.reason instanceof TimeoutError) timeout = result.reason;
        this.#retire(batch[i], result.status === 'rejected' ? result.reason : undefined);
      }
      // The rest would only wait out the same time-out, batch after batch.
      if (timeout) for (const change of this.#queue) this.#retire(change, timeout);
    }
    this.#isDraining = false;
  }

  /** Never a key twice: a cluster's redirects could reorder the two. */
  #nextBatch(): Queued[] {
    const batch = new Map<SharedKey, Queued>();
    let bytes = 0;
    for (const change of this.#queue) {
      if (batch.has(change.key) || batch.size === BATCH_CHANGES || bytes > BATCH_BYTES) break;
      batch.set(change.key, change);
      bytes += change.bytes;
    }
    return [...batch.values()];
  }

  #retire(change: Queued, error: unknown): void {
    const isLatest = this.#latest.get(change.key) === change;
    if (isLatest) this.#latest.delete(change.key);
    this.#queue.delete(change);
    this.#bytes -= change.bytes;
    if (error && !change.isRetry) this.#events.failed(error, change.key);
    if (error && isLatest && replaces(change)) this.#owe(change.key);
    change.finish();
  }
}

/** A key as a shared tier can name it. */
export type SharedKey = string | number;

/** Only the tier that made it knows what is in it. */
export type Stamp = object;

/** What a shared tier holds for a key. */
export interface SharedEntry {
  /** Absent on a miss. */
  blob?: Uint8Array;
  /** Milliseconds left, or `Infinity`. */
  ttl: number;
  tags?: readonly string[];
  /** Changes with every write or delete, so that a load can tell whether it has been overtaken. */
  stamp?: Stamp;
  /** To be called once the fetch is over, however it went. The blob is freed, and other reads and waiting loads go on. */
  end?(): void;
}

/** The blob is then the tier's. With a `stamp`, the write takes effect only if the key still has that one. */
export interface SharedWrite {
  blob: Uint8Array;
  ttl: number;
  tags: readonly string[];
  stamp: Stamp | undefined;
}

export type KeyTest = (key: SharedKey) => boolean;

/** What one call deletes. Its tests do not throw. */
export type Deletion =
  | { kind: 'key'; key: SharedKey }
  | { kind: 'tag'; tag: string }
  | { kind: 'where'; tests: KeyTest[] }
  | { kind: 'all' };

/** `'load'` asks for a stamp even on a miss. `'refresh'` asks only for a stamp, and one that no earlier load has. */
export type ReadPurpose = 'look' | 'load' | 'refresh';

/** Its signal aborts when a fetch is given up. It is made on demand, so a tier that needs none should not ask. */
export interface Abortable {
  readonly signal: AbortSignal;
  readonly isAbandoned: boolean;
}

/** Starts the keys of memoized results, which mean nothing to another process and stay out of the shared tier. */
export const LOCAL_PREFIX = '\0memo:';

export function isLocal(key: unknown): boolean {
  return typeof key === 'string' && key.startsWith(LOCAL_PREFIX);
}

/** How a shared tier speaks to its cache. */
export interface SharedListener {
  /** Another thread or process has set or deleted this key, so the copy here is out of date. */
  changed(key: SharedKey, deleted: boolean): void;
  /** A load of this key that is in flight will find a value that is out of date too. */
  overtaken(key: SharedKey): void;
  tagDeleted(tag: string): void;
  /** Some changes may have been missed, so nothing that the cache holds can be trusted. */
  distrust(): void;
  /** Tells `onError` a moment later, or if the process `isEnding` at once. */
  failed(error: unknown, key?: SharedKey, isEnding?: boolean): void;
  /** How many reads the cache has answered by itself, and the keys that it has used last, oldest first. */
  hits(): number;
  recentKeys(count: number): SharedKey[];
  /** Resolves when the cache has handed over the writes that it is preparing now. */
  settled(): Promise<unknown>;
  /** Whether the cache may detach buffers. */
  readonly detaches: boolean;
  /** Frees a buffer now, if it may. */
  discard(buffer: ArrayBufferLike): void;
}

/** The cache's side of a shared tier. Only `flush` rejects. Other faults go to the listener. */
export interface SharedLink {
  /** Passes on to the listener the changes that have arrived while the event loop did not turn. */
  catchUp(): void;
  /** A promise if another process has flushed a change that has not been heard of yet. It resolves once it has. */
  lag(): Promise<void> | undefined;
  /** Undefined if the tier gave no answer. A `'load'` may wait for someone else's. */
  read(key: SharedKey, purpose: ReadPurpose, fetch: Abortable): Promise<SharedEntry | undefined>;
  /** Queues a write. One that `hasWaited` until the queue was not full is never turned away. */
  write(key: SharedKey, write: SharedWrite, hasWaited: boolean): void;
  /** Retried until it is applied. Unless it `isAsked` for, it stands in for a write, and `flush` does not reject for it. */
  delete(deletion: Deletion, isAsked: boolean): void;
  /** What tells this tier from others, if that can be found out. */
  identify(): Promise<string | undefined>;
  /** Whether a write is on its way when `write` returns, even if the event loop never turns again. */
  readonly isImmediate: boolean;
  /** Whether callers that can wait should, before they write. */
  readonly isFull: boolean;
  /** Resolves when the writes that are queued have been tried. */
  drain(): Promise<void>;
  /** The same for all changes, which then last. Rejects if a delete that was asked for cannot be applied. */
  flush(): Promise<void>;
}

/** How a cache attaches to its tier. A registered symbol, since each subpath export is a bundle of its own. */
export const CONNECT = Symbol.for('coldpack.shared.connect');

/** A tier outside the thread, made by `diskTier`, `threadTier` or `redisTier`. It serves one cache. */
export interface SharedTier {
  /**
   * Sends what is queued and stops listening, so that the process can exit. The hub, or your own client, stays open.
   * If a delete cannot reach the tier, it still closes, and rejects.
   */
  close(): Promise<void>;
}

export interface Connectable extends SharedTier {
  [CONNECT](listener: SharedListener): SharedLink;
}

/** A worker thread. It keeps no process alive, but while it is held. */
export interface Helper {
  post(message: unknown): void;
  hold(isHeld: boolean): void;
  end(): void;
}

/** A limit on a group of processes, and what they have of the memory that the kernel cannot take back. */
export interface Container {
  readonly limit: number;
  used(): number;
}

/** What this thread's heap takes: in all, in the young generation, and in buffers. `size` and `limit` are the old generation's. */
export type Heap = Record<'used' | 'young' | 'external' | 'size' | 'limit', number>;

/** What subscribers see of one fetch. */
export interface Trace {
  readonly key: unknown;
  source: 'hot' | 'cold' | 'shared' | 'stale' | 'load' | 'none';
}

export interface Tracing {
  /** Whether anyone has subscribed. */
  isOn(): boolean;
  run<T>(key: unknown, fetch: (trace: Trace) => Promise<T>): Promise<T>;
}

/** What differs between Node and everywhere else. The import `#platform` resolves to one of the two. */
export interface Platform {
  /** CRC-32, continued from `seed`. */
  crc32(bytes: Uint8Array, seed: number): number;
  /** Short-lived bytes, not zeroed and perhaps part of a larger buffer. */
  temporary(length: number): Uint8Array;
  /** Bytes that are a whole buffer, not zeroed. */
  ownBytes(length: number): Uint8Array;
  /** Whether a binary is a small `Buffer`, which Node cuts from a slab that many others share. */
  isInSlab(binary: ArrayBuffer | ArrayBufferView): boolean;
  /** `target.set(source)` for two of the same length, of which either may be shared memory. */
  copy(target: Uint8Array, source: Uint8Array): void;
  /** Writes text as UTF-8, for which there must be room, and returns its length. */
  writeUtf8(bytes: Uint8Array, at: number, text: string): number;
  readUtf8(bytes: Uint8Array, start: number, end: number): string;
  /** A character for each byte, for up to a few thousand. */
  readLatin1(bytes: Uint8Array, start: number, end: number): string;
  /**
   * The keys of a long array or typed array that are not those of its elements, if they can be had without listing those.
   * A caller that `mayMiss` some gets a quick answer.
   */
  namedKeys(list: object, mayMiss: boolean): string[] | undefined;
  /** The container's memory limit, else the machine's memory, if known. */
  memoryLimit(): number | undefined;
  /** The process's resident memory, if it can be read. */
  rss(): number | undefined;
  container(): Container | undefined;
  isProxy(value: object): boolean;
  heap(): Heap | undefined;
  /** Collects the young generation now, if that can be done. */
  scavenge(): void;
  /** Collects all garbage before it returns. False if it cannot. */
  collect(): boolean;
  /** From now on, each reading of the heap stops the young generation if it would grow past this. */
  limitYoung(bytes: number): void;
  /** For a second, each full collection lets the old generation grow by this share before the next. 0 leaves it to V8. */
  allowGrowth(share: number): void;
  /** From now on, every object starts in the young generation, however long those made at its place have lived. */
  startYoung(): void;
  /** A full collection that `start` sets off also gives the heap's unused pages back. */
  shrinkingHeap(start: () => void): void;
  /** Calls `tick` until the result is called, and keeps no process alive. */
  every(ms: number, tick: () => void): () => void;
  cores(): number;
  /** Runs a script on a worker thread, or throws if that cannot be. `died` may be called more than once. */
  startHelper(program: string, data: object, hear: (message: unknown) => void, died: () => void): Helper;
  /** Lets the event loop turn, or with `ms` waits that long. */
  pause(ms?: number): Promise<void>;
  /** How many strips may be on the runtime's thread pool at once. Each queue of a cache works on as many values. */
  readonly threads: number;
  readonly tracing?: Tracing;
}

import type { SharedEntry, SharedKey } from '../../tiers/shared/contract.js';
import { type Answer, Flight, type Handover, type Write } from '../../tiers/store/index.js';
import type { FetchOptions } from './options.js';
import type { CacheParts } from './parts.js';
import type { Writing } from './writing.js';

/** Produces a key's value after a miss. `signal` aborts when everyone who waited for it has left. */
export type Loader<K, V> = (key: K, context: { signal: AbortSignal }) => V | PromiseLike<V>;

interface Request<K, T> {
  key: K;
  load: Loader<K, unknown> | undefined;
  options: FetchOptions;
  handover: Handover<T>;
}

/** A look in the shared tier, then a call of the loader. */
class Load extends Flight {
  readonly hasLoader: boolean;
  /** Whether the answer will be a loader's, rather than perhaps the shared tier's. */
  isFresh: boolean;

  constructor(hasLoader: boolean, isFresh: boolean) {
    super('load');
    this.hasLoader = hasLoader;
    this.isFresh = isFresh;
  }
}

/** `fetch`: the tiers in turn, then one load for all who wait. */
export class Loading<K> {
  readonly #parts: CacheParts<K>;
  readonly #writing: Writing<K>;

  constructor(parts: CacheParts<K>, writing: Writing<K>) {
    this.#parts = parts;
    this.#writing = writing;
  }

  async fetch<T>(request: Request<K, T>): Promise<T | undefined> {
    const parts = this.#parts;
    const { store } = parts;
    const { key, load, options, handover } = request;
    const { signal } = options;
    parts.checkKey(key);
    signal?.throwIfAborted();
    parts.shared?.catchUp?.();

    // An entry can go while it waits to be inflated, and another may have come in its place.
    const allowance = load ? parts.lifetimes.whileRevalidating : 0;
    while (!options.forceRefresh && store.has(key, allowance)) {
      const reading = store.useAsync(key, allowance, handover, signal);
      if (reading && allowance > 0) this.#revalidateIfStale(request);
      const answer = reading instanceof Promise ? await reading : reading;
      if (answer) return answer.result;
      signal?.throwIfAborted();
    }

    store.change('background', () => parts.missed(key));
    try {
      return (await this.#joinOrStart(request))?.result;
    } catch (error) {
      // To a caller with no loader, the failure of someone else's is a miss.
      if (!load && !signal?.aborted) return undefined;
      const stale = signal?.aborted ? undefined : await this.#readStale(request);
      if (!stale) throw error;
      parts.notifier.report(error, key);
      return stale.result;
    }
  }

  #loadOf(key: K): Load | undefined {
    return this.#parts.store.tickets.find(key, 'load') as Load | undefined;
  }

  #readStale<T>({ key, options, handover }: Request<K, T>): Answer<T> | Promise<Answer<T>> {
    const { store, lifetimes, counts } = this.#parts;
    if (lifetimes.ifError === 0 || !store.has(key, lifetimes.ifError)) return undefined;
    // The call becomes a hit after all.
    counts.misses--;
    return store.useAsync(key, lifetimes.ifError, handover, options.signal);
  }

  #revalidateIfStale(request: Request<K, unknown>): void {
    const { store, notifier } = this.#parts;
    if (store.has(request.key) || this.#loadOf(request.key)?.hasLoader) return;
    const flight = this.#open(request);
    // It has no waiter of its own, so that if it hangs, callers who join it and give up can abort it.
    flight.onUnheardFailure = (error) => notifier.report(error, request.key);
    this.#run(request, flight).catch((error) => flight.fail(error));
  }

  #joinOrStart<T>(request: Request<K, T>): Promise<Answer<T>> | undefined {
    const { key, load, options, handover } = request;
    options.signal?.throwIfAborted();
    const current = this.#loadOf(key);
    const suits = options.forceRefresh ? current?.isFresh : current?.hasLoader || !load;
    if (current && suits) return current.wait(handover.give, options.signal);
    if (!load && !this.#parts.sharedFor(key)) return undefined;
    const flight = this.#open(request);
    // Before the loader runs, which may answer or fail at once.
    const answer = flight.wait(handover.give, options.signal);
    this.#run(request, flight).catch((error) => flight.fail(error));
    return answer;
  }

  #open({ key, load, options }: Request<K, unknown>): Load {
    return this.#parts.store.tickets.issue(key, new Load(load !== undefined, options.forceRefresh === true));
  }

  async #run(request: Request<K, unknown>, flight: Load): Promise<void> {
    const { key, load, options } = request;
    const link = this.#parts.sharedFor(key);
    const purpose = options.forceRefresh ? 'refresh' : load ? 'load' : 'look';
    // An earlier write that reached the shared tier after the read would pass for a newer one.
    if (link && this.#parts.store.tickets.find(key, 'write')) await this.#writing.settled();
    const entry = link && (await link.read(key as SharedKey, purpose, flight.signal));
    try {
      await this.#finish(request, flight, entry);
    } finally {
      entry?.end?.();
    }
  }

  async #finish(request: Request<K, unknown>, flight: Load, entry: SharedEntry | undefined): Promise<void> {
    const { key, load, options } = request;
    const link = this.#parts.sharedFor(key);
    const found = entry?.blob && (await this.#inflateShared(request, entry));
    const write = found ?? (load && !flight.signal.aborted ? await this.#callLoader(request, load, flight) : undefined);
    if (!write) return flight.answer(undefined);
    write.isLoan = request.handover.isLoan;

    const sharing = link && !found && entry?.stamp ? { link, stamp: entry.stamp } : undefined;
    // With no stamp the refreshed value cannot be shared, but the one that it replaces must still go.
    if (options.forceRefresh && !sharing && !flight.isSuperseded) link?.delete(key as SharedKey);
    try {
      await this.#writing.commitAsync(write, sharing, flight);
      this.#parts.store.change('background', () => flight.answer(write.decoded));
    } finally {
      write.end();
    }
  }

  async #callLoader({ key, options }: Request<K, unknown>, load: Loader<K, unknown>, flight: Load): Promise<Write<K>> {
    const { store, counts } = this.#parts;
    flight.isFresh = true;
    counts.loads++;
    try {
      const start = performance.now();
      const loading = load(key, { signal: flight.signal });
      store.expectWrite(key);
      const write = this.#writing.start(key, await loading, options);
      write.loadMs = performance.now() - start;
      return write;
    } catch (error) {
      if (!flight.signal.aborted) counts.loadErrors++;
      throw error;
    }
  }

  async #inflateShared({ key, handover }: Request<K, unknown>, entry: SharedEntry): Promise<Write<K> | undefined> {
    const { store, lifetimes, counts, notifier } = this.#parts;
    const expiresAt = lifetimes.deadline(entry.ttl);
    try {
      const write = await store.startWriteOf(key, { bytes: entry.blob as Uint8Array }, handover.isLoan, expiresAt);
      counts.sharedHits++;
      return write;
    } catch (error) {
      notifier.report(error, key);
      return undefined;
    }
  }
}

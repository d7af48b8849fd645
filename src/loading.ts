import { NONE } from '../tiers/columns.js';
import { Held } from '../tiers/held.js';
import type { Core } from './core.js';
import { type Answer, Flight, type Take } from './flights.js';
import type { FetchOptions } from './options.js';
import { type Reading, show } from './reading.js';
import type { SharedKey } from './shared.js';
import type { Write, Writing } from './writing.js';

/** Produces a key's value after a miss. `signal` aborts when everyone who waited for it has left. */
export type Loader<K, V> = (key: K, context: { signal: AbortSignal }) => V | PromiseLike<V>;

interface Request<K> {
  key: K;
  load: Loader<K, unknown> | undefined;
  options: FetchOptions;
}

/** A look in the shared tier, then a call of the loader. */
class Load extends Flight {
  /** Whether the answer will be a loader's, rather than perhaps the shared tier's. */
  isFresh = false;
  hasLoader = false;
}

/** `fetch`: the tiers in turn, then one load for all who wait. */
export class Loading<K> {
  readonly #core: Core<K>;
  readonly #reading: Reading<K>;
  readonly #writing: Writing<K>;

  constructor(core: Core<K>, reading: Reading<K>, writing: Writing<K>) {
    this.#core = core;
    this.#reading = reading;
    this.#writing = writing;
  }

  async fetch<T>(request: Request<K>, take: Take<T>): Promise<T | undefined> {
    const core = this.#core;
    const { key, load, options } = request;
    const { signal } = options;
    core.begin();
    core.checkKey(key);
    signal?.throwIfAborted();

    // An entry can go while it waits to be inflated, and another may have come in its place.
    while (!options.forceRefresh) {
      const waiting = this.#reading.readWaiting(key, take, 'background');
      if (waiting) return waiting.result;
      const slot = core.find(key, load ? core.expiry.whileRevalidating : 0);
      if (slot === NONE) break;
      const isStale = !core.expiry.isWithin(core.store.entries.expiresAt(slot), 0);
      const reading = this.#reading.readAsync(slot, take, signal);
      if (isStale) this.#revalidate(request);
      const answer = reading instanceof Promise ? await reading : reading;
      if (answer) return answer.result;
      signal?.throwIfAborted();
    }

    core.counts.misses++;
    if (core.purge(key)) core.finish();
    try {
      return (await this.#join(request, take, signal))?.result;
    } catch (error) {
      // To a caller with no loader, the failure of someone else's is a miss.
      if (!load && !signal?.aborted) return undefined;
      const stale = signal?.aborted ? undefined : await this.#readStale(key, take, signal);
      if (!stale) throw error;
      core.notifier.report(error, key);
      return stale.result;
    }
  }

  #readStale<T>(key: K, take: Take<T>, signal: AbortSignal | undefined): Answer<T> | Promise<Answer<T>> {
    const { ifError } = this.#core.expiry;
    const slot = ifError > 0 ? this.#core.find(key, ifError) : NONE;
    if (slot === NONE) return undefined;
    // The call becomes a hit after all.
    this.#core.counts.misses--;
    return this.#reading.readAsync(slot, take, signal);
  }

  #revalidate(request: Request<K>): void {
    const core = this.#core;
    // A callback during the read may already have written the key.
    if ((core.loads.get(request.key) as Load | undefined)?.hasLoader || core.find(request.key) !== NONE) return;
    this.#start(request, (flight) => {
      // It has no waiter of its own, so that if it hangs, callers who join it and give up can abort it.
      flight.unheard = (error) => core.notifier.report(error, request.key);
    });
  }

  #join<T>(request: Request<K>, take: Take<T>, signal: AbortSignal | undefined): Promise<Answer<T>> | undefined {
    const { key, load, options } = request;
    signal?.throwIfAborted();
    const current = this.#core.loads.get(key) as Load | undefined;
    const suits = options.forceRefresh ? current?.isFresh : current?.hasLoader || !load;
    if (current && suits) return current.wait(take, signal);
    if (!load && !this.#core.sharedFor(key)) return undefined;
    return this.#start(request, (flight) => flight.wait(take, signal), take === show);
  }

  /** `attend` runs before the loader can, which may answer or fail at once. */
  #start<T>(request: Request<K>, attend: (flight: Load) => T, exact: boolean = false): T {
    const flight = this.#core.loads.open(request.key, (retire) => new Load(retire)) as Load;
    flight.hasLoader = request.load !== undefined;
    flight.isFresh = request.options.forceRefresh === true;
    const attended = attend(flight);
    this.#run(request, flight, exact).catch((error) => flight.fail(error));
    return attended;
  }

  async #run({ key, load, options }: Request<K>, flight: Load, exact: boolean): Promise<void> {
    const core = this.#core;
    const shared = core.sharedFor(key);
    const purpose = options.forceRefresh ? 'refresh' : load ? 'load' : 'look';
    // An earlier write that reached the shared tier after the read would pass for a newer one.
    if (shared && core.waiting.has(key)) await this.#writing.settled();
    const entry = shared && (await shared.read(key as SharedKey, purpose));
    let write = entry?.blob && (await this.#fromShared(key, entry.blob, entry.ttl, exact));
    if (!write) {
      if (!load || flight.signal.aborted) return flight.land(undefined);
      flight.isFresh = true;
      core.counts.loads++;
      try {
        const value = await load(key, { signal: flight.signal });
        const expiresAt = core.expiry.deadline(options.ttl);
        const held = new Held(core.store.codec.measure(value), options.transfer === true);
        write = { key, held, expiresAt, share: entry?.stamp && { stamp: entry.stamp } };
      } catch (error) {
        if (!flight.signal.aborted) core.counts.loadErrors++;
        throw error;
      }
    }
    const { held } = write;
    // With no stamp the refreshed value cannot be shared, but the one that it replaces must still go.
    if (purpose === 'refresh' && !write.share && !flight.superseded) shared?.delete(key as SharedKey);
    // A write that is still waiting began before this load, or it would have superseded it.
    await this.#writing.admit(
      write,
      flight,
      () => core.beatWaiting(key),
      () => flight.land(held),
    );
  }

  async #fromShared(key: K, blob: Uint8Array, ttl: number, exact: boolean): Promise<Write<K> | undefined> {
    const { store, expiry, counts, notifier } = this.#core;
    const expiresAt = expiry.deadline(ttl);
    const remote = { bytes: blob };
    try {
      const held = new Held(await store.codec.decodeAsync(remote, store.allocator(exact)), true);
      counts.sharedHits++;
      return { key, held, expiresAt, remote };
    } catch (error) {
      notifier.report(error, key);
      return undefined;
    }
  }
}

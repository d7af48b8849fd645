import { platform } from '#platform';
import type { Trace } from '../../tiers/platform/platform.js';
import { Semaphore } from '../../tiers/platform/semaphore.js';
import type { SharedEntry, SharedKey } from '../../tiers/shared/contract.js';
import type { Answer, Handover, Write } from '../../tiers/store/index.js';
import { NO_TAGS } from '../input/tags.js';
import { unseal } from './envelope.js';
import { Load, type Loader } from './load.js';
import type { FetchSettings } from './options.js';
import type { CacheParts } from './parts.js';
import { startTimeout } from './timeout.js';
import type { Sharing, Writing } from './writing.js';

interface Request<K, T> {
  key: K;
  load: Loader<K, unknown> | undefined;
  options: FetchSettings<K>;
  handover: Handover<T>;
  trace: Trace | undefined;
  /** Whether a crop has counted its miss already. */
  followsCrop: boolean;
  /** Whether its own loader has been called, and the load that it last waited for. */
  hasLoaded: boolean;
  joined: Load | undefined;
}

/** An expiry that is cut by less is put down to clocks and rounding, and stays as it is in the shared tier. */
const LEEWAY_MS = 50;
const TOO_LATE = Symbol('too late');

/** `fetch`: the tiers in turn, then one load for all who wait. */
export class Loading<K> {
  readonly #parts: CacheParts<K>;
  readonly #writing: Writing<K>;
  /** Bounds the values from the shared tier that have been inflated and are not charged yet. */
  readonly #semaphore = new Semaphore(platform.threads);
  /** The loads that have returned, whose mean time is what a hit in the shared tier is taken to save. */
  readonly #loaded = { count: 0, ms: 0 };

  constructor(parts: CacheParts<K>, writing: Writing<K>) {
    this.#parts = parts;
    this.#writing = writing;
  }

  async fetch<T>(request: Request<K, T>): Promise<T | undefined> {
    const parts = this.#parts;
    const { store } = parts;
    const { key, load, options, handover, trace } = request;
    const { signal } = options;
    parts.checkKey(key);
    signal?.throwIfAborted();

    // An entry can go while it waits to be inflated, and another may have come in its place.
    const allowance = load ? parts.lifetimes.whileRevalidating : 0;
    while (!options.forceRefresh && store.has(key, allowance)) {
      const source = trace && (store.info(key)?.tier ?? 'stale');
      const reading = store.useAsync(key, allowance, handover, signal);
      if (reading && allowance > 0) this.#revalidateIfStale(request);
      const answer = reading instanceof Promise ? await reading : reading;
      if (answer && source) trace.source = source;
      if (answer) return answer.result;
      signal?.throwIfAborted();
    }

    request.followsCrop = parts.missedCrop !== undefined && parts.missedCrop.key === key;
    if (request.followsCrop) parts.missedCrop = undefined;
    else parts.counts.misses++;
    store.change('background', () => store.purge(key));
    try {
      // With a loader there is no answer only if the load that was joined is given up, or brings a deleted tag.
      let answer: Answer<T>;
      do answer = await this.#joinOrStart(request);
      while (load && !answer);
      if (answer) this.#noteAnswer(request, request.joined as Load);
      else if (!request.followsCrop) store.noteMiss(key);
      return answer?.result;
    } catch (error) {
      // To a caller with no loader, the failure of someone else's is a miss.
      if (!load && !signal?.aborted) return undefined;
      const stale = signal?.aborted ? undefined : await this.#readStale(request);
      if (!stale) throw error;
      parts.notifier.report(error, key);
      if (request.hasLoaded) parts.extra.hits--;
      if (trace) trace.source = 'stale';
      return stale.result;
    }
  }

  #noteAnswer({ trace, hasLoaded }: Request<K, unknown>, { source, loadMs }: Load): void {
    const { extra } = this.#parts;
    if (trace) trace.source = source;
    if (hasLoaded) return;
    extra.hits++;
    extra.savedMs += loadMs;
  }

  #loadOf(key: K): Load | undefined {
    return this.#parts.store.tickets.find(key, 'load') as Load | undefined;
  }

  #readStale<T>({ key, options, handover, hasLoaded }: Request<K, T>): Answer<T> | Promise<Answer<T>> {
    const { store, lifetimes, counts, extra } = this.#parts;
    if (lifetimes.ifError === 0 || !store.has(key, lifetimes.ifError)) return undefined;
    // The call becomes a hit after all.
    counts.misses--;
    if (hasLoaded) extra.savedMs -= store.loadMsOf(key);
    return store.useAsync(key, lifetimes.ifError, handover, options.signal);
  }

  #revalidateIfStale(request: Request<K, unknown>): void {
    const { store, notifier, lifetimes } = this.#parts;
    if (store.has(request.key) || this.#loadOf(request.key)?.hasLoader) return;
    this.#parts.extra.savedMs -= store.loadMsOf(request.key);
    const flight = this.#open(request);
    flight.dueAt = store.expiresAt(request.key) + lifetimes.whileRevalidating;
    // It has no waiter of its own, so that if it hangs, callers who join it and give up can abort it.
    flight.onUnheardFailure = (error) => notifier.report(error, request.key);
    this.#run(request, flight).catch((error) => flight.fail(error));
  }

  #joinOrStart<T>(request: Request<K, T>): Promise<Answer<T>> | undefined {
    const { key, load, options, handover } = request;
    options.signal?.throwIfAborted();
    const overdue = this.#loadOf(key);
    if (overdue && this.#parts.lifetimes.remaining(overdue.dueAt) <= 0) {
      overdue.abandon(new DOMException('the refresh outlasted staleWhileRevalidate', 'TimeoutError'));
    } else if (options.forceRefresh && overdue && overdue.dueAt !== Infinity && !overdue.isInLoader) {
      // Nobody else would end it, if it hangs.
      overdue.abandon(new DOMException('a forced refresh has taken its place', 'AbortError'));
    }
    const current = this.#loadOf(key);
    if (current?.isInLoader) {
      if (load) throw new Error('a loader cannot fetch its own key with a loader: it would wait for itself');
      return undefined;
    }
    const suits = options.forceRefresh ? current?.isFresh : current?.hasLoader || !load;
    if (current && suits) {
      request.joined = current;
      const isLate = current.since < this.#parts.store.tickets.deletedTags.now;
      const answer = isLate ? this.#joinLate(request, current) : this.#join(request, current);
      // Callers that come and go would otherwise keep a loader that hangs alive for ever.
      if (load && current.starter?.aborted) {
        current.starter = options.signal;
        // It may also leave by its `loadTimeout`.
        answer.catch(() => options.signal?.aborted || Object.assign(current, { starter: { aborted: true } }));
        const isCalled = current.callAgain(key, load);
        if (isCalled) this.#parts.counts.loads++;
        request.hasLoaded ||= isCalled;
      }
      return answer;
    }
    if (!load && !this.#parts.sharedFor(key)) return undefined;
    const flight = this.#open(request);
    flight.starter = options.signal;
    request.joined = flight;
    // Before the loader runs, which may answer or fail at once.
    const answer = flight.wait(handover.give, options.signal);
    this.#run(request, flight).catch((error) => flight.fail(error));
    return answer;
  }

  /** A `loadTimeout` of the call's own ends its wait, and leaves the load to those who started it. */
  #join<T>({ options, handover }: Request<K, T>, flight: Load): Promise<Answer<T>> {
    const { signal, loadTimeout = Infinity } = options;
    if (loadTimeout === Infinity) return flight.wait(handover.give, signal);
    const timeout = new AbortController();
    const stop = startTimeout(loadTimeout, true, (error) => timeout.abort(error));
    return flight.wait(handover.give, signal, timeout.signal).finally(stop);
  }

  /** A tag has been deleted since the load began. If its value turns out to have that tag, it is too old for this call. */
  async #joinLate<T>(request: Request<K, T>, flight: Load): Promise<Answer<T>> {
    const { isLoan, give } = request.handover;
    const joinedAt = this.#parts.store.tickets.deletedTags.now;
    const handover: Handover<T | typeof TOO_LATE> = {
      isLoan,
      give: (decoded) => (flight.hasDeletedTag && flight.since < joinedAt ? TOO_LATE : give(decoded)),
    };
    const answer = await this.#join({ ...request, handover }, flight);
    return answer?.result === TOO_LATE ? undefined : (answer as Answer<T>);
  }

  #open({ key, load, options }: Request<K, unknown>): Load {
    return this.#parts.store.tickets.issue(key, new Load(load !== undefined, options.forceRefresh === true));
  }

  async #run(request: Request<K, unknown>, flight: Load): Promise<void> {
    const { key, load, options } = request;
    const link = this.#parts.sharedFor(key);
    const purpose = options.forceRefresh ? 'refresh' : load ? 'load' : 'look';
    // An earlier write that reached the shared tier after the read would pass for a newer one.
    const { tickets } = this.#parts.store;
    if (link && (tickets.find(key, 'write') ?? tickets.find(key, 'share'))) await this.#parts.settled();
    const start = performance.now();
    const entry = link && (await link.read(key as SharedKey, purpose, flight));
    try {
      if (entry?.blob) {
        const expiresAt = this.#parts.lifetimes.after(entry.ttl);
        if (await this.#semaphore.run(() => this.#takeShared(request, flight, entry, expiresAt, start))) return;
        // Now, since the loader may need reads of its own.
        entry.end?.();
      }
      if (!load || flight.isAbandoned) return flight.answer(undefined);
      const write = await this.#callLoader(request, load, flight);
      const sharing = link && !write.isUncached && entry?.stamp ? { link, stamp: entry.stamp } : undefined;
      // With no stamp the refreshed value cannot be shared, but the one that it replaces must still go.
      if (options.forceRefresh && !sharing && !flight.isSuperseded) this.#parts.unshare(key, false);
      await this.#finish(request, flight, write, sharing, start);
    } finally {
      entry?.end?.();
    }
  }

  async #finish(
    request: Request<K, unknown>,
    flight: Load,
    write: Write<K>,
    sharing: Sharing | undefined,
    start: number,
  ): Promise<void> {
    write.missMs = this.#parts.store.tickets.shareOf(performance.now() - start);
    write.loadMs = flight.loadMs;
    write.isLoan = request.handover.isLoan;
    try {
      const later = sharing && !request.options.forceRefresh && this.#writing.mayShareLater(write, sharing) && sharing;
      if (later) write.exchange = 'sent';
      const isKept = await this.#writing.commitAsync(write, later ? undefined : sharing, flight);
      const shared = later && isKept && this.#writing.shareLater(write, later);
      this.#parts.store.change('background', () => flight.answer(write.decoded));
      if (shared) await shared;
    } finally {
      write.end();
    }
  }

  async #callLoader(request: Request<K, unknown>, load: Loader<K, unknown>, flight: Load): Promise<Write<K>> {
    const [{ store, counts, lifetimes, lull }, { key, options }] = [this.#parts, request];
    flight.since = store.tickets.deletedTags.now;
    flight.source = 'load';
    request.hasLoaded = true;
    counts.loads++;
    if (flight.dueAt !== Infinity) this.#parts.extra.hits--;
    else if (!options.forceRefresh && !request.followsCrop) store.noteMiss(key);
    try {
      const start = performance.now();
      const loading = flight.call(key, load, options.loadTimeout ?? lifetimes.loadTimeout);
      store.expectWrite(key);
      lull.begin();
      const value = await loading;
      flight.loadMs = performance.now() - start;
      this.#loaded.count++;
      this.#loaded.ms += flight.loadMs;
      const write = this.#writing.long.run(flight, this.#writing.starting(key, value, options));
      return write instanceof Promise ? await write : write;
    } catch (error) {
      if (!flight.isAbandoned) counts.loadErrors++;
      throw error;
    }
  }

  /** Answers with the shared tier's blob. False if that cannot be read, or is of another version. */
  async #takeShared(
    request: Request<K, unknown>,
    flight: Load,
    entry: SharedEntry,
    expiresAt: number,
    start: number,
  ): Promise<boolean> {
    const { store, counts, notifier, lifetimes, shared } = this.#parts;
    const { key, handover } = request;
    let write: Write<K> | undefined;
    try {
      const { blob, version, hasOwnTtl } = unseal(entry.blob as Uint8Array);
      if (version !== this.#parts.version) return false;
      write = await store.startWriteOf(key, { bytes: blob }, handover.isLoan, expiresAt);
      const { value } = write.decoded;
      write.hasOwnTtl = hasOwnTtl;
      if (!hasOwnTtl) write.expiresAt = lifetimes.shortened(key, () => value, expiresAt);
    } catch (error) {
      notifier.report(error, key);
      write?.end();
      return false;
    }
    const isShortened = write.expiresAt < expiresAt - LEEWAY_MS;
    if (isShortened && lifetimes.remaining(write.expiresAt) <= 0) {
      write.end();
      return false;
    }
    counts.sharedHits++;
    flight.loadMs = this.#loaded.ms / Math.max(1, this.#loaded.count);
    write.tags = entry.tags ?? NO_TAGS;
    // It is written back, or the next read would find it as young as this one did.
    const sharing = isShortened && shared && entry.stamp ? { link: shared, stamp: entry.stamp } : undefined;
    await this.#finish(request, flight, write, sharing, start);
    return true;
  }
}

import { platform } from '#platform';
import { INLINE_BYTES } from '../tiers/codec/codec.js';
import { NONE } from '../tiers/columns.js';
import { Held } from '../tiers/held.js';
import type { Pace } from '../tiers/store.js';
import { Turnstile } from '../tiers/turnstile.js';
import type { Core } from './core.js';
import { type Answer, Flight, type Take } from './flights.js';

/** For a caller with no lease. Such a value is never recycled, so its buffers are of exactly its size. */
export const show: Take<unknown> = (held) => held.show();

/** Reads from the hot tier, then the cold one. */
export class Reading<K> {
  readonly #core: Core<K>;
  /** Bounds how many values are being inflated, and so the memory that they take before they are charged. */
  readonly #turnstile = new Turnstile(platform.threads);

  constructor(core: Core<K>) {
    this.#core = core;
  }

  /** A use of the key: it counts as a hit or a miss, and promotes. */
  read<T>(key: K, take: Take<T>): Answer<T> {
    const core = this.#core;
    core.begin();
    const slot = core.find(key);
    const answer = slot === NONE ? this.readWaiting(key, take, 'inline') : this.#readSlot(slot, take, 'inline');
    if (answer) return answer;
    core.counts.misses++;
    if (core.purge(key)) core.finish();
    return undefined;
  }

  /** A look at the key that changes nothing, unless its blob turns out to be damaged. */
  peek(key: K): Answer<unknown> {
    const core = this.#core;
    const { store } = core;
    core.begin();
    const slot = core.find(key);
    const held = slot === NONE ? core.findWaiting(key) : (store.entries.held[slot] ?? store.decode(slot, true));
    if (held) return { result: held.show() };
    if (slot !== NONE) core.finish();
    return undefined;
  }

  readWaiting<T>(key: K, take: Take<T>, pace: Pace): Answer<T> {
    const held = this.#core.findWaiting(key);
    if (!held) return undefined;
    const result = take(held);
    this.#core.counts.hotHits++;
    this.#core.finish(NONE, pace);
    return { result };
  }

  /** Reads the entry in `slot`, inflating it off the event loop if it is large. A miss means that it has gone. */
  readAsync<T>(slot: number, take: Take<T>, signal: AbortSignal | undefined): Answer<T> | Promise<Answer<T>> {
    const { store, inflations, counts } = this.#core;
    const { entries } = store;
    if (entries.held[slot] || entries.decodedBytes(slot) < INLINE_BYTES)
      return this.#readSlot(slot, take, 'background');

    const key = entries.keys[slot];
    const joined = inflations.get(key);
    const flight = joined ?? inflations.open(key, (retire) => new Flight(retire));
    const answer = flight.wait((held) => {
      counts.coldHits++;
      return take(held);
    }, signal);
    if (!joined)
      this.#turnstile.run(() => this.#inflate(key, flight, take === show)).catch((error) => flight.fail(error));
    return answer;
  }

  #readSlot<T>(slot: number, take: Take<T>, pace: Pace): Answer<T> {
    const core = this.#core;
    const { store, counts } = core;
    const hot = store.entries.held[slot];
    if (hot) {
      counts.hotHits++;
      store.touch(slot);
      const result = take(hot);
      // A user's policy may have failed.
      core.notifier.deliver();
      return { result };
    }

    const held = store.decode(slot, take === show);
    if (!held) {
      core.finish(NONE, pace);
      return undefined;
    }
    counts.coldHits++;
    store.promote(slot, held);
    const result = take(held);
    held.letGo(store.pool);
    core.finish(slot, pace);
    return { result };
  }

  async #inflate(key: K, flight: Flight, exact: boolean): Promise<void> {
    const core = this.#core;
    const { store } = core;
    // Any removal of the key supersedes the flight, so until then its entry is there with the same blob.
    if (flight.superseded) return flight.land(undefined);
    let held: Held;
    try {
      held = new Held(await store.cold.decodeAsync(store.find(key), store.allocator(exact)), true);
    } catch (error) {
      if (flight.superseded) core.notifier.failed(error, key);
      else store.drop(store.find(key), error);
      flight.land(undefined);
      return core.finish(NONE, 'background');
    }

    while (store.demotions.isFull && !flight.superseded) await store.demotions.progress();
    const slot = flight.superseded ? NONE : store.find(key);
    // A synchronous read may have promoted the entry meanwhile.
    const promoted = store.entries.held[slot];
    if (promoted) store.touch(slot);
    else if (slot !== NONE) store.promote(slot, held);
    flight.land(promoted ?? held);
    held.letGo(store.pool);
    core.finish(slot, 'background');
  }
}

import type { Held } from '../tiers/held.js';

/** Turns a held value into what one caller gets: the value itself, or a lease of it. */
export type Take<T> = (held: Held) => T;

/** A caller's result, boxed because `undefined` is a value too. Unboxed `undefined` is a miss. */
export type Answer<T> = { result: T } | undefined;

interface Waiter {
  answer(held: Held | undefined): void;
  fail(error: unknown): void;
}

const watching = new WeakMap<AbortSignal, Set<() => void>>();

/** One listener serves all of a signal's calls, since Node warns of a leak past ten. Returns how to stop. */
function onAbort(signal: AbortSignal, callback: () => void): () => void {
  const callbacks = watching.get(signal) ?? new Set();
  if (callbacks.size === 0) signal.addEventListener('abort', tellWatchers);
  watching.set(signal, callbacks.add(callback));
  return () => {
    callbacks.delete(callback);
    if (callbacks.size === 0) signal.removeEventListener('abort', tellWatchers);
  };
}

function tellWatchers(this: AbortSignal): void {
  for (const callback of watching.get(this) ?? []) callback();
}

/** One piece of asynchronous work for a key, and all who wait for it. */
export class Flight {
  /** A later change to the key has beaten it, or nobody waits any more: its result must not be stored. */
  superseded = false;
  /** Hears of a failure that no waiter is there for. */
  unheard: ((error: unknown) => void) | undefined;
  readonly #waiters = new Set<Waiter>();
  readonly #controller = new AbortController();
  readonly #retire: () => void;

  /** `retire` stops anyone else from joining. */
  constructor(retire: () => void) {
    this.#retire = retire;
  }

  /** Aborted when the last waiter has left. */
  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  wait<T>(take: Take<T>, signal: AbortSignal | undefined): Promise<Answer<T>> {
    return new Promise((resolve, reject) => {
      const leave = (): void => {
        this.#waiters.delete(waiter);
        waiter.fail(signal?.reason);
        if (this.#waiters.size > 0) return;
        this.supersede();
        this.#controller.abort(signal?.reason);
      };
      const waiter: Waiter = {
        answer(held) {
          stopWatching?.();
          resolve(held && { result: take(held) });
        },
        fail(error) {
          stopWatching?.();
          reject(error);
        },
      };
      this.#waiters.add(waiter);
      const stopWatching = signal && onAbort(signal, leave);
    });
  }

  supersede(): void {
    this.superseded = true;
    this.#retire();
  }

  /** Answers every waiter within this call, so that each has its lease before anything can recycle the value. */
  land(held: Held | undefined): void {
    for (const waiter of this.#finish()) waiter.answer(held);
  }

  fail(error: unknown): void {
    const waiters = this.#finish();
    for (const waiter of waiters) waiter.fail(error);
    if (waiters.length === 0 && !this.signal.aborted) this.unheard?.(error);
  }

  #finish(): Waiter[] {
    const waiters = [...this.#waiters];
    this.#waiters.clear();
    this.#retire();
    return waiters;
  }
}

/** The flights under way, by key. They are kept apart from entries, so nothing can evict one. */
export class Flights<K, F extends Flight> {
  readonly #current = new Map<K, F>();

  get(key: K): F | undefined {
    return this.#current.get(key);
  }

  open(key: K, create: (retire: () => void) => F): F {
    this.supersede(key);
    const flight: F = create(() => {
      if (this.#current.get(key) === flight) this.#current.delete(key);
    });
    this.#current.set(key, flight);
    return flight;
  }

  supersede(key: K): void {
    if (this.#current.size > 0) this.#current.get(key)?.supersede();
  }

  supersedeAll(): void {
    for (const flight of this.#current.values()) flight.supersede();
  }
}

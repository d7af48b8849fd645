import type { Decoded } from '../hot/decoded.js';
import { Ticket } from './tickets.js';

/** How a caller gets a value: as it is, or on a lease. */
export interface Handover<T> {
  /** Whether the value's buffers will come back, and so may be pooled ones that are a little too long. */
  readonly isLoan: boolean;
  give(decoded: Decoded): T;
}

export const FOR_KEEPS: Handover<unknown> = { isLoan: false, give: (decoded) => decoded.giveAway() };

/** A caller's result, boxed because `undefined` is a value too. Unboxed `undefined` is a miss. */
export type Answer<T> = { result: T } | undefined;

/** Gets a flight's value, a miss, or with `isFailure` its error. */
type Waiter = (result: unknown, isFailure: boolean) => void;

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

/** An inflation or a load, and all who wait for it. Superseded, it still answers them. */
export class Flight extends Ticket {
  /** Hears of a failure that no waiter is there for. */
  onUnheardFailure: ((error: unknown) => void) | undefined;
  /** Whether it was aborted because nobody wants its result any more. */
  isAbandoned = false;
  readonly #waiters = new Set<Waiter>();
  /** Made on demand: it costs more than all the rest of a flight. */
  #controller: AbortController | undefined;

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    return this.#controller.signal;
  }

  /** When the last waiter leaves, by one of its `signals`, the flight is abandoned. */
  wait<T>(give: Handover<T>['give'], ...signals: (AbortSignal | undefined)[]): Promise<Answer<T>> {
    return new Promise((resolve, reject) => {
      const leave = (reason: unknown): void => {
        this.#waiters.delete(waiter);
        waiter(reason, true);
        if (this.#waiters.size === 0) this.abandon(reason);
      };
      // No object literal: V8 may learn to make those in its old generation, where they would keep the value alive.
      const waiter: Waiter = (result, isFailure) => {
        for (const stop of stops) stop?.();
        if (isFailure) reject(result);
        else resolve(result === undefined ? undefined : { result: give(result as Decoded) });
      };
      this.#waiters.add(waiter);
      const stops = signals.map((signal) => signal && onAbort(signal, () => leave(signal.reason)));
    });
  }

  /** Supersedes the flight, and aborts its signal. */
  abort(reason: unknown): void {
    this.supersede();
    this.#controller ??= new AbortController();
    this.#controller.abort(reason);
  }

  /** Any who still wait get a miss. */
  abandon(reason: unknown): void {
    this.isAbandoned = true;
    this.answer(undefined);
    this.abort(reason);
  }

  /** Answers every waiter within this call, so that each has its lease before anything can recycle the value. */
  answer(decoded: Decoded | undefined): void {
    for (const waiter of this.#takeWaiters()) waiter(decoded, false);
  }

  fail(error: unknown): void {
    const waiters = this.#takeWaiters();
    for (const waiter of waiters) waiter(error, true);
    if (waiters.length === 0 && !this.isAbandoned) this.onUnheardFailure?.(error);
  }

  #takeWaiters(): Waiter[] {
    const waiters = [...this.#waiters];
    this.#waiters.clear();
    this.retire();
    return waiters;
  }
}

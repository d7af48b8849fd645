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

interface Waiter {
  answer(decoded: Decoded | undefined): void;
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

/** An inflation or a load, and all who wait for it. Superseded, it still answers them. */
export class Flight extends Ticket {
  /** Hears of a failure that no waiter is there for. */
  onUnheardFailure: ((error: unknown) => void) | undefined;
  readonly #waiters = new Set<Waiter>();
  readonly #controller = new AbortController();

  /** Aborted when the last waiter has left, which also supersedes the flight. */
  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  wait<T>(give: Handover<T>['give'], signal: AbortSignal | undefined): Promise<Answer<T>> {
    return new Promise((resolve, reject) => {
      const leave = (): void => {
        this.#waiters.delete(waiter);
        waiter.fail(signal?.reason);
        if (this.#waiters.size > 0) return;
        this.supersede();
        this.#controller.abort(signal?.reason);
      };
      const waiter: Waiter = {
        answer(decoded) {
          stopWatching?.();
          resolve(decoded && { result: give(decoded) });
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

  /** Answers every waiter within this call, so that each has its lease before anything can recycle the value. */
  answer(decoded: Decoded | undefined): void {
    for (const waiter of this.#takeWaiters()) waiter.answer(decoded);
  }

  fail(error: unknown): void {
    const waiters = this.#takeWaiters();
    for (const waiter of waiters) waiter.fail(error);
    if (waiters.length === 0 && !this.signal.aborted) this.onUnheardFailure?.(error);
  }

  #takeWaiters(): Waiter[] {
    const waiters = [...this.#waiters];
    this.#waiters.clear();
    this.retire();
    return waiters;
  }
}

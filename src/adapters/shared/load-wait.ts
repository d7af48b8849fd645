import type { Abortable, SharedEntry, SharedKey } from '../../../tiers/shared/contract.js';
import * as is from '../../input/check.js';

export const checkLoadWait: is.Check = is.check(
  'a number of milliseconds, 0 or more and below 2^31',
  (ms) => typeof ms === 'number' && ms >= 0 && ms < 2 ** 31,
);

/**
 * Reads a key. On a miss it holds the key's claim, which has others wait. But if someone else has held the claim for
 * fewer milliseconds than `patience`, it gives the rest of that time instead.
 */
export type Ask = (patience: number) => Promise<SharedEntry | number | undefined>;

/** Callbacks by key. Each runs once: when its key is called, when its signal aborts, or by the result of `add`. */
class Callbacks {
  readonly byKey = new Map<SharedKey, Set<() => void>>();

  add(key: SharedKey, signal: AbortSignal, callback: () => void): () => void {
    const callbacks = this.byKey.get(key) ?? new Set();
    const run = (): void => {
      if (!callbacks.delete(run)) return;
      if (callbacks.size === 0) this.byKey.delete(key);
      signal.removeEventListener('abort', run);
      callback();
    };
    this.byKey.set(key, callbacks.add(run));
    signal.addEventListener('abort', run);
    return run;
  }

  call(key: SharedKey): void {
    for (const run of this.byKey.get(key) ?? []) run();
  }

  callAll(): void {
    for (const key of this.byKey.keys()) this.call(key);
  }
}

/** One load for all threads or processes. Only those who wait keep time, so a loader that dies has nothing to undo. */
export class LoadWait {
  readonly #ms: number;
  readonly #sleepers = new Callbacks();
  readonly #waiters = new Callbacks();
  readonly #holds = new Callbacks();
  #isClosed = false;

  constructor(ms: number) {
    this.#ms = ms;
  }

  /** Asks until there is a value or the load is ours. `release` runs once that load has ended or been given up. */
  async read(
    key: SharedKey,
    fetch: Abortable,
    ask: Ask,
    release: (stamp: Uint8Array) => void,
  ): Promise<SharedEntry | undefined> {
    if (this.#isClosed) return undefined;
    const deadline = performance.now() + this.#ms;
    // A hit needs no signal and no callbacks, which cost more than it does.
    let answer = await ask(this.#patienceFor(key, deadline));
    if (typeof answer === 'number') answer = await this.#wait(key, fetch.signal, ask, deadline);
    const stamp = answer?.blob ? undefined : answer?.stamp;
    if (!answer || !stamp) return answer;
    const end = this.#holds.add(key, fetch.signal, () => release(stamp));
    // Given up during the read, so the signal will not say so again.
    if (fetch.signal.aborted) end();
    return { ttl: answer.ttl, stamp, end };
  }

  /** A load has stored nothing. The next may not either, so those who waited for it load side by side. */
  release(key: SharedKey | undefined): void {
    for (const each of key === undefined ? [...this.#waiters.byKey.keys()] : [key]) {
      this.#waiters.call(each);
      this.wake(each);
    }
  }

  /** The key has changed, so it is worth asking again. */
  wake(key: SharedKey): void {
    this.#sleepers.call(key);
  }

  wakeAll(): void {
    this.#sleepers.callAll();
  }

  /** Ends every wait and releases every claim. */
  close(): void {
    this.#isClosed = true;
    this.wakeAll();
    this.#holds.callAll();
  }

  /** If this cache is loading the key already, it has chosen not to join that load. */
  #patienceFor(key: SharedKey, deadline: number): number {
    return performance.now() < deadline && !this.#holds.byKey.has(key) ? this.#ms : 0;
  }

  async #wait(key: SharedKey, signal: AbortSignal, ask: Ask, until: number): Promise<SharedEntry | undefined> {
    let deadline = until;
    const stopWaiting = this.#waiters.add(key, signal, () => {
      deadline = 0;
    });
    try {
      while (!signal.aborted && !this.#isClosed) {
        const answer = await this.#askAndSleep(key, signal, () => ask(this.#patienceFor(key, deadline)), deadline);
        if (typeof answer !== 'number') return answer;
      }
      return undefined;
    } finally {
      stopWaiting();
    }
  }

  async #askAndSleep(
    key: SharedKey,
    signal: AbortSignal,
    ask: () => ReturnType<Ask>,
    deadline: number,
  ): ReturnType<Ask> {
    let wake = (): void => {};
    let timer: ReturnType<typeof setTimeout> | undefined;
    // Before asking, since word of the load's end can overtake the answer.
    const woken = new Promise<void>((resolve) => {
      wake = this.#sleepers.add(key, signal, resolve);
    });
    try {
      const answer = await ask();
      if (typeof answer !== 'number') return answer;
      timer = setTimeout(wake, Math.max(0, Math.min(answer, deadline - performance.now())));
      await woken;
      return answer;
    } finally {
      clearTimeout(timer);
      wake();
    }
  }
}

import type { Abortable, SharedEntry, SharedKey, Stamp } from '../../../tiers/shared/contract.js';
import { KeyMap } from '../../../tiers/table/key-map.js';
import * as is from '../../input/check.js';

export const checkLoadWait: is.Check = is.timeCheck(', 0 or more and below 2^31', (ms) => ms >= 0 && ms < 2 ** 31);

/**
 * Reads a key. On a miss it holds the key's claim, which has others wait. But if someone else has held the claim for
 * fewer milliseconds than `patience`, it gives the rest of that time instead.
 */
export type Ask = (patience: number) => Promise<SharedEntry | number | undefined>;

/** A fetch that is asking for a key, or waiting for another's load of it. */
interface Waiter {
  deadline: number;
  /** Whether the key has changed since it last asked. Word of a load's end can overtake the answer. */
  isWoken: boolean;
  wake?: () => void;
}

function addTo<T>(sets: KeyMap<SharedKey, Set<T>>, key: SharedKey, item: T): () => boolean {
  const set = sets.get(key) ?? new Set();
  sets.set(key, set.add(item));
  return () => set.delete(item) && (set.size > 0 || sets.delete(key));
}

/** One load for all threads or processes. Only those who wait keep time, so a loader that dies has nothing to undo. */
export class LoadWait {
  readonly #ms: number;
  readonly #waiters = new KeyMap<SharedKey, Set<Waiter>>();
  /** What ends each load of this cache that holds a claim. */
  readonly #holds = new KeyMap<SharedKey, Set<() => void>>();
  #isClosed = false;

  constructor(ms: number) {
    this.#ms = ms;
  }

  /** Asks until there is a value or the load is ours. `release` runs once that load has ended or been given up. */
  async read(
    key: SharedKey,
    fetch: Abortable,
    ask: Ask,
    release: (stamp: Stamp) => void,
  ): Promise<SharedEntry | undefined> {
    const waiter: Waiter = { deadline: performance.now() + this.#ms, isWoken: false };
    const stopWaiting = addTo(this.#waiters, key, waiter);
    try {
      while (!fetch.isAbandoned && !this.#isClosed) {
        // If this cache is loading the key already, it has chosen not to join that load.
        const mayWait = performance.now() < waiter.deadline && !this.#holds.has(key);
        waiter.isWoken = false;
        const answer = await ask(mayWait ? this.#ms : 0);
        // A hit needs no signal, which costs more than it does.
        if (typeof answer === 'number') await this.#sleep(waiter, answer, fetch.signal);
        else if (!answer?.stamp || answer.blob) return answer;
        else return { ttl: answer.ttl, stamp: answer.stamp, end: this.#hold(key, answer.stamp, fetch.signal, release) };
      }
      return undefined;
    } finally {
      stopWaiting();
    }
  }

  /** A load has stored nothing. The next may not either, so those who waited for it load side by side. */
  release(key: SharedKey | undefined): void {
    for (const waiter of this.#waitersOf(key)) waiter.deadline = 0;
    this.wake(key);
  }

  /** The key has changed, or with none any may have, so it is worth asking again. */
  wake(key?: SharedKey): void {
    for (const waiter of this.#waitersOf(key)) {
      waiter.isWoken = true;
      waiter.wake?.();
    }
  }

  /** Ends every wait and releases every claim. */
  close(): void {
    this.#isClosed = true;
    this.wake();
    for (const ends of this.#holds.values()) for (const end of ends) end();
  }

  #waitersOf(key: SharedKey | undefined): Iterable<Waiter> {
    return key === undefined ? [...this.#waiters.values()].flatMap((set) => [...set]) : (this.#waiters.get(key) ?? []);
  }

  async #sleep(waiter: Waiter, ms: number, signal: AbortSignal): Promise<void> {
    if (waiter.isWoken || signal.aborted) return;
    await new Promise<void>((resolve) => {
      const wake = (): void => {
        clearTimeout(timer);
        signal.removeEventListener('abort', wake);
        resolve();
      };
      const timer = setTimeout(wake, Math.max(0, Math.min(ms, waiter.deadline - performance.now())));
      signal.addEventListener('abort', wake);
      waiter.wake = wake;
    });
  }

  #hold(key: SharedKey, stamp: Stamp, signal: AbortSignal, release: (stamp: Stamp) => void): () => void {
    const end = (): void => {
      if (!forget()) return;
      signal.removeEventListener('abort', end);
      release(stamp);
    };
    const forget = addTo(this.#holds, key, end);
    signal.addEventListener('abort', end);
    // Given up during the read, so the signal will not say so again.
    if (signal.aborted) end();
    return end;
  }
}

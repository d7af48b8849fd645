import { Flight } from '../../tiers/store/index.js';
import { startTimeout } from './timeout.js';

/** Produces a key's value after a miss. `signal` aborts when everyone who waited for it has left, or at `loadTimeout`. */
export type Loader<K, V> = (key: K, context: { signal: AbortSignal }) => V | PromiseLike<V>;

/**
 * One call of a loader, and its context. `signal` is its own property, so that it can be spread, and all share one getter.
 * V8 would put a getter in a literal in its old generation, where it would keep each load and its value alive.
 */
class Attempt {
  static readonly #SIGNAL: PropertyDescriptor = {
    enumerable: true,
    configurable: true,
    get(this: Attempt): AbortSignal {
      this.#controller ??= new AbortController();
      return this.#controller.signal;
    },
  };
  declare readonly signal: AbortSignal;
  #controller: AbortController | undefined;

  constructor() {
    Object.defineProperty(this, 'signal', Attempt.#SIGNAL);
  }

  static abort(attempt: Attempt, reason: unknown): void {
    attempt.#controller ??= new AbortController();
    attempt.#controller.abort(reason);
  }
}

/** A look in the shared tier, then a call of the loader. */
export class Load extends Flight {
  readonly hasLoader: boolean;
  /** Whether the answer will come from a loader that has not been called yet. */
  isFresh: boolean;
  /** Whether the call that started it, or that last started it again, has left. */
  starter: { readonly aborted: boolean } | undefined;
  /** For a refresh in the background, when the stale value that it is to replace can no longer be served. */
  dueAt = Infinity;
  /** Where its value has come from, and what the loader takes. */
  source: 'shared' | 'load' = 'shared';
  loadMs = 0;
  /** Whether the loader has been called and has not returned yet, so that any fetch is its own. */
  isInLoader = false;
  /** The running calls of the loader: the first, which may only be slow, and the latest. */
  #attempts: Attempt[] = [];
  /** Adds an attempt to the race against the first. */
  #enter: ((attempt: Attempt, run: () => unknown) => void) | undefined;

  constructor(hasLoader: boolean, isFresh: boolean) {
    super('load');
    this.hasLoader = hasLoader;
    this.isFresh = isFresh;
  }

  /** Calls the loader. After `timeout` the result rejects, whatever the loader does. */
  call<K>(key: K, load: Loader<K, unknown>, timeout: number): unknown {
    const first = new Attempt();
    this.isFresh = false;
    this.#attempts = [first];
    const loading = this.#run(key, load, first);
    if (timeout === Infinity && !this.starter) return loading;
    return new Promise((resolve, reject) => {
      const expire = (error: Error): void => {
        reject(error);
        this.abort(error);
      };
      const stop = timeout === Infinity ? undefined : startTimeout(timeout, this.dueAt === Infinity, expire);
      if (stop) this.signal.addEventListener('abort', stop);
      this.#enter = (attempt, run) => {
        const result = new Promise((settle) => settle(run()));
        const end = (): void => {
          if (!this.#attempts.includes(attempt)) return;
          this.#enter = void stop?.();
          for (const other of this.#attempts.splice(0, Infinity, attempt))
            if (other !== attempt) Attempt.abort(other, new DOMException('another load has ended first', 'AbortError'));
          resolve(result);
        };
        result.then(end, end);
      };
      this.#enter(first, () => loading);
    });
  }

  /** Calls a loader beside the first, which may hang. The first to end answers all. False if none is running. */
  callAgain<K>(key: K, load: Loader<K, unknown>): boolean {
    if (!this.#enter) return false;
    const [[first, replaced], attempt] = [this.#attempts, new Attempt()];
    this.#attempts = [first, attempt];
    if (replaced) Attempt.abort(replaced, new DOMException('the call that started the load has left', 'AbortError'));
    this.#enter(attempt, () => this.#run(key, load, attempt));
    return true;
  }

  override abort(reason: unknown): void {
    super.abort(reason);
    for (const attempt of this.#attempts) Attempt.abort(attempt, reason);
  }

  #run<K>(key: K, load: Loader<K, unknown>, attempt: Attempt): unknown {
    this.isInLoader = true;
    try {
      return load(key, attempt);
    } finally {
      this.isInLoader = false;
    }
  }
}

import { Flight } from '../../tiers/store/index.js';
import { startTimeout } from './timeout.js';

/** Produces a key's value after a miss. `signal` aborts when everyone who waited for it has left, or at `loadTimeout`. */
export type Loader<K, V> = (key: K, context: { signal: AbortSignal }) => V | PromiseLike<V>;

/**
 * `signal` is its own property, so that it can be spread, and all share one getter. V8 would put a getter in a literal
 * in its old generation, where it would keep each load and its value alive until a full collection.
 */
class Context {
  static readonly #SIGNAL: PropertyDescriptor = {
    enumerable: true,
    configurable: true,
    get(this: Context): AbortSignal {
      return this.#flight.signal;
    },
  };
  declare readonly signal: AbortSignal;
  readonly #flight: Flight;

  constructor(flight: Flight) {
    this.#flight = flight;
    Object.defineProperty(this, 'signal', Context.#SIGNAL);
  }
}

/** A look in the shared tier, then a call of the loader. */
export class Load extends Flight {
  readonly hasLoader: boolean;
  /** Whether the answer will be a loader's, rather than perhaps the shared tier's. */
  isFresh: boolean;
  /** For a refresh in the background, when the stale value that it is to replace can no longer be served. */
  dueAt = Infinity;
  /** Whether the loader has been called and has not returned yet, so that any fetch is its own. */
  isInLoader = false;

  constructor(hasLoader: boolean, isFresh: boolean) {
    super('load');
    this.hasLoader = hasLoader;
    this.isFresh = isFresh;
  }

  /** Calls the loader. After `timeout` the result rejects, whatever the loader does. */
  call<K>(key: K, load: Loader<K, unknown>, timeout: number): unknown {
    let loading: unknown;
    this.isInLoader = true;
    try {
      loading = load(key, new Context(this));
    } finally {
      this.isInLoader = false;
    }
    if (timeout === Infinity) return loading;
    return new Promise((resolve, reject) => {
      const stop = startTimeout(timeout, this.dueAt === Infinity, (error) => {
        reject(error);
        this.abort(error);
      });
      this.signal.addEventListener('abort', stop);
      Promise.resolve(loading).then(resolve, reject).finally(stop);
    });
  }
}

import type { Held } from '../tiers/held.js';
import type { Store } from '../tiers/store.js';

/** A value on loan. It stays whole until released, whatever happens to its key. */
export interface Lease<V> {
  /** Keep nothing of it past the release: its buffers may then be recycled. */
  readonly value: V;
  /** Ends the loan. A second call does nothing. */
  release(): void;
  /** The same as `release`, for `using`. */
  [Symbol.dispose](): void;
}

// Where the runtime has no Symbol.dispose, compiled `using` falls back on this one.
const DISPOSE: typeof Symbol.dispose = Symbol.dispose ?? Symbol.for('Symbol.dispose');

/** Makes the leases of one cache. */
export class Leases<K> {
  readonly #store: Store<K>;
  readonly #released: () => void;
  /** A lease that is dropped unreleased stops being charged. Its value may live on, so that is never recycled. */
  readonly #unreleased = new FinalizationRegistry<Held>((held) => {
    held.show();
    this.#release(held);
  });

  /** `released` runs after each release, which may have moved buffers into the pool. */
  constructor(store: Store<K>, released: () => void) {
    this.#store = store;
    this.#released = released;
  }

  create<V>(held: Held): Lease<V> {
    const release = (): void => {
      if (this.#unreleased.unregister(release)) this.#release(held);
    };
    this.#store.hot.lease(held, this.#store.budget.limits.maxBytes);
    // The function is what is watched, since a caller may keep it without the lease.
    this.#unreleased.register(release, held, release);
    return { value: held.value as V, release, [DISPOSE]: release };
  }

  #release(held: Held): void {
    this.#store.hot.release(held);
    this.#released();
  }
}

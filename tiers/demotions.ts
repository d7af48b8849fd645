import { platform } from '#platform';
import type { Budget } from './budget.js';
import type { ColdTier, Encoded } from './cold/cold.js';
import type { Held } from './held.js';
import type { Pool } from './pool.js';
import { Turnstile } from './turnstile.js';

/** Completes a demotion, if the value is still queued. `encode` gives the blob, or throws what making it threw. */
type Finish<K> = (key: K, held: Held, encode: () => Encoded) => void;

/** The queue of values being compressed in the background. They stay hot, readable and charged until done. */
export class Demotions<K> {
  readonly #cold: ColdTier;
  readonly #pool: Pool;
  readonly #budget: Budget<K>;
  readonly #finish: Finish<K>;
  readonly #turnstile = new Turnstile(platform.threads);
  readonly #jobs = new Set<Promise<void>>();
  #bytes = 0;

  constructor(cold: ColdTier, pool: Pool, budget: Budget<K>, finish: Finish<K>) {
    this.#cold = cold;
    this.#pool = pool;
    this.#budget = budget;
    this.#finish = finish;
  }

  /** Whether asynchronous callers must wait before they add to the hot tier. */
  get isFull(): boolean {
    return this.#bytes > this.#budget.limits.maxBytes / 16;
  }

  /** Resolves when the jobs that are queued now are done. */
  async drained(): Promise<void> {
    await Promise.all(this.#jobs);
  }

  /** Resolves when the oldest job is done. */
  async progress(): Promise<void> {
    await this.#jobs.values().next().value;
  }

  add(key: K, held: Held): void {
    this.#bytes += held.bytes;
    // A moment later, since the store is in the middle of a change and encoding runs the user's code.
    const job: Promise<void> = Promise.resolve()
      .then(() => this.#turnstile.run(() => this.#run(key, held)))
      .finally(() => {
        this.#bytes -= held.bytes;
        this.#jobs.delete(job);
      });
    this.#jobs.add(job);
  }

  async #run(key: K, held: Held): Promise<void> {
    if (held.place !== 'queued') return;
    held.hold();
    const [result] = await Promise.allSettled([this.#cold.encodeAsync(held.value)]);
    held.letGo(this.#pool);
    // The entry may have left meanwhile.
    if (result.status === 'fulfilled' && held.place !== 'queued') this.#cold.discard(result.value);
    this.#finish(key, held, () => {
      if (result.status === 'rejected') throw result.reason;
      return result.value;
    });
  }
}

import { platform } from '#platform';
import type { ColdTier, Encoded } from '../cold/cold.js';
import type { Decoded } from '../hot/decoded.js';
import { Turnstile } from '../platform/turnstile.js';
import type { Pool } from '../pool/pool.js';
import type { Budget } from './budget.js';

/** Completes a demotion, if the value is still queued. `encode` gives the blob, or throws what making it threw. */
type Finish<K> = (key: K, decoded: Decoded, encode: () => Encoded) => void;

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
    return this.#bytes > this.#budget.queueBytes;
  }

  get isIdle(): boolean {
    return this.#jobs.size === 0;
  }

  /** Resolves when the jobs that are queued now are done. */
  async drained(): Promise<void> {
    await Promise.all(this.#jobs);
  }

  /** Resolves when the oldest job is done. */
  async progress(): Promise<void> {
    await this.#jobs.values().next().value;
  }

  add(key: K, decoded: Decoded): void {
    this.#bytes += decoded.bytes;
    // A moment later, since the store is in the middle of a change and encoding runs the user's code.
    const job: Promise<void> = Promise.resolve()
      .then(() => this.#turnstile.run(() => this.#run(key, decoded)))
      .finally(() => {
        this.#bytes -= decoded.bytes;
        this.#jobs.delete(job);
      });
    this.#jobs.add(job);
  }

  async #run(key: K, decoded: Decoded): Promise<void> {
    if (decoded.place !== 'queued') return;
    decoded.hold();
    const [result] = await Promise.allSettled([this.#cold.encodeAsync(decoded)]);
    decoded.letGo(this.#pool);
    // The entry may have left meanwhile.
    if (result.status === 'fulfilled' && decoded.place !== 'queued') this.#cold.discard(result.value);
    this.#finish(key, decoded, () => {
      if (result.status === 'rejected') throw result.reason;
      return result.value;
    });
  }
}

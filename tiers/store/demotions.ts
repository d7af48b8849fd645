import { platform } from '#platform';
import type { Encoded } from '../cold/cold.js';
import type { Decoded } from '../hot/decoded.js';
import { Semaphore } from '../platform/semaphore.js';
import { NONE } from '../table/columns.js';
import type { Tiers } from './tiers.js';
import type { TimedCodec } from './timed-codec.js';

/** Completes a demotion, if the value is still queued. `encode` gives the blob, or throws what making it threw. */
type Finish<K> = (key: K, decoded: Decoded, encode: () => Encoded) => void;

/** The queue of values being compressed in the background. They stay hot, readable and charged until done. */
export class Demotions<K> {
  readonly #tiers: Tiers<K>;
  readonly #codec: TimedCodec<K>;
  readonly #finish: Finish<K>;
  readonly #semaphore = new Semaphore(platform.threads);
  readonly #jobs = new Map<Promise<void>, K>();

  constructor(tiers: Tiers<K>, codec: TimedCodec<K>, finish: Finish<K>) {
    this.#tiers = tiers;
    this.#codec = codec;
    this.#finish = finish;
  }

  /** Resolves when the jobs that are queued now are done. */
  async drained(): Promise<void> {
    await Promise.all(this.#jobs.keys());
  }

  /** Resolves when the oldest job is done, if there is one. */
  progress(): Promise<void> | undefined {
    return this.#jobs.keys().next().value;
  }

  /** The slot of the entry that has been queued for longest, or `NONE`. */
  first(): number {
    const { entries, hot } = this.#tiers;
    for (const key of this.#jobs.values())
      if (hot.values[entries.find(key)]?.place === 'queued') return entries.find(key);
    return NONE;
  }

  add(slot: number): void {
    const { entries, hot } = this.#tiers;
    const [key, decoded] = [entries.keyAt(slot), hot.values[slot] as Decoded];
    hot.queue(slot);
    // A moment later, since the store is in the middle of a change and encoding runs the user's code.
    const job: Promise<void> = Promise.resolve()
      .then(() => this.#semaphore.run(() => this.#run(key, decoded)))
      .finally(() => this.#jobs.delete(job));
    this.#jobs.set(job, key);
  }

  async #run(key: K, decoded: Decoded): Promise<void> {
    const { entries, hot, cold } = this.#tiers;
    if (decoded.place !== 'queued') return;
    decoded.hold();
    const [result] = await Promise.allSettled([this.#codec.encodeAsync(decoded)]);
    hot.letGo(decoded);
    // Meanwhile the entry may have left, or got the blob that was made for a shared tier.
    const needsBlob = decoded.place === 'queued' && !cold.has(entries.find(key));
    if (result.status === 'fulfilled' && !needsBlob) cold.discard(result.value);
    this.#finish(key, decoded, () => {
      if (result.status === 'rejected') throw result.reason;
      return result.value;
    });
  }
}

import type { Meter, Steps } from '../../platform/steps.js';

/** Runs what is left of a strip's work on the event loop, once the strips before it are done. */
export type InOrder = (finish: () => void) => Promise<void>;

/** Keeps a few of one value's strips on other threads, and finishes them in order. */
export class Pipeline {
  readonly #meter: Meter;
  /** None of them rejects. */
  readonly #pending: Promise<void>[] = [];
  #failure: { error: unknown } | undefined;

  constructor(meter: Meter) {
    this.#meter = meter;
  }

  /** Starts a job at once, and then waits until fewer than `width` are under way. */
  *add(width: number, job: (inOrder: InOrder) => Promise<void>): Steps<void> {
    const earlier = this.#pending.at(-1);
    const done = job(async (finish) => {
      await earlier;
      if (!this.#failure) this.#meter.timeInWait(finish);
    });
    this.#pending.push(done.catch((error) => this.fail(error)));
    yield* this.#waitForAllBut(width - 1);
  }

  drain(): Steps<void> {
    return this.#waitForAllBut(0);
  }

  /** No strip is finished after this, and the first error is thrown at the next wait. */
  fail(error: unknown): void {
    this.#failure ??= { error };
  }

  *#waitForAllBut(count: number): Steps<void> {
    for (; this.#pending.length > count; this.#pending.shift()) yield this.#pending[0];
    if (this.#failure) throw this.#failure.error;
  }
}

import { platform } from '#platform';
import type { Steps } from '../../platform/steps.js';
import { Turnstile } from '../../platform/turnstile.js';

/** Shared by every cache on this thread, as the thread pool is. */
const threads = new Turnstile(platform.threads);

/** A strip's work on the thread pool, and what is left to do on the event loop. */
export interface Job {
  start(): Promise<Uint8Array>;
  /** `result` gives what `start` did, or throws what it threw. */
  finish(result: () => Uint8Array): void;
}

/** Keeps a few of one value's strips on the thread pool, and finishes them in order. */
export class Pipeline {
  readonly #pending: Promise<() => void>[] = [];

  /** One more job than there are threads is kept ready, so that a thread that comes free need not wait for it. */
  *add({ start, finish }: Job): Steps<void> {
    const outcome = threads.run(start).then(
      (bytes) => () => bytes,
      (error) => () => {
        throw error;
      },
    );
    this.#pending.push(outcome.then((result) => () => finish(result)));
    yield* this.#finishAllBut(platform.threads);
  }

  drain(): Steps<void> {
    return this.#finishAllBut(0);
  }

  *#finishAllBut(count: number): Steps<void> {
    while (this.#pending.length > count) {
      let finish = (): void => {};
      yield this.#pending.shift()?.then((next) => {
        finish = next;
      });
      finish();
    }
  }
}

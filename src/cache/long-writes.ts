// A long value is checked in steps, and nothing changes until all of it has passed. Yet calls take effect in their order.
// So a later call that could tell the difference has the rest done at once, or waits for it.
import { platform } from '#platform';
import { atOnce, runYielding, type Steps } from '../../tiers/platform/steps.js';

interface Check {
  readonly steps: Steps<void>;
  /** It does not reject. */
  readonly ended: Promise<unknown>;
}

export class LongWrites {
  /** Only those that are between two steps: a getter or a callback may use the cache in the middle of one. */
  readonly #paused = new Map<unknown, Check>();

  /** Takes the first step now. If too many values wait already, and so hold memory, it takes them all. */
  run<T>(key: unknown, work: Steps<T>): T | Promise<T> {
    const first = work.next();
    if (first.done) return first.value;
    if (this.#paused.size >= platform.threads) return atOnce(work);
    return new Promise((resolve, reject) => {
      const steps = this.#rest(key, work, resolve, reject);
      this.#paused.set(key, { steps, ended: Promise.resolve().then(() => runYielding(steps)) });
    });
  }

  finish(key: unknown): void {
    const check = this.#paused.size > 0 && this.#paused.get(key);
    if (check) atOnce(check.steps);
  }

  finishAll(): void {
    for (const key of [...this.#paused.keys()]) this.finish(key);
  }

  ended(key: unknown): Promise<unknown> | undefined {
    return this.#paused.size > 0 ? this.#paused.get(key)?.ended : undefined;
  }

  *#rest<T>(key: unknown, work: Steps<T>, resolve: (result: T) => void, reject: (error: unknown) => void): Steps<void> {
    const check = this.#paused.get(key) as Check;
    try {
      for (;;) {
        this.#paused.delete(key);
        const step = work.next();
        if (step.done) return resolve(step.value);
        this.#paused.set(key, check);
        yield;
      }
    } catch (error) {
      reject(error);
    }
  }
}

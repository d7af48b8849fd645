import type { Backend } from './backend.js';
import { type Countdown, Timeouts } from './timeout.js';

const FIRST_DELAY_MS = 500;
const LONGEST_DELAY_MS = 8000;
const UNANSWERED_IF_SPREAD = 64;

/** The pauses between tries of something that keeps failing. */
export class Backoff {
  #ms = 0;

  next(): number {
    this.#ms = Math.min(2 * this.#ms || FIRST_DELAY_MS, LONGEST_DELAY_MS);
    return this.#ms;
  }

  reset(): void {
    this.#ms = 0;
  }
}

/** Times each call to a tier from when it is sent, and knows whether the tier has stopped answering. */
export class Calls {
  /** The calls that have timed out since one last ended. */
  #unanswered = 0;
  #endings = 0;
  readonly #backend: Backend;
  readonly #name: string;
  readonly #timeouts: Timeouts;
  readonly #backoff = new Backoff();
  #probeAt = 0;

  constructor(backend: Backend, name: string, timeout: number) {
    this.#backend = backend;
    this.#name = name;
    this.#timeouts = new Timeouts(timeout, () => backend.progress);
  }

  get isSilent(): boolean {
    return this.#unanswered >= (this.#backend.isSpread ? UNANSWERED_IF_SPREAD : 1);
  }

  /** `onLate` gets a result that comes after the time-out. */
  run<T>(work: (countdown: Countdown) => Promise<T>, onLate?: (result: T) => void): Promise<T> {
    const timed = async (countdown: Countdown): Promise<T> => {
      try {
        const result = await work(countdown);
        if (countdown.isOver) onLate?.(result);
        return result;
      } finally {
        this.#ended();
      }
    };
    const [backend, endings] = [this.#backend, this.#endings];
    const explain = (): string => {
      // If others have been answered meanwhile, only a part of a spread tier hangs.
      if (!backend.isSpread || endings === this.#endings) this.#unanswered++;
      return backend.complaint();
    };
    return this.#timeouts.run(timed, explain);
  }

  /** Throws if a call would only wait out its time, and add to the replies that the tier has to hold. */
  checkAnswering(): void {
    if (this.#backend.isDown) throw new Error(`${this.#name} cannot be reached`);
    if (!this.isSilent) return;
    if (performance.now() >= this.#probeAt) {
      this.#probeAt = performance.now() + this.#backoff.next();
      this.#backend.probe?.().then(this.#ended, () => {});
    }
    throw new Error(`${this.#name} has stopped answering`);
  }

  readonly #ended = (): void => {
    this.#unanswered = 0;
    this.#endings++;
    this.#probeAt = 0;
    this.#backoff.reset();
  };
}

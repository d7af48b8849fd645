/** A time-out is counted in this many timer ticks, so that one stall of our own event loop cannot use it up. */
const TICKS = 4;

export class TimeoutError extends Error {}

export interface Countdown {
  isOver: boolean;
  /** The earliest that it can be over, on the `performance.now()` clock. A stall moves it on. */
  endsAt: number;
  /** Resolves if it is over. */
  readonly over: Promise<void>;
  /** For work of several steps, after each. */
  renew(): void;
}

/** Runs `work`, and rejects with a `TimeoutError` that says `explain()` if it takes over `ms` with no `progress`. */
export function within<T>(
  ms: number,
  work: (countdown: Countdown) => Promise<T>,
  explain: () => string,
  progress: () => unknown = () => 0,
): Promise<T> {
  return new Promise((resolve, reject) => {
    const tick = Math.ceil(ms / TICKS);
    let [ticksLeft, reached] = [TICKS, progress()];
    // Timers count whole milliseconds, so they can be early by one.
    const earliestEnd = (): number => performance.now() + ticksLeft * tick - 1;
    let end = (): void => {};
    const over = new Promise<void>((ended) => {
      end = ended;
    });
    const renew = (): void => {
      ticksLeft = TICKS + 1;
    };
    const countdown = { isOver: false, endsAt: earliestEnd(), over, renew };
    const timer = setInterval(() => {
      ticksLeft = reached === progress() ? ticksLeft - 1 : TICKS;
      reached = progress();
      countdown.endsAt = earliestEnd();
      if (ticksLeft > 0) return;
      clearInterval(timer);
      countdown.isOver = true;
      end();
      reject(new TimeoutError(`${explain()} in ${ms} ms`));
    }, tick);
    work(countdown)
      .then(resolve, reject)
      .finally(() => clearInterval(timer));
  });
}

/** A time-out is counted in this many timer ticks, so that one stall of our own event loop cannot use it up. */
const TICKS = 8;

export class TimeoutError extends Error {}

export class Countdown {
  isOver = false;
  /** The earliest that it can be over, on the `performance.now()` clock. A stall moves it on. */
  endsAt = 0;
  /** The first tick may come at any moment. */
  ticksLeft = TICKS + 1;
  readonly fail: () => void;
  #over: Promise<void> | undefined;
  #end: (() => void) | undefined;

  constructor(fail: () => void) {
    this.fail = () => {
      this.isOver = true;
      this.#end?.();
      fail();
    };
  }

  /** Resolves if it is over. */
  get over(): Promise<void> {
    this.#over ??= new Promise((end) => {
      this.#end = end;
      if (this.isOver) end();
    });
    return this.#over;
  }

  /** For work of several steps, after each. */
  renew(): void {
    this.ticksLeft = TICKS + 1;
  }
}

/** Times any number of calls with one timer, which keeps the process alive while there are any. */
export class Timeouts {
  readonly #ms: number;
  readonly #progress: () => unknown;
  readonly #running = new Set<Countdown>();
  #timer: ReturnType<typeof setInterval> | undefined;
  #reached: unknown;

  /** No call times out while `progress` changes. */
  constructor(ms: number, progress: () => unknown = () => 0) {
    this.#ms = ms;
    this.#progress = progress;
  }

  /** Runs `work`, and rejects with a `TimeoutError` that says `explain()` if it takes too long. */
  run<T>(work: (countdown: Countdown) => Promise<T>, explain: () => string): Promise<T> {
    return new Promise((resolve, reject) => {
      const countdown = new Countdown(() => reject(new TimeoutError(`${explain()} in ${this.#ms} ms`)));
      this.#setEnd(countdown);
      if (this.#running.size === 0) this.#reached = this.#progress();
      this.#running.add(countdown);
      this.#timer ??= setInterval(() => this.#tick(), this.#tickMs);
      this.#timer.ref();
      const ending =
        <Result>(settle: (result: Result) => void) =>
        (result: Result): void => {
          if (this.#running.delete(countdown) && this.#running.size === 0) this.#timer?.unref();
          settle(result);
        };
      work(countdown).then(ending(resolve), ending(reject));
    });
  }

  get #tickMs(): number {
    return Math.ceil(this.#ms / TICKS);
  }

  /** Timers count whole milliseconds, so they can be early by one. */
  #setEnd(countdown: Countdown): void {
    countdown.endsAt = performance.now() + (countdown.ticksLeft - 1) * (this.#tickMs - 1);
  }

  #tick(): void {
    const hasMoved = this.#reached !== this.#progress();
    this.#reached = this.#progress();
    for (const countdown of this.#running) {
      if (hasMoved) countdown.renew();
      countdown.ticksLeft--;
      this.#setEnd(countdown);
      if (countdown.ticksLeft === 0 && this.#running.delete(countdown)) countdown.fail();
    }
    if (this.#running.size === 0) this.#timer = void clearInterval(this.#timer);
  }
}

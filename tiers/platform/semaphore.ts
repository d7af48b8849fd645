interface Waiter {
  amount: number;
  enter(): void;
  next?: Waiter;
}

/** Shares out a fixed amount, in order of arrival. One who asks for more than all gets it once nothing is taken. */
export class Semaphore {
  free: number;
  readonly #total: number;
  #first: Waiter | undefined;
  #last: Waiter | undefined;

  constructor(total: number) {
    this.free = this.#total = total;
  }

  /** A promise only if the caller has to wait. */
  acquire(amount: number): Promise<void> | undefined {
    if (!this.#first && this.#take(amount)) return undefined;
    return new Promise((enter) => {
      const waiter = { amount, enter };
      if (this.#last) this.#last.next = waiter;
      this.#first ??= waiter;
      this.#last = waiter;
    });
  }

  release(amount: number): void {
    this.free += amount;
    for (; this.#first && this.#take(this.#first.amount); this.#first = this.#first.next) this.#first.enter();
    if (!this.#first) this.#last = undefined;
  }

  /** Runs `job` for an amount of 1. It starts within this call if it need not wait. */
  async run<T>(job: () => Promise<T>): Promise<T> {
    const turn = this.acquire(1);
    if (turn) await turn;
    try {
      return await job();
    } finally {
      this.release(1);
    }
  }

  #take(amount: number): boolean {
    const fits = this.free >= Math.min(amount, this.#total);
    if (fits) this.free -= amount;
    return fits;
  }
}

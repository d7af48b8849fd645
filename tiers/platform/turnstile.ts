interface Waiter {
  enter(): void;
  next?: Waiter;
}

/** Runs a bounded number of jobs at once. The rest wait in order. */
export class Turnstile {
  #vacancies: number;
  // A linked list: shifting a long array takes linear time.
  #first: Waiter | undefined;
  #last: Waiter | undefined;

  constructor(width: number) {
    this.#vacancies = width;
  }

  /** Runs `job` in its turn, which is within this call if there is a vacancy. */
  async run<T>(job: () => Promise<T>): Promise<T> {
    if (this.#vacancies > 0) this.#vacancies--;
    else await new Promise<void>((enter) => this.#append({ enter }));
    try {
      return await job();
    } finally {
      const waiter = this.#first;
      this.#first = waiter?.next;
      if (!this.#first) this.#last = undefined;
      if (waiter) waiter.enter();
      else this.#vacancies++;
    }
  }

  #append(waiter: Waiter): void {
    if (this.#last) this.#last.next = waiter;
    else this.#first = waiter;
    this.#last = waiter;
  }
}

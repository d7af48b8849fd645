import { Fifo } from './fifo.js';

/** Runs a bounded number of jobs at once. The rest wait in order. */
export class Semaphore {
  #vacancies: number;
  readonly #waiting = new Fifo<() => void>();

  constructor(width: number) {
    this.#vacancies = width;
  }

  /** Runs `job` in its turn, which is within this call if there is a vacancy. */
  async run<T>(job: () => Promise<T>): Promise<T> {
    if (this.#vacancies > 0) this.#vacancies--;
    else await new Promise<void>((enter) => this.#waiting.push(enter));
    try {
      return await job();
    } finally {
      const enter = this.#waiting.shift();
      if (enter) enter();
      else this.#vacancies++;
    }
  }
}

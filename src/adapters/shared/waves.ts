/** The work that began between two calls of `ended`. */
export class Wave {
  readonly number: number;
  left = 0;
  onEnd: (() => void) | undefined;

  constructor(number: number) {
    this.number = number;
  }

  leave(): void {
    if (--this.left === 0) this.onEnd?.();
  }
}

/** Lets a caller wait for all the work that has begun, and for none that begins later, with no promise for each piece. */
export class Waves {
  #current = new Wave(0);
  #earlier: Promise<unknown> = Promise.resolve();

  join(): Wave {
    this.#current.left++;
    return this.#current;
  }

  ended(): Promise<unknown> {
    const wave = this.#current;
    if (wave.left === 0) return this.#earlier;
    this.#current = new Wave(wave.number + 1);
    const ended = new Promise<void>((resolve) => {
      wave.onEnd = resolve;
    });
    this.#earlier = this.#earlier.then(() => ended);
    return this.#earlier;
  }
}

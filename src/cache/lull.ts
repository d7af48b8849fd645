import { platform } from '#platform';

const LONGEST_WAIT_MS = 20;

/** A pause in which background work delays no fetch: a loader is running, or a caller is waiting for that work anyway. */
export class Lull {
  #next: Promise<void> | undefined;
  #begin: (() => void) | undefined;

  /** Resolves at the next lull, or after a short wait if none comes. */
  wait(): Promise<void> {
    this.#next ??= new Promise<void>((begin) => {
      this.#begin = begin;
      platform.pause(LONGEST_WAIT_MS).then(begin);
    }).then(() => {
      this.#next = this.#begin = undefined;
    });
    return this.#next;
  }

  /** Starts a lull after one turn of the event loop, by which time a loader has started its own work. */
  begin(): void {
    if (this.#begin) platform.pause().then(this.#begin);
  }
}

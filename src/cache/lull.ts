import { platform } from '#platform';

const LONGEST_WAIT_MS = 20;

/** A moment when background work holds up no fetch: a loader is at work, or a caller waits for that work anyway. */
export class Lull {
  #next: Promise<void> | undefined;
  #begin: (() => void) | undefined;

  /** Resolves at the next one, or soon if none comes. */
  wait(): Promise<void> {
    this.#next ??= new Promise<void>((begin) => {
      this.#begin = begin;
      platform.pause(LONGEST_WAIT_MS).then(begin);
    }).then(() => {
      this.#next = this.#begin = undefined;
    });
    return this.#next;
  }

  /** After a turn, by when a loader has set its own work going. */
  begin(): void {
    if (this.#begin) platform.pause().then(this.#begin);
  }
}

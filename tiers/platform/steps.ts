// Long work is written once, as a generator, and then run in one go or between turns of the event loop.
import { platform } from '#platform';

/** Work that yields wherever it could pause. Only work that is run by `runYielding` may yield something to wait for. */
export type Steps<T> = Generator<Promise<unknown> | undefined, T, undefined>;

/** Once this much of a turn has gone to steps, of all caches together, the next step waits for the next turn. */
const TURN_MS = 1;

/** What some work has taken: of the event loop, and in waiting for other threads. Pauses count as neither. */
export class Meter {
  busyMs = 0;
  waitMs = 0;

  /** For a part of the work that runs on the event loop while its steps wait. */
  timeInWait(work: () => void): void {
    const start = performance.now();
    work();
    const ms = performance.now() - start;
    this.busyMs += ms;
    this.waitMs -= ms;
  }
}

let spentMs = 0;
let nextTurn: Promise<void> | undefined;

function startTurn(): void {
  spentMs = 0;
  nextTurn = undefined;
}

export function atOnce<T>(steps: Steps<T>): T {
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
  }
}

/** `guard` runs each step. */
export async function runYielding<T>(
  steps: Steps<T>,
  meter: Meter = new Meter(),
  guard: <R>(step: () => R) => R = (step) => step(),
): Promise<T> {
  for (;;) {
    while (spentMs >= TURN_MS) await nextTurn;
    nextTurn ??= platform.pause().then(startTurn);
    const start = performance.now();
    let step: IteratorResult<Promise<unknown> | undefined, T>;
    let end: number;
    try {
      step = guard(() => steps.next());
    } finally {
      end = performance.now();
      spentMs += end - start;
      meter.busyMs += end - start;
    }
    if (step.done) return step.value;
    // Even for nothing, so that all who have steps to run take turns.
    await step.value;
    if (step.value) meter.waitMs += performance.now() - end;
  }
}

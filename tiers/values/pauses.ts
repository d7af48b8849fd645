// Lets recursive work on a long value stop part of the way, at no cost to a short one. A loop that has done enough throws
// a `Pause`, and each loop around it adds how to go on from its next item.
import type { Steps } from '../platform/steps.js';
import { within } from './refusals.js';

/** The items and properties of a step, which take about half a millisecond. */
const STEP_ITEMS = 4096;

export class Pause {
  /** Innermost first. `place` is the step of a refusal's path that leads into the loop's current item. */
  readonly loops: { place: string; resume(): void }[] = [];
  /** For work that builds a value: the container that the last of those loops is filling. */
  container: unknown;
}

/** Notes on what is thrown through a loop where that stood. Pass a bound function: a closure would slow the loop down. */
export function leave(thrown: unknown, place: string, resume: () => void): unknown {
  if (thrown instanceof Pause) thrown.loops.push({ place, resume });
  return within(thrown, place);
}

/** Whether this is a pause inside the current item, which is then a container that is still to be filled. */
export function isInside(thrown: unknown): thrown is Pause {
  return thrown instanceof Pause && thrown.loops.length > 0;
}

/** `leave`, for a loop that fills a container. */
export function leaveUnfilled(thrown: unknown, container: object, resume: () => void): unknown {
  if (thrown instanceof Pause) thrown.container = container;
  return leave(thrown, '', resume);
}

export class Pauser {
  /** What is left of this step. */
  items = STEP_ITEMS;
  /** Above 0, the work is inside something that cannot be resumed. */
  pins = 0;

  /** Call after an item. */
  count(): void {
    if (--this.items < 0 && this.pins === 0) throw new Pause();
  }

  /** Does the rest of the work that threw `pause`. */
  *finish(pause: Pause, beforeStep?: () => void): Steps<void> {
    const { loops } = pause;
    while (loops.length > 0) {
      yield;
      this.items = STEP_ITEMS;
      beforeStep?.();
      try {
        while (loops.length > 0) loops.shift()?.resume();
      } catch (error) {
        if (!(error instanceof Pause)) throw loops.reduce((inner, { place }) => within(inner, place), error);
        loops.unshift(...error.loops);
      }
    }
  }
}

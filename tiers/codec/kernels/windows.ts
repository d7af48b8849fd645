import { WINDOWS } from '../format/limits.js';
import type { Preset } from './kernel.js';

/** It is only read with, so it needs no index. */
const GUEST = 0;
const NO_PRESET: Preset = { bytes: new Uint8Array(0), id: 0 };

/** Which dictionary stands in each of the kernel's windows. Those that were written with last stay. */
export class Windows {
  readonly #memory: Uint8Array;
  readonly #starts: number[];
  readonly #index: (window: number, length: number) => void;
  readonly #ids: number[] = new Array(WINDOWS).fill(-1);
  readonly #usedAt = new Float64Array(WINDOWS);
  #clock = 0;

  constructor(
    memory: Uint8Array,
    startOf: (window: number) => number,
    index: (window: number, length: number) => void,
  ) {
    this.#memory = memory;
    this.#starts = this.#ids.map((_, window) => startOf(window));
    this.#index = index;
  }

  /** Where a window's own bytes go, after its dictionary. */
  startOf(window: number): number {
    return this.#starts[window];
  }

  forReading(preset: Preset = NO_PRESET): number {
    const window = this.#ids.indexOf(preset.id);
    return window < 0 ? this.#place(preset, GUEST) : window;
  }

  forWriting(preset: Preset = NO_PRESET): number {
    let window = this.#ids.indexOf(preset.id, GUEST + 1);
    if (window < 0) {
      window = this.#place(preset, this.#usedAt.indexOf(Math.min(...this.#usedAt.subarray(GUEST + 1)), GUEST + 1));
      this.#index(window, preset.bytes.length);
    }
    this.#usedAt[window] = ++this.#clock;
    return window;
  }

  #place({ bytes, id }: Preset, window: number): number {
    this.#memory.set(bytes, this.#starts[window] - bytes.length);
    this.#ids[window] = id;
    return window;
  }
}

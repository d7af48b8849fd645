import { platform } from '#platform';
import type { Helper } from '../../platform/platform.js';
import { Semaphore } from '../../platform/semaphore.js';
import { STRIP_BYTES } from '../format/limits.js';
import type { SimdKernel, Task } from '../kernels/simd.js';

/** One strip is worked on, one waits, and one is being read. */
export const SLOTS = 3;
/** A slot is two areas, for the input and the result. Deflate may add an eighth to noise. */
const AREA_BYTES = STRIP_BYTES + STRIP_BYTES / 4;
const IDLE_MS = 10_000;

/** Text, since a bundler would lose a file and rewrite a function. It answers each task with the kernel's result. */
const PROGRAM = `
const name = 'node:worker_threads';
const { parentPort: port, workerData } = process.getBuiltinModule?.(name) ?? require(name);
const kernel = new WebAssembly.Instance(workerData.module).exports;
const outer = Buffer.from(kernel.memory.buffer, kernel.OUTER.value);
const areas = Buffer.from(workerData.areas);
const copy = (to, at, bytes) => (process.versions.deno ? to.set(bytes, at) : to.fill(bytes, at, at + bytes.length));
let isIdle = false;
port.on('message', ([from, to, call, length, ...rest]) => {
  copy(outer, 0, areas.subarray(from, from + length));
  const result = kernel[call](length, ...rest);
  if (result !== 0) copy(areas, to, outer.subarray(0, Math.abs(result)));
  port.postMessage(result);
  isIdle = false;
});
setInterval(() => {
  if (isIdle) port.postMessage('idle');
  isIdle = true;
}, workerData.idleMs / 2);
port.postMessage('ready');`;

/** Takes the kernel's result, and the bytes that it left. Those are good until its promise settles. */
export type Use = (result: number, bytes: Uint8Array) => Promise<void>;

/** A worker thread with a kernel of its own. Strips pass through fixed shared memory, so it makes no garbage of them. */
export class Thread {
  state: 'starting' | 'ready' | 'idle' | 'dead' = 'starting';
  /** Those that wait for a slot too. */
  jobs = 0;
  readonly #kernel: SimdKernel;
  readonly #helper: Helper;
  readonly #areas = new Uint8Array(new SharedArrayBuffer(2 * SLOTS * AREA_BYTES));
  readonly #semaphore = new Semaphore(SLOTS);
  readonly #vacant = Array.from({ length: SLOTS }, (_, slot) => 2 * slot * AREA_BYTES);
  /** For the tasks that it has been sent, in order. They get `undefined` if it dies. */
  readonly #waiting: ((result: number | undefined) => void)[] = [];

  /** Throws where there can be no threads. `ended` is called once, when it has gone idle or died. */
  constructor(kernel: SimdKernel, ended: (thread: Thread) => void, idleMs: number = IDLE_MS) {
    this.#kernel = kernel;
    const end = (state: 'idle' | 'dead'): void => {
      if (this.state === 'idle' || this.state === 'dead') return;
      this.state = state;
      this.#helper.end();
      for (const answer of this.#waiting.splice(0)) answer(undefined);
      ended(this);
    };
    const hear = (message: unknown): void => {
      if (typeof message === 'number') this.#waiting.shift()?.(message);
      else if (message === 'ready' && this.state === 'starting') this.state = 'ready';
      else if (message === 'idle' && this.jobs === 0) end('idle');
    };
    const data = { module: kernel.module, areas: this.#areas.buffer, idleMs };
    this.#helper = platform.startHelper(PROGRAM, data, hear, () => end('dead'));
  }

  /** With fewer than `SLOTS` jobs, it reads `input` within this call. If the thread dies, the task runs here instead. */
  async run(task: Task, input: Uint8Array, use: Use): Promise<void> {
    if (this.jobs++ === 0) this.#helper.hold(true);
    try {
      await this.#semaphore.run(async () => {
        const at = this.#vacant.pop() as number;
        try {
          await use(...(await this.#runAt(at, task, input)));
        } finally {
          this.#vacant.push(at);
        }
      });
    } finally {
      if (--this.jobs === 0) this.#helper.hold(false);
    }
  }

  async #runAt(at: number, task: Task, input: Uint8Array): Promise<Parameters<Use>> {
    const [from, to] = [this.#areas.subarray(at, at + task[1]), this.#areas.subarray(at + AREA_BYTES)];
    platform.copy(from, input);
    let result = await new Promise<number | undefined>((answer) => {
      if (this.state !== 'ready') return answer(undefined);
      this.#waiting.push(answer);
      this.#helper.post([at, at + AREA_BYTES, ...task]);
    });
    if (result === undefined) {
      result = this.#kernel.run(task, from);
      to.set(this.#kernel.inbox(Math.abs(result)));
    }
    return [result, to.subarray(0, Math.abs(result))];
  }
}

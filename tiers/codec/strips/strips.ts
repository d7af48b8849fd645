import { platform } from '#platform';
import type { Scratch } from '../../memory/detach.js';
import type { Steps } from '../../platform/steps.js';
import { type Filter, NO_FILTER } from '../filters/filter.js';
import { DEFLATED, STORED } from '../format/blob.js';
import { copyOf, damaged } from '../format/bytes.js';
import type { Strip } from '../format/long-blob.js';
import { kernel } from '../kernels/best.js';
import type { Packed } from '../kernels/kernel.js';
import { inflated, inflating, packed, packing, type Task } from '../kernels/simd.js';
import { SLOTS } from '../threads/thread.js';
import { workerPool } from '../threads/worker-pool.js';
import type { Pipeline } from './pipeline.js';

/** With a shorter input, a trip to another thread costs more than it saves. */
export const THREADED_BYTES = 16 * 1024;

/** With more, the event loop could not copy strips as fast as they are done. */
export const USUAL_WORKERS = 4;

/** Gets bytes that are good only during the call. With a pipeline, that is made by the time that it has drained. */
export type Use<T> = (result: T) => void;

/** The compressed strip, or the strip as it is if that is about as short. */
export function shorterOf(strip: Uint8Array, method: number, compressed: Packed | undefined): Strip {
  const pays = compressed && compressed.payload.length < strip.length * 0.98;
  return pays ? { method, ...compressed } : { method: STORED, filtered: false, payload: strip };
}

/** In the kernel's scratch, where its checksum is made, and out of which it is copied sooner than from shared memory. */
function packedHere(result: number, bytes: Uint8Array): Packed | undefined {
  const payload = kernel().inbox(bytes.length);
  if (result !== 0) platform.copy(payload, bytes);
  return packed(result, payload);
}

/** Undoes a strip's filter, once it has been decompressed. */
export function restore(bytes: Uint8Array, length: number, filter: Filter): Uint8Array {
  if (bytes.length !== length) throw damaged(`a strip holds ${bytes.length} bytes, not ${length}`);
  return filter.kind === 'none' ? bytes : kernel().undoFilter(bytes, filter);
}

/** Deflates and restores single strips. Given a `pipeline`, it leaves that to the pool's threads, if they have started. */
export class StripCodec {
  /** As it stands in a blob. */
  readonly name: string = '';
  readonly scratch: Scratch;
  readonly #workers: number;

  constructor(workers: number | undefined, scratch: Scratch) {
    this.#workers = workers ?? Math.min(USUAL_WORKERS, platform.cores());
    this.scratch = scratch;
  }

  /** `add` gets the strips in order. One that has been detached meanwhile is for `add` to report. */
  *encode(strip: Uint8Array, filter: Filter, add: Use<Strip>, pipeline?: Pipeline): Steps<void> {
    const finish = (compressed: Packed | undefined): void => add(shorterOf(strip, DEFLATED, compressed));
    if (pipeline && (yield* this.#handOver(pipeline, packing(strip, filter), strip, packedHere, finish))) return;
    if (pipeline) yield* pipeline.drain();
    finish(strip.length > 0 ? this.#onLoop(strip, pipeline, () => kernel().pack(strip, filter)) : undefined);
  }

  /** `use` gets the strip's `length` bytes. The payload may be the kernel's scratch. */
  *decode(strip: Strip, filter: Filter, length: number, use: Use<Uint8Array>, pipeline?: Pipeline): Steps<void> {
    const { method, payload } = strip;
    const applied = strip.filtered ? filter : NO_FILTER;
    if (method === STORED) return use(restore(payload, length, applied));
    if (pipeline && (yield* this.#handOver(pipeline, inflating(payload, length, applied), payload, inflated, use)))
      return;
    use(this.#onLoop(payload, pipeline, () => kernel().inflate(payload, length, applied)));
  }

  /** False, with no pause, if the task is for the event loop. */
  *#handOver<T>(
    pipeline: Pipeline,
    task: Task,
    input: Uint8Array,
    read: (result: number, bytes: Uint8Array) => T,
    use: Use<T>,
  ): Steps<boolean> {
    const thread = input.length >= THREADED_BYTES && workerPool.pick(this.#workers);
    if (!thread) return false;
    const [ahead, start] = [thread.jobs, performance.now()];
    const lasting = ahead >= SLOTS && task[0] === 'unpackStrip' ? copyOf(input, this.scratch.take) : input;
    yield* pipeline.add(SLOTS * Math.min(this.#workers, workerPool.threads.length), async (inOrder) => {
      await thread.run(task, lasting, (result, bytes) => inOrder(() => use(read(result, bytes))));
      if (lasting !== input) this.scratch.discard(lasting.buffer);
      if (ahead > 0) workerPool.earn((performance.now() - start) / (ahead + 1), this.#workers);
    });
    return true;
  }

  #onLoop<T>(input: Uint8Array, pipeline: Pipeline | undefined, work: () => T): T {
    if (!pipeline || input.length < THREADED_BYTES) return work();
    const start = performance.now();
    const result = work();
    workerPool.earn(performance.now() - start, this.#workers);
    return result;
  }
}

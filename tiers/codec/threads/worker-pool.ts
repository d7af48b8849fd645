// When threads start. Each costs memory and time, so it has to be earned: by work that it would have taken over.
import { kernel } from '../kernels/best.js';
import { SimdKernel } from '../kernels/simd.js';
import { Thread } from './thread.js';

/** About what it takes to start one, and for its code to warm up. */
const START_MS = 100;
/** Work that takes less of the time than this earns none. */
const LEAST_SHARE = 1 / 50;
/** After one has died or failed to start, none starts for this long. */
const REST_MS = 60_000;

/** The worker threads that the caches of one thread share. A cache with a `limit` uses only that many of them. */
export class WorkerPool {
  readonly threads: Thread[] = [];
  #earnedMs = 0;
  #earnedAt = 0;
  #restUntil = 0;

  /** The ready thread with the fewest jobs, if there is one. */
  pick(limit: number): Thread | undefined {
    let best: Thread | undefined;
    for (const thread of this.threads.slice(0, limit)) {
      if (thread.state === 'ready' && (!best || thread.jobs < best.jobs)) best = thread;
    }
    return best;
  }

  /** Takes note of work that a further thread would have done: on the event loop, or after waiting for a busy one. */
  earn(ms: number, limit: number, now: number = performance.now()): void {
    const { threads } = this;
    if (threads.length >= limit || threads.at(-1)?.state === 'starting' || now < this.#restUntil) return;
    this.#earnedMs = Math.max(0, this.#earnedMs - (now - this.#earnedAt) * LEAST_SHARE) + ms;
    this.#earnedAt = now;
    const best = kernel();
    if (this.#earnedMs < START_MS || !(best instanceof SimdKernel)) return;
    this.#earnedMs = 0;
    try {
      threads.push(new Thread(best, (thread) => this.#ended(thread)));
    } catch {
      this.#restUntil = now + REST_MS;
    }
  }

  #ended(thread: Thread): void {
    this.threads.splice(this.threads.indexOf(thread), 1);
    if (thread.state === 'dead') this.#restUntil = performance.now() + REST_MS;
  }
}

export const workerPool: WorkerPool = /* @__PURE__ */ new WorkerPool();

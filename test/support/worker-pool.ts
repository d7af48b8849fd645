import { setTimeout } from 'node:timers/promises';
import { workerPool } from '../../tiers/codec/threads/worker-pool.js';

/** Starts the kernel's threads without their being earned, and waits until they are ready. */
export async function startThreads(count) {
  while (workerPool.threads.length < count || workerPool.threads.some(({ state }) => state !== 'ready')) {
    // Long after any that has died.
    workerPool.earn(100, count, performance.now() + 1e6);
    await setTimeout(5);
  }
}

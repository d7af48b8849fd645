import { setTimeout } from 'node:timers/promises';
import { crew } from '../../tiers/codec/threads/crew.js';

/** Starts the kernel's threads without their being earned, and waits until they are ready. */
export async function startThreads(count) {
  while (crew.threads.length < count || crew.threads.some(({ state }) => state !== 'ready')) {
    // Long after any that has died.
    crew.earn(100, count, performance.now() + 1e6);
    await setTimeout(5);
  }
}

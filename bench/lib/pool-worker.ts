// One of the workers of the threads benchmark. For each round it serves requests, and replies with its loads.
import { parentPort, workerData } from 'node:worker_threads';
import { TieredCache } from 'coldpack';
import { type ThreadHandle, threadTier } from 'coldpack/threads';
import { decode, type Image } from './images.js';
import { turn } from './measure.js';

export type Call = 'fetch' | 'fetchLease';

export interface PoolData {
  call: Call;
  maxBytes: number;
  handle: ThreadHandle | undefined;
  files: Uint8Array[];
  keys: number[];
}

export interface Round {
  /** The number of the next request, which goes to whichever worker is free, as in a pool. */
  next: Int32Array;
  end: number;
}

const { call, maxBytes, handle, files, keys }: PoolData = workerData;
// As docs/threads.md advises for images.
const sharing = handle && { hotRatio: 1, shared: threadTier(handle), onError: console.error };
const cache = new TieredCache<number, Image>({ maxBytes, ...sharing });
const load = (key: number): Promise<Image> => decode(new Uint8Array(files[key % files.length]));

function use({ width, height, data }: Image): void {
  if (data.length !== width * height * 4) throw new Error('an image came back with the wrong size');
}

async function serve(key: number): Promise<void> {
  if (call === 'fetch') return use(await cache.fetch(key, load));
  using lease = await cache.fetchLease(key, load);
  use(lease.value);
}

parentPort?.on('message', async ({ next, end }: Round) => {
  const before = cache.stats().loads;
  for (let i = Atomics.add(next, 0, 1); i < end; i = Atomics.add(next, 0, 1)) {
    await serve(keys[i]);
    await turn();
  }
  parentPort?.postMessage(cache.stats().loads - before);
});

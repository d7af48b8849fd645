// An image service under one of several contenders, in a process of its own.
import { performance } from 'node:perf_hooks';
import type { Image } from './images.js';
import { passTurn } from './isolate.js';
import { type Case, filesOf, LOADS } from './loads.js';
import { MiB, quantile, time, turn, watchRss } from './measure.js';
import { SERVERS } from './servers.js';

export interface Served {
  /** The time for all measured requests, over their number. */
  ms: number;
  /** The same for the time in which the event loop was busy. */
  loopMs: number;
  p99: number;
  peak: number;
  misses: number;
}

/** Each process has this many turns at the timed requests, and as many to warm up. */
const TURNS = 12;

function cutIntoTurns(keys: number[]): number[][] {
  const length = Math.ceil(keys.length / TURNS);
  return Array.from({ length: TURNS }, (_, i) => keys.slice(i * length, (i + 1) * length));
}

export async function serve(contender: string, { load, format, budget, folder }: Case): Promise<Served> {
  const { requests, warmUp } = LOADS[load];
  const files = await filesOf(format);
  let misses = 0;
  // Reading costs next to nothing here, which favours those who miss most.
  const request = SERVERS[contender](
    budget * MiB,
    async (key) => {
      misses++;
      return new Uint8Array(files[key % files.length]);
    },
    folder,
  );
  const use = ({ width, height, data }: Image): void => {
    if (data.length !== width * height * 4) throw new Error('an image came back with the wrong size');
  };
  const replay = async (keys: number[]): Promise<Pick<Served, 'ms' | 'loopMs' | 'p99'>> => {
    const durations: number[] = [];
    let [ms, loopMs] = [0, 0];
    for (const some of cutIntoTurns(keys)) {
      await passTurn();
      const client = async (): Promise<void> => {
        for (const key of some) durations.push(await time(() => request(key, use).then(turn)));
      };
      const before = performance.eventLoopUtilization();
      // With the work that it left in the background, which must not run in the other's turn.
      ms += await time(() => client().then(request.flush));
      loopMs += performance.eventLoopUtilization(before).active;
    }
    return { ms: ms / keys.length, loopMs: loopMs / keys.length, p99: quantile(durations, 0.99) };
  };

  const keys = requests();
  const peak = await watchRss();
  await replay(keys.splice(0, warmUp));
  misses = 0;
  return { ...(await replay(keys)), peak: peak() / MiB, misses: misses / keys.length };
}

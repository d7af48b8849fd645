import { readFileSync, writeFileSync } from 'node:fs';

export const MiB = 1024 * 1024;

export function sum(values: number[]): number {
  return values.reduce((total, value) => total + value, 0);
}

export function quantile(values: number[], share: number): number {
  return values.toSorted((a, b) => a - b)[Math.min(values.length - 1, Math.floor(values.length * share))];
}

export function geometricMean(values: number[]): number {
  return Math.exp(sum(values.map(Math.log)) / values.length);
}

export async function time(work: () => unknown): Promise<number> {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

/** The fastest of several runs, in milliseconds: noise only ever adds time. */
export async function best(runs: number, work: () => unknown, prepare?: () => unknown): Promise<number> {
  let least = Infinity;
  for (let run = 0; run < runs; run++) {
    await prepare?.();
    least = Math.min(least, await time(work));
  }
  return least;
}

/** The median run of those that fit in a second, in milliseconds. Fast and slow contenders so meet the same noise. */
export async function typical(work: () => unknown): Promise<number> {
  const times: number[] = [];
  while (sum(times) < 1000) times.push(await time(work));
  return quantile(times, 0.49);
}

/** The median of each figure, for each contender. They take turns, so that a slow spell falls on all alike. */
export async function inTurns<C, Figures extends { [Name in keyof Figures]: number }>(
  rounds: number,
  contenders: C[],
  measure: (contender: C) => Promise<Figures>,
): Promise<Figures[]> {
  const results: Figures[][] = contenders.map(() => []);
  for (let round = 0; round < rounds; round++) {
    for (const [i, contender] of contenders.entries()) results[i].push(await measure(contender));
  }
  return results.map((each) => {
    const names = Object.keys(each[0]) as (keyof Figures)[];
    return Object.fromEntries(
      names.map((name) => [
        name,
        quantile(
          each.map((figures) => figures[name]),
          0.5,
        ),
      ]),
    ) as Figures;
  });
}

/** One turn of the event loop, as a server has between requests. */
export function turn(): Promise<void> {
  return new Promise((resolve) => setImmediate(resolve));
}

/** The longest gap between ticks of a 1 ms timer, from just before some work to just after it. */
export async function watchStall(work: () => unknown): Promise<number> {
  let [stall, last] = [0, performance.now()];
  const timer = setInterval(() => {
    stall = Math.max(stall, performance.now() - last);
    last = performance.now();
  }, 1);
  await work();
  await new Promise((resolve) => setTimeout(resolve, 2));
  clearInterval(timer);
  return stall;
}

/** The resizable buffers that have been made, on a Node that leaves them out of its external memory. */
const mapped: WeakRef<ArrayBuffer>[] = [];

/** From now on, `retained` counts resizable buffers on any version of Node. */
export function countMapped(): void {
  const before = process.memoryUsage().external;
  const probe = new ArrayBuffer(64 * MiB, { maxByteLength: 64 * MiB });
  const isCounted = process.memoryUsage().external - before > 32 * MiB;
  probe.resize(0);
  if (isCounted) return;
  globalThis.ArrayBuffer = new Proxy(ArrayBuffer, {
    construct(target, args): ArrayBuffer {
      const buffer: ArrayBuffer = Reflect.construct(target, args);
      if (buffer.resizable) mapped.push(new WeakRef(buffer));
      return buffer;
    },
  });
}

/** Heap plus external memory, after garbage collection. */
export async function retained(): Promise<number> {
  for (let i = 0; i < 3; i++) {
    await turn();
    globalThis.gc?.();
  }
  const { heapUsed, external } = process.memoryUsage();
  return heapUsed + external + sum(mapped.map((buffer) => buffer.deref()?.byteLength ?? 0));
}

/** Starts watching. The result gives the most that resident memory has grown since. */
export async function watchRss(): Promise<() => number> {
  await retained();
  const start = process.memoryUsage.rss();
  try {
    // Linux can reset its own high-water mark, which misses no peak.
    writeFileSync('/proc/self/clear_refs', '5');
    return () => Number(/VmHWM:\s*(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'))?.[1]) * 1024 - start;
  } catch {
    let peak = start;
    setInterval(() => {
      peak = Math.max(peak, process.memoryUsage.rss());
    }, 2).unref();
    return () => peak - start;
  }
}

import { availableParallelism, totalmem } from 'node:os';
import { clearInterval, setInterval } from 'node:timers';
import timers from 'node:timers/promises';
import { inspect, types } from 'node:util';
import { Worker } from 'node:worker_threads';
import zlib from 'node:zlib';
import { findContainer } from './cgroup.js';
import { crc32 } from './crc32.js';
import type { Helper, Platform } from './platform.js';
import { isSlab } from './slab.js';
import { tracing } from './tracing.js';
import { allowGrowth, collect, limitYoung, readHeap, shrinkingHeap, startYoung } from './v8.js';

// Taken now, so that fake timers that are installed later cannot hold work up.
const { setImmediate, setTimeout } = timers;

/** As libuv reads it: text that is no number counts as 0, 0 as 1, and a negative number wraps round to the most. */
function poolSize(): number {
  const size = Number.parseInt(process.env.UV_THREADPOOL_SIZE ?? '4', 10) || 1;
  return size < 0 ? 1024 : Math.min(size, 1024);
}

function asBuffer(bytes: Uint8Array): Buffer {
  return bytes instanceof Buffer ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

/**
 * A line for each named property, whatever the host program has made the defaults. With a number for `depth`, Node would
 * also look through `Buffer.prototype`, which takes five times as long.
 */
const LISTING = {
  ...{ maxArrayLength: 0, maxStringLength: 0, depth: NaN, compact: false, breakLength: Infinity },
  ...{ customInspect: false, showHidden: true, showProxy: false, colors: false, sorted: false, getters: false },
};

export const platform: Platform = {
  crc32: (bytes, seed) => (bytes.length > 64 && zlib.crc32 ? zlib.crc32(bytes, seed) : crc32(bytes, seed)),
  temporary: (length) => Buffer.allocUnsafe(length),
  ownBytes: (length) => (length < 4096 ? new Uint8Array(length) : Buffer.allocUnsafeSlow(length)),
  isInSlab: (binary) => Buffer.isBuffer(binary) && binary.length < Buffer.poolSize / 2 && isSlab(binary.buffer),
  // V8 copies shared memory a word at a time, or a byte. Node's `fill` is up to 20 times as fast, and Deno's is not.
  copy: (target, source) => ('deno' in process.versions ? target.set(source) : asBuffer(target).fill(source)),
  writeUtf8: (bytes, at, text) => asBuffer(bytes).write(text, at),
  readUtf8: (bytes, start, end) => asBuffer(bytes).toString(undefined, start, end),
  readLatin1: (bytes, start, end) => asBuffer(bytes).toString('latin1', start, end),

  namedKeys(list: object): string[] | undefined {
    // inspect is the one public way to list these without also listing every index.
    const lines = inspect(list, LISTING).split('\n');
    if (!/^ {2}\.\.\. \d+ more items,?$/.test(lines[1])) return undefined;
    const outermost = lines.slice(2, -1).filter((line) => !/^ {2}[ }\]]/.test(line));
    const keys = outermost.map((line) => /^ {2}\[?(\w+)\]?: /.exec(line)?.[1]);
    if (keys.includes(undefined) || new Set(keys).size < keys.length) return undefined;
    // It shows some that are inherited too.
    return (keys as string[]).filter((key) => key !== 'length' && Object.hasOwn(list, key));
  },

  memoryLimit(): number {
    // With no limit, this gives 0, undefined or 2^64, by version.
    return Math.min(process.constrainedMemory() || Infinity, platform.container()?.limit ?? totalmem());
  },

  rss(): number | undefined {
    try {
      return process.memoryUsage.rss() || undefined;
    } catch {
      return undefined;
    }
  },

  container: () => findContainer(totalmem()),
  isProxy: types.isProxy,
  heap: readHeap,
  scavenge: () => collect({ type: 'minor' }),
  collect,
  limitYoung,
  allowGrowth,
  startYoung,
  shrinkingHeap,
  tracing,

  every(ms: number, tick: () => void): () => void {
    const timer = setInterval(tick, ms).unref();
    return () => clearInterval(timer);
  },

  cores: () => availableParallelism(),

  startHelper(program: string, workerData: object, hear: (message: unknown) => void, died: () => void): Helper {
    // With none of the host's flags and variables, which may preload a transpiler or an agent.
    const isolated = { execArgv: [], env: {}, stdout: true, stderr: true };
    const resourceLimits = { maxYoungGenerationSizeMb: 1, codeRangeSizeMb: 16 };
    const worker = new Worker(program, { eval: true, workerData, resourceLimits, ...isolated });
    worker.on('message', hear).on('error', died).on('messageerror', died).on('exit', died).unref();
    return {
      post: (message) => worker.postMessage(message),
      hold: (isHeld) => (isHeld ? worker.ref() : worker.unref()),
      end: () => worker.terminate(),
    };
  },

  pause: (ms) => (ms ? setTimeout(ms) : setImmediate()),

  // A quarter of the pool stays free for fs and DNS, and the rest is never taken for longer than a strip.
  threads: Math.max(1, Math.floor(poolSize() * 0.75)),
};

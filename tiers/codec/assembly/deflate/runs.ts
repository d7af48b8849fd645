// Finds the stretches of a plane that repeat the byte before them.
import { STRIP_BYTES } from '../../format/limits';

/** A shorter run mostly saves few bits over its literals, and costs a reader as much time as fifty of them. */
export const LONG_RUN: usize = 16;
export const SHORT_RUN: usize = 4;

/** The start and the end of each run. An empty one at the plane's end closes the list. */
export const RUNS: usize = memory.data(8 * (STRIP_BYTES / (SHORT_RUN as i32) + 1), 8);

/** The first place from `start` whose byte differs from the one before `start`, or `end` if there is none. */
export function runEnd(start: usize, end: usize): usize {
  const repeated = v128.load8_splat(start - 1);
  for (let at = start; at < end; at += 16) {
    const differing = i8x16.bitmask(i8x16.eq(v128.load(at), repeated)) ^ 0xffff;
    if (differing !== 0) return min<usize>(at + ctz(differing), end);
  }
  return end;
}

/** How many bytes from `at` on repeat those `distance` before, up to `most`. */
export function repeatedBytes(at: usize, distance: u32, most: u32): u32 {
  const from = at - distance;
  for (let length: u32 = 0; length < most; length += 32) {
    const low = i8x16.bitmask(i8x16.eq(v128.load(from + length), v128.load(at + length)));
    const high = i8x16.bitmask(i8x16.eq(v128.load(from + length, 16), v128.load(at + length, 16)));
    const differing = ~(low | (high << 16));
    if (differing !== 0) return min(most, length + ctz(differing));
  }
  return most;
}

function repeatsAt(at: usize): u64 {
  return i8x16.bitmask(i8x16.eq(v128.load(at), v128.load(at - 1))) as u64;
}

/** Lists in `RUNS` the runs of at least `LONG_RUN` or `SHORT_RUN` bytes. Returns the bytes that they cover. */
export function findRuns(plane: usize, end: usize, shortest: usize): usize {
  let list = RUNS;
  let covered: usize = 0;
  for (let at = plane + 1; at + shortest <= end; ) {
    // A bit for each place where `shortest` repeats start.
    let starts = repeatsAt(at) | (repeatsAt(at + 16) << 16) | (repeatsAt(at + 32) << 32) | (repeatsAt(at + 48) << 48);
    starts &= starts >> 1;
    starts &= starts >> 2;
    if (shortest === LONG_RUN) {
      starts &= starts >> 4;
      starts &= starts >> 8;
    }
    if (starts === 0) {
      at += 65 - shortest;
      continue;
    }
    const start = at + (ctz(starts) as usize);
    if (start + shortest > end) break;
    at = inline.always(runEnd(start, end));
    store<u32>(list, start);
    store<u32>(list, at, 4);
    list += 8;
    covered += at - start;
  }
  store<u32>(list, end);
  store<u32>(list, end, 4);
  return covered;
}

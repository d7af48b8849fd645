// V8's heap as Node shows it, and the means to steer its collections.
import timers from 'node:timers';
import v8 from 'node:v8';
import { runInNewContext } from 'node:vm';
import { isMainThread, resourceLimits } from 'node:worker_threads';
import type { Heap } from './platform.js';

/** Bun and Deno have this module too, but take no flags and show no spaces. */
const isNode = !('bun' in process.versions || 'deno' in process.versions);
/** A host that has given a flag keeps its own. */
const maySet = (flag: RegExp): boolean => isNode && !flag.test(process.execArgv.join());

const MiB = 1024 * 1024;
/** With no flag, the young generation is at most this large. */
const USUAL_YOUNG_BYTES = (Number.parseInt(process.versions.node, 10) > 22 ? 192 : 48) * MiB;

/** In bytes, or 0 if it was not given. The last one wins. */
function sizeFlag(space: string): number {
  const flags = `${process.env.NODE_OPTIONS} ${process.execArgv.join(' ')}`.replaceAll('_', '-');
  return Number([...flags.matchAll(new RegExp(`--max-${space}-space-size[= ]"?(\\d+)`, 'g'))].at(-1)?.[1] ?? 0) * MiB;
}

/** V8 states its limit with the young generation, which no lasting value can use. That is three semi-spaces. */
function oldLimitOf(limit: number): number {
  const old = sizeFlag('old') || (isMainThread ? 0 : (resourceLimits.maxOldGenerationSizeMb ?? 0) * MiB);
  const young = 3 * 2 ** Math.ceil(Math.log2(sizeFlag('semi')));
  return Math.min(limit, old || (young ? limit - young : Math.max(limit - USUAL_YOUNG_BYTES, limit / 4)));
}

let oldLimit: number | undefined;

let mostYoung = Infinity;
let isYoungHeld = false;

/** V8 reads its limit for the young generation once, but the factor by which that grows each time. */
function holdYoung(size: number): void {
  const isHeld = 2 * size > mostYoung && 1.5 * mostYoung < USUAL_YOUNG_BYTES;
  if (isHeld !== isYoungHeld) v8.setFlagsFromString(`--semi-space-growth-factor=${isHeld ? 1 : 2}`);
  isYoungHeld = isHeld;
}

export function limitYoung(bytes: number): void {
  mostYoung = Math.min(mostYoung, bytes);
}

/** The least and the most that V8 itself lets the old generation grow by between full collections, in percent. */
const [LEAST_GROWTH, MOST_GROWTH] = [10, 300];
const GROWTH_LASTS_MS = 1000;
/** Taken now, so that fake timers that are installed later cannot keep the flag set. */
const { setTimeout } = timers;
/** The flag is the whole process's. A worker could end before it has put it back. */
const maySetGrowth = isMainThread && maySet(/heap.growing.percent/);

let growth = 0;
let lapse: NodeJS.Timeout | undefined;

export function allowGrowth(share: number): void {
  // In steps, so that the flag seldom changes. 0 leaves it to V8.
  const steps = Math.round(Math.min(MOST_GROWTH, 100 * share) / LEAST_GROWTH);
  const percent = steps > 1 && maySetGrowth ? LEAST_GROWTH * steps : 0;
  if (percent !== growth) v8.setFlagsFromString(`--heap-growing-percent=${percent}`);
  growth = percent;
  if (percent) lapse = lapse?.refresh() ?? setTimeout(allowGrowth, GROWTH_LASTS_MS, 0).unref();
}

let mayStartYoung = maySet(/allocation.site.pretenuring/);

/** It is never put back: V8 would learn again in the first lull, and the code that it then compiled would stay. */
export function startYoung(): void {
  if (mayStartYoung) v8.setFlagsFromString('--no-allocation-site-pretenuring');
  mayStartYoung = false;
}

/** A full collection that starts while the flag is on gives unused pages back to the system. */
export function shrinkingHeap(start: () => void): void {
  const isOurs = maySet(/optimize.for.size/);
  if (isOurs) v8.setFlagsFromString('--optimize-for-size');
  start();
  if (isOurs) v8.setFlagsFromString('--no-optimize-for-size');
}

export function readHeap(): Heap {
  const {
    used_heap_size: used,
    total_heap_size,
    heap_size_limit,
    external_memory: external = 0,
  } = v8.getHeapStatistics();
  oldLimit ??= oldLimitOf(heap_size_limit);
  const spaces = isNode ? v8.getHeapSpaceStatistics() : [];
  const young = spaces.reduce(
    (sum, space) => sum + (space.space_name.startsWith('new_') ? space.space_used_size : 0),
    0,
  );
  const youngSize = spaces.find((space) => space.space_name === 'new_space')?.space_size ?? 0;
  holdYoung(youngSize);
  return { used, size: total_heap_size - youngSize, young, external, limit: oldLimit };
}

/** Node 20 takes any argument to mean the young generation. */
type Gc = (...options: { type: 'minor' }[]) => void;

/** V8 gives `gc` to contexts that are made while its flag is on. The host's own contexts do not get it. */
function findGc(): Gc | null {
  try {
    const given = runInNewContext('globalThis.gc');
    if (given) return given;
    v8.setFlagsFromString('--expose-gc');
    const gc = runInNewContext('globalThis.gc');
    v8.setFlagsFromString('--no-expose-gc');
    if (gc) return gc;
  } catch {
    // Other runtimes may have neither call.
  }
  return null;
}

let gc: Gc | null | undefined;

export function collect(...options: Parameters<Gc>): boolean {
  if (gc === undefined) gc = findGc();
  gc?.(...options);
  return gc !== null;
}

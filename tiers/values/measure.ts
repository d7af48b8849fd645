// The two uses of the walk: to check and size a value, and to tell a recorder what is in it.
import { atOnce, type Steps } from '../platform/steps.js';
import type { Classes } from './classes.js';
import * as heap from './heap.js';
import { Pause } from './pauses.js';
import type { Recorder } from './recorder.js';
import { Unstorable } from './refusals.js';
import { trimShapes } from './shapes.js';
import { type Sized, sized } from './sized.js';
import { freeSlices, LONGEST_HASHED, type Slice, unsliced } from './strings.js';
import { Changed, Walk } from './walk.js';

const SLICES_A_STEP = 2048;

export interface Walked extends Sized {
  /** The parts that may keep a larger string alive, until they are given to `freeSlices`. */
  slices: Slice[];
  /** How many objects it has, if none comes twice and no array is irregular. Otherwise 0. */
  treeObjects: number;
  /** Whether it has a getter or a proxy, and so may read otherwise next time. */
  isLive: boolean;
}

/** A value to be walked again. */
export type Known = Pick<Walked, 'value' | 'treeObjects' | 'isPlain'>;

function described(error: unknown): unknown {
  if (!(error instanceof Unstorable)) return error;
  const path = error.path.length > 200 ? `${error.path.slice(0, 200)}...` : error.path;
  return new TypeError(`value${path} ${error.message}`);
}

function* finish(walk: Walk, pause: Pause): Steps<void> {
  try {
    yield* walk.finish(pause);
  } catch (error) {
    throw described(error);
  } finally {
    trimShapes();
  }
}

/** Takes the first step of a walk, which for most values is all of it. Returns the others. */
function start(walk: Walk, value: unknown): Steps<void> | undefined {
  try {
    walk.visit(value, 0);
    trimShapes();
    return undefined;
  } catch (error) {
    if (error instanceof Pause) return finish(walk, error);
    trimShapes();
    throw described(error);
  }
}

function isLongString(value: unknown): value is string {
  return typeof value === 'string' && value.length > LONGEST_HASHED;
}

/** Sizes a value, or throws a `TypeError` that names the part of it that could not come back exactly. */
export function measure(value: unknown, classes: Classes): Walked {
  const walk = new Walk(classes, undefined, 0);
  const rest = start(walk, isLongString(value) ? null : value);
  if (rest) atOnce(rest);
  return walkedBy(walk, value);
}

/** The same in steps. A value that takes several has its slices freed too, which would be a long step later. */
export function* measuring(value: unknown, classes: Classes): Steps<Walked> {
  const walk = new Walk(classes, undefined, 0);
  const rest = start(walk, isLongString(value) ? null : value);
  if (rest) yield* rest;
  while (rest && walk.slices.length > 0) {
    freeSlices(walk.slices.splice(-SLICES_A_STEP));
    yield;
  }
  return walkedBy(walk, value);
}

function walkedBy(walk: Walk, value: unknown): Walked {
  const isLong = isLongString(value);
  const { bytes, decodedBytes, binaries } = sized(
    value,
    isLong ? heap.stringBytes(value) : walk.heapBytes,
    walk.binaries,
  );
  const { slices, isTree, isLive } = walk;
  const [isSimple, isOpaque] = [isTree && walk.isSimple, walk.instances?.isOpaque];
  const treeObjects = isTree ? walk.objects : 0;
  const isPlain = isTree && walk.isJson && walk.shapes > 0 && 4 * walk.unboxedBytes < walk.heapBytes;
  const own = isLong ? unsliced(value) : value;
  return { value: own, bytes, decodedBytes, binaries, slices, treeObjects, isPlain, isSimple, isOpaque, isLive };
}

/** Returns a recorder that has heard of all of a value, or throws as `measure` does. */
export function* recording<R extends Recorder>(
  { value, treeObjects }: Known,
  classes: Classes,
  make: () => R,
): Steps<R> {
  const recorder = make();
  try {
    const rest = start(new Walk(classes, recorder, treeObjects), value);
    if (rest) yield* rest;
    return recorder;
  } catch (error) {
    if (treeObjects === 0 || !(error instanceof Changed || error instanceof TypeError)) throw error;
    return yield* recording({ value, treeObjects: 0 }, classes, make);
  }
}

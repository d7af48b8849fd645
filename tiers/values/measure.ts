// The two uses of the walk: to check and size a value, and to tell a recorder what is in it.
import type { Classes } from './classes.js';
import * as heap from './heap.js';
import type { Recorder } from './recorder.js';
import { Unstorable } from './refusals.js';
import { trimShapes } from './shapes.js';
import { type Sized, sized } from './sized.js';
import { LONGEST_HASHED, type Slice, unsliced } from './strings.js';
import { Changed, Walk } from './walk.js';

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

function run(walk: Walk, value: unknown): Walk {
  try {
    walk.visit(value, 0);
    return walk;
  } catch (error) {
    if (!(error instanceof Unstorable)) throw error;
    const path = error.path.length > 200 ? `${error.path.slice(0, 200)}...` : error.path;
    throw new TypeError(`value${path} ${error.message}`);
  } finally {
    trimShapes();
  }
}

/** Sizes a value, or throws a `TypeError` that names the part of it that could not come back exactly. */
export function measure(value: unknown, classes: Classes): Walked {
  const isLong = typeof value === 'string' && value.length > LONGEST_HASHED;
  const walk = run(new Walk(classes, undefined, 0), isLong ? null : value);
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
export function record<R extends Recorder>({ value, treeObjects }: Known, classes: Classes, start: () => R): R {
  const recorder = start();
  try {
    run(new Walk(classes, recorder, treeObjects), value);
    return recorder;
  } catch (error) {
    if (treeObjects === 0 || !(error instanceof Changed || error instanceof TypeError)) throw error;
    return record({ value, treeObjects: 0 }, classes, start);
  }
}

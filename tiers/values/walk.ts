// The one walk over a value. It checks it, and either sizes it or tells a recorder what it finds.
import type { Binary } from './binary.js';
import { type ClassCodec, type Classes, nameOf } from './classes.js';
import * as heap from './heap.js';
import { cycleThroughInstance, type Kind, kindOf, namedKeysOf, refuseDepth, Unstorable } from './kinds.js';
import { shapeOf, trimShapes } from './shapes.js';
import { type Sized, sized } from './sized.js';
import { isRepeat, LONGEST_HASHED, type Slice, unsliced } from './strings.js';

/** Hears of the parts of a value in order: first of a container, and then of its items or its properties' values. */
export interface Recorder {
  string(text: string): void;
  number(value: number): void;
  constant(value: bigint | boolean | null | undefined): void;
  /** An object that has come before. All objects count, from 0. */
  reference(number: number): void;
  leaf(kind: 'date' | 'regexp' | 'url', value: object): void;
  binary(binary: Binary, keys: string[]): void;
  /** The items of a map are its keys and values in turn. */
  list(kind: 'array' | 'map' | 'set', items: number): void;
  /** True to hear of each key again, as a string before its value. */
  keyed(kind: 'object' | 'bare' | 'irregular', value: object, keys: string[]): boolean;
  /** An object with the keys of an earlier one. Those of the kind `'object'` that `keyed` heard of count, from 0. */
  shaped(number: number, count: number): boolean;
  /** The first `hidden` keys are not enumerable. */
  error(error: object, keys: string[], hidden: number): void;
  instance(name: string): void;
}

export interface Walked extends Sized {
  /** The parts that may keep a larger string alive, until they are given to `freeSlices`. */
  slices: Slice[];
  /** How many objects it has, if none comes twice and no array is irregular. Otherwise 0. */
  treeObjects: number;
}

/** A value to be walked again. */
export type Known = Pick<Walked, 'value' | 'treeObjects' | 'isPlain'>;

/** Ends a walk that took a value for a tree, if it has grown since. */
class Changed extends Error {}

/** Up to this many objects, a list finds one sooner than a `Map`, which has to give each a hash. */
const FEW_OBJECTS = 48;
/** What an error has of its own, though not enumerable. */
const HIDDEN_KEYS = ['stack', 'message', 'cause', 'errors', 'name'];

let walks = 0;

function step(key: string | number): string {
  if (typeof key === 'number') return `[${key}]`;
  return /^[A-Za-z_$][\w$]*$/.test(key) ? `.${key}` : `[${JSON.stringify(key)}]`;
}

function within(error: unknown, place: string): unknown {
  if (error instanceof Unstorable) error.path = place + error.path;
  return error;
}

class Walk {
  heapBytes = 0;
  readonly binaries: Binary[] = [];
  readonly slices: Slice[] = [];
  objects = 0;
  isTree = true;
  isJson = true;
  /** What the numbers in arrays of nothing else would take, if each had a box. */
  unboxedBytes = 0;
  shapes = 0;
  readonly #id = ++walks;
  /** Above 0, the checks that an earlier walk made are left out. They are most of the work. */
  readonly #treeObjects: number;
  readonly #classes: Classes;
  readonly #recorder: Recorder | undefined;
  readonly #few: object[] = [];
  /** Only a recorder needs their numbers, and a `Set` is quicker. */
  #many: Map<object, number> | Set<object> | undefined = undefined;
  readonly #openInstances: object[] = [];

  constructor(classes: Classes, recorder: Recorder | undefined, treeObjects: number) {
    this.#treeObjects = treeObjects;
    this.#classes = classes;
    this.#recorder = recorder;
  }

  visit(value: unknown, depth: number): void {
    if (typeof value === 'string') this.#string(value);
    else if (typeof value === 'number') {
      this.heapBytes += heap.numberBytes(value);
      this.#recorder?.number(value);
    } else if (typeof value === 'object' && value !== null) {
      const number = this.#numberOf(value);
      if (number < 0) this.#object(value, depth);
      else this.#reference(value, number);
    } else if (typeof value === 'function' || typeof value === 'symbol') throw new Unstorable(`is a ${typeof value}`);
    else {
      this.isJson &&= typeof value === 'boolean' || value === null;
      if (typeof value === 'bigint') this.heapBytes += heap.bigintBytes(value);
      this.#recorder?.constant(value as bigint | boolean | null | undefined);
    }
  }

  #string(text: string): void {
    if (this.#recorder) this.#recorder.string(text);
    else if (!isRepeat(text, this.#id)) {
      this.heapBytes += heap.stringBytes(text);
      if (text.length >= heap.SHORTEST_SLICE) this.slices.push(text);
    }
  }

  /** The number of an object that has come before. Otherwise it gets the next, and the result is -1. */
  #numberOf(object: object): number {
    const many = this.#many;
    if (this.#treeObjects > 0) {
      if (this.objects >= this.#treeObjects) throw new Changed();
    } else if (many instanceof Set) {
      if (many.add(object).size === this.objects) return 0;
    } else if (many) {
      const number = many.get(object);
      if (number !== undefined) return number;
      many.set(object, this.objects);
    } else {
      const few = this.#few;
      for (let i = 0; i < few.length; i++) if (few[i] === object) return i;
      if (few.push(object) > FEW_OBJECTS)
        this.#many = this.#recorder ? new Map(few.map((each, i) => [each, i])) : new Set(few);
    }
    this.objects++;
    return -1;
  }

  #reference(object: object, number: number): void {
    if (this.#openInstances.includes(object)) throw cycleThroughInstance();
    this.isTree = false;
    this.#recorder?.reference(number);
  }

  #object(value: object, depth: number): void {
    const kind = kindOf(value, this.#classes, this.#treeObjects > 0);
    if (kind === 'object') this.#plain(value, depth);
    else if (kind === 'array') this.#array(value as unknown[], depth);
    else this.#rare(kind, value, depth);
  }

  #rare(kind: Exclude<Kind, 'object' | 'array'>, value: object, depth: number): void {
    this.isJson = false;
    if (kind === 'binary') this.#binary(value as Binary, depth);
    else if (kind === 'map') this.#map(value as Map<unknown, unknown>, depth);
    else if (kind === 'set') this.#set(value as Set<unknown>, depth);
    else if (kind === 'error') this.#error(value, depth);
    else if (kind === 'instance') this.#instance(value, depth);
    else if (kind === 'bare' || kind === 'irregular') this.#dictionary(kind, value, Object.keys(value), depth);
    else {
      this.heapBytes += heap.leafBytes(kind, value);
      this.#recorder?.leaf(kind, value);
      if (kind === 'regexp') this.slices.push(value as RegExp);
    }
  }

  #member(holder: object, key: string | number, value: unknown, depth: number): void {
    if (typeof value !== 'string') this.visit(value, depth + 1);
    else if (this.#recorder) this.#recorder.string(value);
    else if (value.length > LONGEST_HASHED) this.#longString(holder, key, value);
    else this.#string(value);
  }

  /** Swapping a string for an equal one is invisible to the holder's owner. */
  #longString(holder: object, key: string | number, text: string): void {
    if (!Object.getOwnPropertyDescriptor(holder, key)?.writable) this.#string(text);
    else {
      Reflect.set(holder, key, unsliced(text));
      this.heapBytes += heap.stringBytes(text);
    }
  }

  #array(array: unknown[], depth: number): void {
    refuseDepth(depth);
    const { length } = array;
    const recorder = this.#recorder;
    this.heapBytes += heap.arrayBytes(length);
    recorder?.list('array', length);
    let i = 0;
    // An array of nothing but numbers holds them unboxed.
    let boxes = 0;
    for (; i < length; i++) {
      const item = array[i];
      if (typeof item !== 'number') break;
      boxes += heap.numberBytes(item);
      recorder?.number(item);
    }
    if (i < length) this.heapBytes += boxes;
    else this.unboxedBytes += boxes;
    try {
      for (; i < length; i++) this.#member(array, i, array[i], depth);
    } catch (error) {
      throw within(error, step(i));
    }
  }

  #plain(object: object, depth: number): void {
    const keys = Object.keys(object);
    const shape = heap.hasIndexKeys(keys[0]) && !this.#recorder ? undefined : shapeOf(keys);
    if (!shape) {
      this.shapes++;
      this.#dictionary('object', object, keys, depth);
      return;
    }
    this.heapBytes += heap.literalBytes(keys.length);
    let wantsKeys: boolean | undefined;
    if (shape.walk === this.#id) wantsKeys = this.#recorder?.shaped(shape.number, keys.length);
    else {
      shape.walk = this.#id;
      shape.number = this.shapes++;
      this.heapBytes += shape.nameBytes;
      wantsKeys = this.#recorder?.keyed('object', object, keys);
    }
    refuseDepth(depth);
    let i = 0;
    try {
      // V8 reads a property by its place in a `for in` loop, and elsewhere has to look its name up.
      for (const key in object) {
        if (wantsKeys || key !== keys[i]) break;
        this.#member(object, key, (object as Record<string, unknown>)[key], depth);
        i++;
      }
    } catch (error) {
      throw within(error, step(keys[i]));
    }
    // Also when a getter has deleted one.
    if (i < keys.length) this.#properties(object, keys.slice(i), depth, wantsKeys);
  }

  #dictionary(kind: 'object' | 'bare' | 'irregular', object: object, keys: string[], depth: number): void {
    this.isTree &&= kind !== 'irregular';
    this.heapBytes += heap.dictionaryBytes(keys.length);
    for (const key of keys) this.heapBytes += heap.propertyNameBytes(key, true);
    this.#properties(object, keys, depth, this.#recorder?.keyed(kind, object, keys));
  }

  #properties(object: object, keys: string[], depth: number, wantsKeys?: boolean): void {
    refuseDepth(depth);
    let i = 0;
    try {
      for (; i < keys.length; i++) {
        if (wantsKeys) this.#recorder?.string(keys[i]);
        this.#member(object, keys[i], (object as Record<string, unknown>)[keys[i]], depth);
      }
    } catch (error) {
      throw within(error, step(keys[i]));
    }
  }

  #binary(binary: Binary, depth: number): void {
    const keys = namedKeysOf(binary);
    this.binaries.push(binary);
    this.#recorder?.binary(binary, keys);
    if (keys.length === 0) return;
    this.heapBytes += heap.grownBytes(keys.length);
    this.#properties(binary, keys, depth);
  }

  #error(error: object, depth: number): void {
    const shown = Object.keys(error);
    const keys = HIDDEN_KEYS.filter((key) => Object.hasOwn(error, key) && !shown.includes(key)).concat(shown);
    this.heapBytes += heap.ERROR_BYTES + heap.grownBytes(keys.length);
    this.#recorder?.error(error, keys, keys.length - shown.length);
    this.#properties(error, keys, depth);
  }

  #map(map: Map<unknown, unknown>, depth: number): void {
    refuseDepth(depth);
    const pairs = [...map];
    this.heapBytes += heap.collectionBytes(pairs.length, 2);
    this.#recorder?.list('map', 2 * pairs.length);
    for (let i = 0; i < pairs.length; i++) {
      const [key, value] = pairs[i];
      let place = 'keys';
      try {
        this.visit(key, depth + 1);
        place = 'values';
        if (typeof value === 'string' && value.length > LONGEST_HASHED && !this.#recorder) {
          map.set(key, unsliced(value));
          this.heapBytes += heap.stringBytes(value);
        } else this.visit(value, depth + 1);
      } catch (error) {
        const named = place === 'values' && (typeof key === 'string' || typeof key === 'number');
        throw within(error, named ? `.get(${JSON.stringify(key)})` : `.${place}()[${i}]`);
      }
    }
  }

  #set(set: Set<unknown>, depth: number): void {
    refuseDepth(depth);
    const items = [...set];
    this.heapBytes += heap.collectionBytes(items.length, 1);
    this.#recorder?.list('set', items.length);
    for (let i = 0; i < items.length; i++) {
      try {
        this.visit(items[i], depth + 1);
      } catch (error) {
        throw within(error, `.values()[${i}]`);
      }
    }
  }

  #instance(instance: object, depth: number): void {
    refuseDepth(depth);
    const codec = this.#classes.byPrototype.get(Object.getPrototypeOf(instance)) as ClassCodec;
    this.heapBytes += heap.literalBytes(0);
    // What `encode` gives may differ from call to call.
    this.isTree = false;
    this.#recorder?.instance(nameOf(codec));
    this.#openInstances.push(instance);
    this.visit(codec.encode(instance), depth + 1);
    this.#openInstances.pop();
  }
}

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
  const { slices, isTree } = walk;
  const treeObjects = isTree ? walk.objects : 0;
  const isPlain = isTree && walk.isJson && walk.shapes > 0 && 4 * walk.unboxedBytes < walk.heapBytes;
  return { value: isLong ? unsliced(value) : value, bytes, decodedBytes, binaries, slices, treeObjects, isPlain };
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

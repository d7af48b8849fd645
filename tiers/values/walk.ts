// The one walk over a value. It checks it, and either sizes it or tells a recorder what it finds.
import { platform } from '#platform';
import type { Steps } from '../platform/steps.js';
import type { Binary } from './binary.js';
import { type BareClass, type ClassCodec, type Classes, nameOf } from './classes.js';
import * as heap from './heap.js';
import { Instances } from './instances.js';
import { type BuiltInKind, baseKindOf, furtherKeysOf, kindOf } from './kinds.js';
import { leave, type Pause, Pauser } from './pauses.js';
import { hasGetter, isShown, namedKeysOf, refuseConversions } from './properties.js';
import type { Recorder } from './recorder.js';
import { cycleThroughInstance, refuseDepth, step, Unstorable } from './refusals.js';
import { type Shape, shapeOf } from './shapes.js';
import { isRepeat, LONGEST_HASHED, type Slice, unsliced } from './strings.js';

/** Ends a walk that took a value for a tree, if it has grown since. */
export class Changed extends Error {}

/** Up to this many objects, a list finds one sooner than a `Map`, which has to give each a hash. */
const FEW_OBJECTS = 48;

let walks = 0;

export class Walk {
  heapBytes = 0;
  readonly binaries: Binary[] = [];
  readonly slices: Slice[] = [];
  objects = 0;
  isTree = true;
  isJson = true;
  /** Whether it has no objects but plain ones, arrays and dates. */
  isSimple = true;
  /** Whether it has a getter or a proxy, and so may read otherwise next time. */
  isLive = false;
  instances: Instances | undefined = undefined;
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
  readonly #pauser = new Pauser();
  /** By their numbers. */
  readonly #shapes: Shape[] = [];

  constructor(classes: Classes, recorder: Recorder | undefined, treeObjects: number) {
    this.#treeObjects = treeObjects;
    this.#classes = classes;
    this.#recorder = recorder;
  }

  /** Does the rest, after `visit` has thrown a `Pause`. Other walks may mark the same shapes meanwhile. */
  finish(pause: Pause): Steps<void> {
    return this.#pauser.finish(pause, () =>
      this.#shapes.forEach((shape, number) => {
        [shape.walk, shape.number] = [this.#id, number];
      }),
    );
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
    const keys = kind === 'object' ? Object.keys(value) : undefined;
    if (!this.#recorder && platform.isProxy(value)) {
      this.isLive = true;
      if (kind !== 'instance') refuseConversions(value);
    }
    if (keys && (this.#treeObjects > 0 || Object.getOwnPropertyNames(value).length === keys.length))
      this.#plain(value, keys, depth);
    else if (kind === 'array') this.#array(value as unknown[], depth);
    else {
      this.isJson = false;
      this.isSimple &&= kind === 'date';
      if (kind === 'instance') this.#instance(value, depth);
      else if (kind === 'derived') this.#derived(value, depth);
      else this.#withFurther(kind, value, depth);
    }
  }

  #derived(value: object, depth: number): void {
    refuseDepth(depth);
    this.#recorder?.derived(nameOf(this.#classes.byPrototype.get(Object.getPrototypeOf(value)) as BareClass));
    this.isTree = false;
    this.#withFurther(baseKindOf(value), value, depth + 1);
  }

  #withFurther(kind: BuiltInKind, value: object, depth: number): void {
    const named = kind === 'binary' ? namedKeysOf(value as Binary, !this.#recorder) : undefined;
    const keys = named?.filter((key) => !isShown(value, key)) ?? furtherKeysOf(value, kind);
    if (keys.length > 0) {
      refuseDepth(depth);
      this.isTree = false;
      this.heapBytes += heap.grownBytes(keys.length);
      this.#recorder?.further(keys, keys.filter((key) => !isShown(value, key)).length);
    }
    const extra = keys.length > 0 ? 1 : 0;
    const inner = depth + extra;
    this.#pauser.pins += extra;
    if (named)
      this.#binary(
        value as Binary,
        named.filter((key) => isShown(value, key)),
        inner,
      );
    else this.#builtIn(kind as Exclude<BuiltInKind, 'binary'>, value, inner);
    this.#pauser.pins -= extra;
    if (extra) this.#properties(value, keys, depth);
  }

  #builtIn(kind: Exclude<BuiltInKind, 'binary'>, value: object, depth: number): void {
    if (kind === 'object') this.#plain(value, Object.keys(value), depth);
    else if (kind === 'array') this.#array(value as unknown[], depth);
    else if (kind === 'map') this.#map(value as Map<unknown, unknown>, depth);
    else if (kind === 'set') this.#set(value as Set<unknown>, depth);
    else if (kind === 'error') this.#error(value, depth);
    else if (kind === 'bare' || kind === 'irregular') this.#dictionary(kind, value, Object.keys(value), depth);
    else {
      this.heapBytes += heap.leafBytes(kind, value);
      this.#recorder?.leaf(kind, value);
      if (kind === 'regexp') this.slices.push(value as RegExp);
    }
  }

  #member(holder: object, key: string | number, value: unknown, depth: number): void {
    // V8 makes each error's stack a getter.
    if (!this.#recorder && hasGetter(holder, key)) this.isLive ||= !(key === 'stack' && holder instanceof Error);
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
    this.heapBytes += heap.arrayBytes(length);
    this.#recorder?.list('array', length);
    this.#elements(array, 0, length, depth, 0);
  }

  /** An array of nothing but numbers holds them unboxed. `boxes` is for those so far, or -1 after anything else. */
  #elements(array: unknown[], from: number, length: number, depth: number, boxesSoFar: number): void {
    const recorder = this.#recorder;
    const pauser = this.#pauser;
    let i = from;
    let boxes = boxesSoFar;
    try {
      for (; boxes >= 0 && i < length; i++) {
        const item = array[i];
        if (typeof item !== 'number') break;
        boxes += heap.numberBytes(item);
        if (recorder) recorder.number(item);
        else this.isLive ||= hasGetter(array, i);
        pauser.count();
      }
      if (i < length) this.heapBytes += Math.max(0, boxes);
      else this.unboxedBytes += Math.max(0, boxes);
      for (boxes = -1; i < length; i++) {
        this.#member(array, i, array[i], depth);
        pauser.count();
      }
    } catch (error) {
      throw leave(error, step(i), this.#elements.bind(this, array, i + 1, length, depth, boxes));
    }
  }

  #plain(object: object, keys: string[], depth: number): void {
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
      this.#shapes[shape.number] = shape;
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
      throw leave(error, step(keys[i]), this.#properties.bind(this, object, keys, depth, wantsKeys, i + 1));
    }
    this.#pauser.items -= i;
    // Also when a getter has deleted one.
    if (i < keys.length) this.#properties(object, keys, depth, wantsKeys, i);
  }

  #dictionary(kind: 'object' | 'bare' | 'irregular', object: object, keys: string[], depth: number): void {
    this.isTree &&= kind !== 'irregular';
    this.heapBytes += heap.dictionaryBytes(keys.length);
    for (const key of keys) this.heapBytes += heap.propertyNameBytes(key, true);
    this.#properties(object, keys, depth, this.#recorder?.keyed(kind, object, keys));
  }

  #properties(object: object, keys: string[], depth: number, wantsKeys?: boolean, from: number = 0): void {
    refuseDepth(depth);
    let i = from;
    try {
      for (; i < keys.length; i++) {
        if (wantsKeys) this.#recorder?.string(keys[i]);
        this.#member(object, keys[i], (object as Record<string, unknown>)[keys[i]], depth);
        this.#pauser.count();
      }
    } catch (error) {
      throw leave(error, step(keys[i]), this.#properties.bind(this, object, keys, depth, wantsKeys, i + 1));
    }
  }

  #binary(binary: Binary, keys: string[], depth: number): void {
    this.binaries.push(binary);
    this.#recorder?.binary(binary, keys);
    if (keys.length === 0) return;
    this.heapBytes += heap.grownBytes(keys.length);
    this.#properties(binary, keys, depth);
  }

  #error(error: object, depth: number): void {
    const shown = Object.keys(error);
    const keys = Object.getOwnPropertyNames(error)
      .filter((key) => !isShown(error, key))
      .concat(shown);
    this.heapBytes += heap.ERROR_BYTES + heap.grownBytes(keys.length);
    this.#recorder?.error(error, keys, keys.length - shown.length);
    this.#properties(error, keys, depth);
  }

  #map(map: Map<unknown, unknown>, depth: number): void {
    refuseDepth(depth);
    const pairs = [...Map.prototype.entries.call(map)];
    this.heapBytes += heap.collectionBytes(pairs.length, 2);
    this.#recorder?.list('map', 2 * pairs.length);
    this.#pairs(map, pairs, 0, depth);
  }

  #pairs(map: Map<unknown, unknown>, pairs: [unknown, unknown][], from: number, depth: number): void {
    for (let i = from; i < pairs.length; i++) {
      const [key, value] = pairs[i];
      let place = 'keys';
      try {
        this.#pinned(key, depth + 1);
        place = 'values';
        if (typeof value === 'string' && value.length > LONGEST_HASHED && !this.#recorder) {
          if (Map.prototype.get.call(map, key) === value) Map.prototype.set.call(map, key, unsliced(value));
          this.heapBytes += heap.stringBytes(value);
        } else this.visit(value, depth + 1);
        this.#pauser.count();
      } catch (error) {
        const named = place === 'values' && (typeof key === 'string' || typeof key === 'number');
        const path = named ? `.get(${JSON.stringify(key)})` : `.${place}()[${i}]`;
        throw leave(error, path, this.#pairs.bind(this, map, pairs, i + 1, depth));
      }
    }
  }

  #set(set: Set<unknown>, depth: number): void {
    refuseDepth(depth);
    const items = [...Set.prototype.values.call(set)];
    this.heapBytes += heap.collectionBytes(items.length, 1);
    this.#recorder?.list('set', items.length);
    this.#items(items, 0, depth);
  }

  #items(items: unknown[], from: number, depth: number): void {
    for (let i = from; i < items.length; i++) {
      try {
        this.visit(items[i], depth + 1);
        this.#pauser.count();
      } catch (error) {
        throw leave(error, `.values()[${i}]`, this.#items.bind(this, items, i + 1, depth));
      }
    }
  }

  /** Visits all of a value within this step. */
  #pinned(value: unknown, depth: number): void {
    this.#pauser.pins++;
    this.visit(value, depth);
    this.#pauser.pins--;
  }

  #instance(instance: object, depth: number): void {
    refuseDepth(depth);
    const codec = this.#classes.byPrototype.get(Object.getPrototypeOf(instance)) as ClassCodec;
    this.heapBytes += heap.literalBytes(0);
    // What `encode` gives may differ from call to call.
    this.isTree = false;
    this.#recorder?.instance(nameOf(codec));
    this.#openInstances.push(instance);
    const [{ heapBytes, objects }, binaries] = [this, this.binaries.length];
    this.#pinned(codec.encode(instance), depth + 1);
    this.#openInstances.pop();
    if (this.#recorder) return;
    this.instances ??= new Instances();
    const held = this.instances.bytesOf(instance, this.objects - objects, this.binaries.slice(binaries));
    this.heapBytes = Math.max(this.heapBytes, heapBytes + held);
  }
}

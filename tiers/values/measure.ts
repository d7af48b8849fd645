import { type Binary, bufferOf } from './binary.js';
import type { ClassCodec, Classes } from './classes.js';
import * as heap from './heap.js';
import { cycleThroughInstance, kindOf, refuseDepth, Unstorable } from './kinds.js';
import { intern, LONGEST_HASHED, unsliced } from './strings.js';

/** A value, with what it takes to keep it. */
export interface Sized {
  value: unknown;
  /** The memory that it holds alive, which includes all of any buffer that it has a view of. */
  bytes: number;
  /** Its size if each view had a buffer of its own length. */
  decodedBytes: number;
  /** Every binary in it. */
  binaries: Binary[];
}

/** `JSON.parse` shares strings up to this length. */
const LONGEST_SHARED = 10;

function step(key: string | number): string {
  if (typeof key === 'number') return `[${key}]`;
  return /^[A-Za-z_$][\w$]*$/.test(key) ? `.${key}` : `[${JSON.stringify(key)}]`;
}

function within(error: unknown, place: string): unknown {
  if (error instanceof Unstorable) error.path = place + error.path;
  return error;
}

function isLong(value: unknown): value is string {
  return typeof value === 'string' && value.length > LONGEST_HASHED;
}

class Measurer {
  heapBytes = 0;
  readonly binaries: Binary[] = [];
  readonly #classes: Classes;
  /** Objects and short strings, which cost nothing the second time. */
  readonly #seen = new Set<unknown>();
  readonly #openInstances: object[] = [];

  constructor(classes: Classes) {
    this.#classes = classes;
  }

  visit(value: unknown, depth: number): void {
    if (typeof value === 'string') {
      if (value.length <= LONGEST_SHARED && !this.#isNew(value)) return;
      intern(value);
      this.heapBytes += heap.stringBytes(value);
    } else if (typeof value === 'number') this.heapBytes += heap.numberBytes(value);
    else if (typeof value === 'object') {
      if (value === null) return;
      if (this.#isNew(value)) this.#object(value, depth);
      else if (this.#openInstances.includes(value)) throw cycleThroughInstance();
    } else if (typeof value === 'bigint') this.heapBytes += heap.bigintBytes(value);
    else if (typeof value === 'function' || typeof value === 'symbol') throw new Unstorable(`is a ${typeof value}`);
  }

  #isNew(value: unknown): boolean {
    const { size } = this.#seen;
    return this.#seen.add(value).size > size;
  }

  #object(value: object, depth: number): void {
    const kind = kindOf(value, this.#classes);
    if (kind === 'binary') this.binaries.push(value as Binary);
    else if (kind === 'date') this.heapBytes += heap.DATE_BYTES;
    else if (kind === 'regexp') this.heapBytes += heap.REGEXP_BYTES + heap.stringBytes((value as RegExp).source);
    else {
      refuseDepth(depth);
      if (kind === 'array') this.#array(value as unknown[], depth + 1);
      else if (kind === 'map') this.#map(value as Map<unknown, unknown>, depth + 1);
      else if (kind === 'set') this.#set(value as Set<unknown>, depth + 1);
      else if (kind === 'instance') this.#instance(value, depth + 1);
      else this.#properties(value, depth + 1);
    }
  }

  #child(holder: object, key: string | number, depth: number): void {
    const value = (holder as Record<string | number, unknown>)[key];
    // Swapping a string for an equal one is invisible to the holder's owner.
    if (isLong(value) && Object.getOwnPropertyDescriptor(holder, key)?.writable) {
      Reflect.set(holder, key, unsliced(value));
      this.heapBytes += heap.stringBytes(value);
      return;
    }
    try {
      this.visit(value, depth);
    } catch (error) {
      throw within(error, step(key));
    }
  }

  #array(array: unknown[], depth: number): void {
    this.heapBytes += heap.arrayBytes(array.length);
    // An array of nothing but numbers holds them unboxed.
    if (array.every((item) => typeof item === 'number')) return;
    for (let i = 0; i < array.length; i++) this.#child(array, i, depth);
  }

  #properties(object: object, depth: number): void {
    const keys = Object.keys(object);
    const inDictionary = keys.length >= 128 || heap.hasIndexKeys(keys[0]) || Object.getPrototypeOf(object) === null;
    this.heapBytes += inDictionary ? heap.dictionaryBytes(keys.length) : heap.literalBytes(keys.length);
    for (const key of keys) {
      if (this.#isNew(key)) this.heapBytes += heap.propertyNameBytes(key, inDictionary);
      this.#child(object, key, depth);
    }
  }

  #map(map: Map<unknown, unknown>, depth: number): void {
    this.heapBytes += heap.collectionBytes(map.size, 2);
    let index = 0;
    for (const [key, value] of map) {
      let place = 'keys';
      try {
        this.visit(key, depth);
        place = 'values';
        if (isLong(value)) {
          map.set(key, unsliced(value));
          this.heapBytes += heap.stringBytes(value);
        } else this.visit(value, depth);
      } catch (error) {
        const named = place === 'values' && (typeof key === 'string' || typeof key === 'number');
        throw within(error, named ? `.get(${JSON.stringify(key)})` : `.${place}()[${index}]`);
      }
      index++;
    }
  }

  #set(set: Set<unknown>, depth: number): void {
    this.heapBytes += heap.collectionBytes(set.size, 1);
    const items = [...set];
    for (let i = 0; i < items.length; i++) {
      try {
        this.visit(items[i], depth);
      } catch (error) {
        throw within(error, `.values()[${i}]`);
      }
    }
  }

  #instance(instance: object, depth: number): void {
    const codec = this.#classes.byPrototype.get(Object.getPrototypeOf(instance)) as ClassCodec;
    this.heapBytes += heap.literalBytes(0);
    this.#openInstances.push(instance);
    this.visit(codec.encode(instance), depth);
    this.#openInstances.pop();
  }
}

/** Adds a value's binaries to what the rest of it takes on the heap. */
export function sized(value: unknown, heapBytes: number, binaries: Binary[]): Sized {
  let bytes = heapBytes + binaries.length * heap.VIEW_BYTES;
  let viewed = 0;
  let retained = 0;
  if (binaries.length > 0) {
    for (const binary of binaries) viewed += binary.byteLength;
    for (const buffer of new Set(binaries.map(bufferOf))) {
      bytes += heap.BUFFER_BYTES;
      retained += buffer.byteLength;
    }
  }
  return { value, bytes: bytes + retained, decodedBytes: bytes + viewed, binaries };
}

/** Sizes a value, or throws a `TypeError` that names the part of it that could not come back exactly. */
export function measure(value: unknown, classes: Classes): Sized {
  if (typeof value === 'string') return sized(unsliced(value), heap.stringBytes(value), []);
  const measurer = new Measurer(classes);
  try {
    measurer.visit(value, 0);
  } catch (error) {
    if (!(error instanceof Unstorable)) throw error;
    const path = error.path.length > 200 ? `${error.path.slice(0, 200)}...` : error.path;
    throw new TypeError(`value${path} ${error.message}`);
  }
  return sized(value, measurer.heapBytes, measurer.binaries);
}

import { type Binary, makeBinary } from '../../values/binary.js';
import type { Classes } from '../../values/classes.js';
import * as heap from '../../values/heap.js';
import { MAX_DEPTH } from '../../values/kinds.js';
import { type Sized, sized } from '../../values/measure.js';
import { damaged, orDamaged, Reader } from '../format/bytes.js';
import { SECTION_BYTES } from '../format/limits.js';
import { type Tree, treeLength, unpackTree } from './msgpack.js';
import * as tag from './tags.js';

/** Gives `length` bytes at the start of a buffer. The caller overwrites all of them. */
export type Allocate = (length: number) => Uint8Array;

interface Shape {
  keys: string[];
  /** Whether assigning a key could run an inherited setter, such as __proto__, or fail on a frozen prototype. */
  inherits: boolean;
  bytes: number;
}

const UNFINISHED = Symbol('unfinished');
const LONGEST_ARRAY = 2 ** 32 - 1;

function count(node: Tree | undefined): number {
  if (typeof node !== 'number' || node >>> 0 !== node) throw damaged('its structure lacks a count');
  return node;
}

/** On its own, so that V8 only ever sees numbers here and stores them unboxed. */
function numbersOf(node: number[]): number[] {
  const numbers = new Array<number>(node.length - 1);
  for (let i = 1; i < node.length; i++) numbers[i - 1] = node[i];
  return numbers;
}

/** An empty array that V8 keeps as a hash table, so that a great length allocates nothing. */
function sparseArray(length: number): unknown[] {
  const array: unknown[] = [];
  array[LONGEST_ARRAY - 1] = 0;
  delete array[LONGEST_ARRAY - 1];
  array.length = length;
  return array;
}

/** Builds a value from an untrusted tree, and adds up its size on the way. */
class Rebuilder {
  heapBytes = 0;
  /** msgpackr may return strings as slices of the whole structure, which they then keep alive. */
  hasSlices = false;
  readonly binaries: Binary[] = [];
  readonly #objects: unknown[] = [];
  readonly #shapes: Shape[] = [];
  readonly #small: Reader;
  readonly #large: Iterator<Uint8Array, undefined>;
  readonly #classes: Classes;
  readonly #allocate: Allocate;

  constructor(small: Uint8Array, large: Uint8Array[], classes: Classes, allocate: Allocate) {
    this.#small = new Reader(small);
    this.#large = large.values();
    this.#classes = classes;
    this.#allocate = allocate;
  }

  get isComplete(): boolean {
    return this.#small.remaining === 0 && this.#large.next().done === true;
  }

  visit(node: Tree, depth: number): unknown {
    if (typeof node === 'string') {
      if (node.length >= heap.SHORTEST_SLICE) this.hasSlices = true;
      if (node.length > 1) this.heapBytes += node.length > 8 ? 32 : 24;
    } else if (typeof node === 'number') this.heapBytes += heap.numberBytes(node);
    if (typeof node !== 'object' || node === null) return node;
    if (depth > MAX_DEPTH) throw damaged(`its structure is nested more than ${MAX_DEPTH} deep`);

    const kind = count(node[0]);
    if (kind === tag.ARRAY) return this.#array(node, depth + 1);
    if (kind >= tag.SHAPE) return this.#fill({}, this.#shapes[kind - tag.SHAPE], node, 1, depth + 1);
    if (kind === tag.OBJECT) return this.#keyed({}, node, 1, depth + 1);
    if (kind === tag.BARE_OBJECT) return this.#keyed(Object.create(null), node, 1, depth + 1);
    if (kind === tag.IRREGULAR_ARRAY) return this.#keyed(sparseArray(count(node[1])), node, 2, depth + 1);
    if (kind === tag.MAP) return this.#map(node, depth + 1);
    if (kind === tag.SET) return this.#set(node, depth + 1);
    if (kind === tag.INSTANCE) return this.#instance(node, depth + 1);
    return this.#leaf(kind, node);
  }

  #leaf(kind: number, node: Tree[]): unknown {
    switch (kind) {
      case tag.UNDEFINED:
        return undefined;
      case tag.NEGATIVE_ZERO:
        return -0;
      case tag.UTF16:
        return this.#text(node);
      case tag.BIGINT: {
        const digits = this.#text(node[1]);
        this.heapBytes += 24 + (digits.length >> 1);
        return orDamaged(() => (digits[0] === '-' ? -BigInt(`0x${digits.slice(1)}`) : BigInt(`0x${digits}`)));
      }
      case tag.DATE:
        if (typeof node[1] !== 'number') throw damaged('its structure lacks a time');
        return this.#add(new Date(node[1]), heap.DATE_BYTES);
      case tag.REGEXP: {
        const [source, flags] = [this.#text(node[1]), this.#text(node[2])];
        const regexp = orDamaged(() => new RegExp(source, flags));
        regexp.lastIndex = typeof node[3] === 'number' ? node[3] : -0;
        return this.#add(regexp, heap.REGEXP_BYTES + regexp.source.length);
      }
      case tag.BINARY:
        return this.#binary(count(node[1]), count(node[2]));
      case tag.REFERENCE: {
        const object = this.#objects[count(node[1])];
        if (object === undefined || object === UNFINISHED) throw damaged('its structure refers to nothing');
        return object;
      }
      default:
        throw damaged(`its structure has the unknown tag ${kind}`);
    }
  }

  #add<T>(object: T, bytes: number): T {
    this.#objects.push(object);
    this.heapBytes += bytes;
    return object;
  }

  #text(node: Tree | undefined): string {
    if (typeof node === 'string') return node;
    if (!Array.isArray(node) || node[0] !== tag.UTF16) throw damaged('its structure lacks a string');
    const units = new Uint16Array(new Uint8Array(this.#small.take(count(node[1]) * 2)).buffer);
    const pieces: string[] = [];
    for (let at = 0; at < units.length; at += 4096) pieces.push(String.fromCharCode(...units.subarray(at, at + 4096)));
    this.heapBytes += 16 + units.byteLength;
    return pieces.join('');
  }

  #array(node: Tree[], depth: number): unknown[] {
    const bytes = heap.arrayBytes(node.length - 1);
    if (node.every((item) => typeof item === 'number')) return this.#add(numbersOf(node), bytes);
    const array = this.#add(new Array<unknown>(node.length - 1), bytes);
    for (let i = 1; i < node.length; i++) array[i - 1] = this.visit(node[i], depth);
    return array;
  }

  /** From `start` on, the node holds keys and then as many values. */
  #keyed(object: object, node: Tree[], start: number, depth: number): object {
    const size = count((node.length - start) / 2);
    const keys = node.slice(start, start + size).map((key) => this.#text(key));
    for (const key of keys) this.heapBytes += heap.propertyNameBytes(key, size > 64);
    if (Array.isArray(object) && keys.includes('length')) throw damaged('an array has two lengths');
    const isPlain = node[0] === tag.OBJECT;
    const bytes = isPlain && !heap.hasIndexKeys(keys[0]) ? heap.grownBytes(size) : heap.dictionaryBytes(size);
    const shape = { keys, inherits: keys.some((key) => key in object), bytes };
    if (isPlain) this.#shapes.push(shape);
    return this.#fill(object, shape, node, start + size, depth);
  }

  #fill(object: object, shape: Shape | undefined, node: Tree[], start: number, depth: number): object {
    if (shape?.keys.length !== node.length - start) throw damaged('an object does not match its shape');
    const { keys, inherits, bytes } = shape;
    this.#add(object, bytes);
    for (let i = 0; i < keys.length; i++) {
      const value = this.visit(node[start + i], depth);
      if (inherits)
        Object.defineProperty(object, keys[i], { value, writable: true, enumerable: true, configurable: true });
      else (object as Record<string, unknown>)[keys[i]] = value;
    }
    return object;
  }

  #map(node: Tree[], depth: number): Map<unknown, unknown> {
    const map = this.#add(new Map<unknown, unknown>(), heap.collectionBytes(count((node.length - 1) / 2), 2));
    for (let i = 1; i < node.length; i += 2) map.set(this.visit(node[i], depth), this.visit(node[i + 1], depth));
    return map;
  }

  #set(node: Tree[], depth: number): Set<unknown> {
    const set = this.#add(new Set<unknown>(), heap.collectionBytes(node.length - 1, 1));
    for (let i = 1; i < node.length; i++) set.add(this.visit(node[i], depth));
    return set;
  }

  #instance(node: Tree[], depth: number): unknown {
    const name = this.#text(node[1]);
    const codec = this.#classes.byName.get(name);
    if (!codec) throw new Error(`the blob holds a ${name.slice(0, 100)}, which is not in this cache's "classes"`);
    const number = this.#objects.length;
    this.#add(UNFINISHED, heap.literalBytes(0));
    this.#objects[number] = codec.decode(this.visit(node[2], depth));
    return this.#objects[number];
  }

  #binary(type: number, length: number): Binary {
    let bytes: Uint8Array | undefined;
    if (length < SECTION_BYTES) {
      const source = this.#small.take(length);
      bytes = this.#allocate(length);
      bytes.set(source);
    } else bytes = this.#large.next().value;
    if (bytes?.length !== length) throw damaged('a binary does not match its section');
    const binary = makeBinary(type, bytes);
    this.binaries.push(binary);
    return this.#add(binary, 0);
  }
}

/** The inverse of `flatten`. The value takes over the `large` binaries and keeps no view of `structure`. */
export function rebuild(structure: Uint8Array, large: Uint8Array[], classes: Classes, allocate: Allocate): Sized {
  const length = treeLength(structure);
  const rebuilder = new Rebuilder(structure.subarray(length), large, classes, allocate);
  const value = rebuilder.visit(unpackTree(structure.subarray(0, length)), 0);
  if (!rebuilder.isComplete) throw damaged('it has bytes that its structure does not use');
  return sized(value, rebuilder.heapBytes + (rebuilder.hasSlices ? length : 0), rebuilder.binaries);
}

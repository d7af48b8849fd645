import { atOnce, type Steps } from '../../platform/steps.js';
import { type Binary, makeBinary, VIEW_KEYS } from '../../values/binary.js';
import type { BareClass, ClassCodec, Classes } from '../../values/classes.js';
import * as heap from '../../values/heap.js';
import { Instances } from '../../values/instances.js';
import { isInside, leaveUnfilled, Pause, Pauser } from '../../values/pauses.js';
import { MAX_DEPTH } from '../../values/refusals.js';
import { type Sized, sized } from '../../values/sized.js';
import { type Layout, sectionBytesOf } from '../format/blob.js';
import { damaged, orDamaged, Reader } from '../format/bytes.js';
import { blankError, define, sparse } from './blanks.js';
import * as tag from './tags.js';
import { isArray, isNumber, isString, type Key, keyOf, Unpacker } from './unpacker.js';

/** Gives `length` bytes at the start of a buffer. The caller overwrites all of them. */
export type Allocate = (length: number) => Uint8Array;

/** Taken now, since fake timers put a class of their own in its place. */
const BuiltInDate = Date;

/** Gives what takes the place of the next large binary. */
type StandIn = (type: number, length: number) => Binary;

const UNFINISHED = Symbol('unfinished');
/** The further items of each tag that has a fixed number. */
const ITEMS = new Map([
  [tag.UNDEFINED, 0],
  [tag.NEGATIVE_ZERO, 0],
  ...[tag.REFERENCE, tag.BIGINT, tag.UTF16, tag.DATE, tag.URL].map((kind) => [kind, 1] as const),
  [tag.BINARY, 2],
  [tag.INSTANCE, 2],
  [tag.DERIVED, 2],
  [tag.REGEXP, 3],
]);

/** The further tags that a value may have and still be simple. */
const SIMPLE = [tag.UNDEFINED, tag.NEGATIVE_ZERO, tag.UTF16, tag.BIGINT, tag.DATE];

function misshapen(): Error {
  return damaged('its structure has a part with the wrong number of items');
}

/** Builds a value from an untrusted structure, and adds up its size on the way. */
class Rebuilder {
  readonly #sectionBytes: number;
  readonly #structure: Uint8Array;
  readonly #tree: Unpacker;
  readonly #large: Uint8Array[];
  readonly #classes: Classes;
  readonly #allocate: Allocate;
  readonly #standIn: StandIn | undefined;
  readonly #pauser = new Pauser();
  #heapBytes = 0;
  readonly #binaries: Binary[] = [];
  readonly #objects: unknown[] = [];
  readonly #shapes: Key[][] = [];
  #largeUsed = 0;
  #isSimple = true;
  /** The number of the last object that a codec has made. */
  #lastDecoded = -1;
  #instances: Instances | undefined = undefined;
  /** What follows the tree, which is found only if it is needed. */
  #small: Reader | undefined = undefined;

  constructor(
    layout: Layout,
    structure: Uint8Array,
    large: Uint8Array[],
    classes: Classes,
    allocate: Allocate,
    standIn?: StandIn,
  ) {
    this.#sectionBytes = sectionBytesOf(layout);
    this.#structure = structure;
    this.#tree = new Unpacker(structure);
    this.#large = large;
    this.#classes = classes;
    this.#allocate = allocate;
    this.#standIn = standIn;
  }

  /** The value, or if it is long the steps that finish it. */
  start(): Sized | Steps<Sized> {
    try {
      return this.#finished(this.#value(0));
    } catch (error) {
      if (error instanceof Pause) return this.#finish(error);
      throw error;
    }
  }

  *#finish(pause: Pause): Steps<Sized> {
    yield* this.#pauser.finish(pause);
    return this.#finished(pause.container);
  }

  #finished(value: unknown): Sized {
    const unused = this.#small?.remaining ?? this.#structure.length - this.#tree.at;
    if (unused > 0 || this.#largeUsed < this.#large.length)
      throw damaged('it has bytes that its structure does not use');
    const whole = sized(value, this.#heapBytes + this.#tree.heapBytes, this.#binaries);
    whole.isSimple = this.#isSimple;
    whole.isOpaque = this.#instances?.isOpaque;
    return whole;
  }

  #value(depth: number): unknown {
    const tree = this.#tree;
    const token = tree.peek();
    if (isString(token)) return tree.string();
    if (isNumber(token)) {
      const number = tree.number();
      this.#heapBytes += heap.numberBytes(number);
      return number;
    }
    if (!isArray(token)) return tree.constant();
    if (depth > MAX_DEPTH) throw damaged(`its structure is nested more than ${MAX_DEPTH} deep`);
    const items = tree.array() - 1;
    if (items < 0) throw misshapen();
    const kind = this.#count();
    if (kind === tag.ARRAY) return tree.areNumbers(items) ? this.#numbers(items) : this.#array(items, depth + 1);
    if (kind !== tag.OBJECT && kind < tag.SHAPE) return this.#rare(kind, items, depth + 1);
    const keys = kind === tag.OBJECT ? this.#keys(items) : this.#shapes[kind - tag.SHAPE];
    if (kind === tag.OBJECT) this.#shapes.push(keys);
    else if (keys?.length !== items) throw damaged('an object does not match its shape');
    return this.#plain(keys, depth + 1);
  }

  #rare(kind: number, items: number, depth: number): unknown {
    if ((ITEMS.get(kind) ?? items) !== items) throw misshapen();
    this.#isSimple &&= SIMPLE.includes(kind);
    switch (kind) {
      case tag.UNDEFINED:
        return undefined;
      case tag.NEGATIVE_ZERO:
        return -0;
      case tag.UTF16:
        return this.#utf16();
      case tag.BIGINT: {
        const digits = this.#text();
        return orDamaged(() => (digits[0] === '-' ? -BigInt(`0x${digits.slice(1)}`) : BigInt(`0x${digits}`)));
      }
      case tag.DATE:
        return this.#leaf('date', new BuiltInDate(this.#number()));
      case tag.URL: {
        const href = this.#text();
        const url = orDamaged(() => new URL(href));
        return this.#leaf('url', url);
      }
      case tag.REGEXP: {
        const [source, flags, lastIndex] = [this.#text(), this.#text(), this.#anyNumber()];
        const regexp = orDamaged(() => new RegExp(source, flags));
        regexp.lastIndex = lastIndex;
        return this.#leaf('regexp', regexp);
      }
      case tag.BINARY:
        return this.#add(this.#binary(), 0);
      case tag.KEYED_BINARY:
        return this.#keyed(this.#binary(), items - 2, depth, VIEW_KEYS);
      case tag.BARE_OBJECT:
        return this.#keyed(Object.create(null), items, depth, []);
      case tag.IRREGULAR_ARRAY:
        return this.#keyed(Object.assign(sparse([]), { length: this.#count() }), items - 1, depth, ['length']);
      case tag.ERROR:
        this.#heapBytes += heap.ERROR_BYTES;
        return this.#keyed(blankError(this.#text()), items - 2, depth, [], this.#count());
      case tag.MAP:
        if (items % 2 !== 0) throw misshapen();
        return this.#entries(this.#add(new Map(), heap.collectionBytes(items / 2, 2)), items / 2, depth);
      case tag.SET:
        return this.#entries(this.#add(new Set(), heap.collectionBytes(items, 1)), items, depth);
      case tag.INSTANCE:
        return this.#instance(depth);
      case tag.DERIVED: {
        const { prototype } = this.#class('function') as BareClass;
        return Object.setPrototypeOf(this.#fresh(depth), prototype);
      }
      case tag.FURTHER: {
        const [hidden, keys] = [this.#count(), this.#keys(items - 2)];
        const object = this.#fresh(depth);
        this.#heapBytes += heap.grownBytes(keys.length);
        return this.#fill(object, keys, depth, ArrayBuffer.isView(object) ? VIEW_KEYS : [], hidden);
      }
      case tag.REFERENCE: {
        const object = this.#objects[this.#count()];
        if (object === undefined || object === UNFINISHED) throw damaged('its structure refers to nothing');
        return object;
      }
      default:
        throw damaged(`its structure has the unknown tag ${kind}`);
    }
  }

  #add<T>(object: T, bytes: number): T {
    this.#objects.push(object);
    this.#heapBytes += bytes;
    return object;
  }

  #leaf(kind: 'date' | 'regexp' | 'url', object: object): object {
    return this.#add(object, heap.leafBytes(kind, object));
  }

  /** A number, or the node for -0. */
  #anyNumber(): number {
    const tree = this.#tree;
    if (!isArray(tree.peek())) return this.#number();
    if (tree.array() !== 1 || this.#count() !== tag.NEGATIVE_ZERO) throw damaged('its structure lacks a number');
    return -0;
  }

  #number(): number {
    if (!isNumber(this.#tree.peek())) throw damaged('its structure lacks a number');
    return this.#tree.number();
  }

  #count(): number {
    const count = this.#number();
    if (count >>> 0 !== count) throw damaged('its structure lacks a count');
    return count;
  }

  #text(): string {
    const tree = this.#tree;
    if (isString(tree.peek())) return tree.string();
    if (isArray(tree.peek()) && tree.array() === 2 && this.#count() === tag.UTF16) return this.#utf16();
    throw damaged('its structure lacks a string');
  }

  #takeSmall(length: number): Uint8Array {
    this.#small ??= new Reader(this.#structure.subarray(new Unpacker(this.#structure).skipTree()));
    return this.#small.take(length);
  }

  #utf16(): string {
    const units = new Uint16Array(new Uint8Array(this.#takeSmall(this.#count() * 2)).buffer);
    const pieces: string[] = [];
    for (let at = 0; at < units.length; at += 4096) pieces.push(String.fromCharCode(...units.subarray(at, at + 4096)));
    this.#heapBytes += heap.narrowBytes(units.byteLength);
    return pieces.join('');
  }

  /** Apart from `#array`, so that V8 only ever sees numbers here and stores them unboxed. */
  #numbers(length: number): number[] {
    const numbers = this.#add(new Array<number>(length), heap.arrayBytes(length));
    for (let i = 0; i < length; i++) numbers[i] = this.#tree.number();
    return numbers;
  }

  #array(length: number, depth: number): unknown[] {
    return this.#elements(this.#add(new Array<unknown>(length), heap.arrayBytes(length)), 0, depth);
  }

  #elements(array: unknown[], from: number, depth: number): unknown[] {
    let i = from;
    try {
      for (; i < array.length; i++) {
        array[i] = this.#value(depth);
        this.#pauser.count();
      }
    } catch (error) {
      if (isInside(error)) array[i] = error.container;
      throw leaveUnfilled(error, array, this.#elements.bind(this, array, i + 1, depth));
    }
    return array;
  }

  /** The first half of so many items. The values follow. */
  #keys(items: number): Key[] {
    if (items < 0 || items % 2 !== 0) throw misshapen();
    const tree = this.#tree;
    const keys = new Array<Key>(items / 2);
    for (let i = 0; i < keys.length; i++) {
      keys[i] = isString(tree.peek()) ? tree.key() : keyOf(this.#text());
      this.#heapBytes += keys.length > 64 ? heap.propertyNameBytes(keys[i].text, true) : keys[i].nameBytes;
    }
    return keys;
  }

  #plain(keys: Key[], depth: number): object {
    const { length } = keys;
    const isTable = length > 0 && heap.hasIndexKeys(keys[0].text);
    const object: Record<string, unknown> = this.#add(
      isTable && heap.hasSparseIndexes(keys.map(({ text }) => text)) ? sparse({}) : {},
      isTable ? heap.dictionaryBytes(length) : heap.grownBytes(length),
    );
    return this.#properties(object, keys, 0, depth);
  }

  #properties(object: Record<string, unknown>, keys: Key[], from: number, depth: number): object {
    let i = from;
    try {
      for (; i < keys.length; i++) {
        const key = keys[i];
        const value = this.#value(depth);
        if (key.isInherited) define(object, key.text, value, true);
        else object[key.text] = value;
        this.#pauser.count();
      }
    } catch (error) {
      if (isInside(error)) define(object, keys[i].text, error.container, true);
      throw leaveUnfilled(error, object, this.#properties.bind(this, object, keys, i + 1, depth));
    }
    return object;
  }

  /** Gives properties to any other object. The first `hidden` are not enumerable. */
  #keyed(object: object, items: number, depth: number, forbidden: readonly string[], hidden: number = 0): object {
    const keys = this.#keys(items);
    return this.#fill(this.#add(object, heap.dictionaryBytes(keys.length)), keys, depth, forbidden, hidden);
  }

  #fill(object: object, keys: Key[], depth: number, forbidden: readonly string[], hidden: number): object {
    if (keys.some(({ text }) => forbidden.includes(text))) throw damaged('a property hides the length of its list');
    for (const [i, { text }] of keys.entries()) define(object, text, this.#whole(depth), i >= hidden);
    return object;
  }

  /** The next value, which must be an object that is made here. */
  #fresh(depth: number): object {
    const number = this.#objects.length;
    const value = this.#whole(depth);
    if (this.#objects.length === number || number === this.#lastDecoded) throw damaged('its structure lacks an object');
    return value as object;
  }

  /** All of the next value, within this step. */
  #whole(depth: number): unknown {
    this.#pauser.pins++;
    const value = this.#value(depth);
    this.#pauser.pins--;
    return value;
  }

  #entries(collection: Map<unknown, unknown> | Set<unknown>, count: number, depth: number): object {
    for (let left = count; left > 0; left--) {
      const key = this.#whole(depth);
      try {
        if (collection instanceof Map) collection.set(key, this.#value(depth));
        else collection.add(key);
        this.#pauser.count();
      } catch (error) {
        if (isInside(error)) (collection as Map<unknown, unknown>).set(key, error.container);
        throw leaveUnfilled(error, collection, this.#entries.bind(this, collection, left - 1, depth));
      }
    }
    return collection;
  }

  /** A bare class is a function, and a codec an object. */
  #class(type: 'function' | 'object'): unknown {
    const name = this.#text();
    const known = this.#classes.byName.get(name);
    if (typeof known === type) return known;
    const how = type === 'object' ? 'with a codec' : 'as a bare class';
    throw new Error(`the blob holds a ${name.slice(0, 100)}, which is not in this cache's "classes" ${how}`);
  }

  #instance(depth: number): unknown {
    const codec = this.#class('object') as ClassCodec;
    const [number, binaries] = [this.#objects.length, this.#binaries.length];
    const [before, strings] = [this.#heapBytes, this.#tree.heapBytes];
    this.#add(UNFINISHED, heap.literalBytes(0));
    const instance = codec.decode(this.#whole(depth));
    [this.#objects[number], this.#lastDecoded] = [instance, number];
    if (typeof instance !== 'object' || instance === null) return instance;
    this.#instances ??= new Instances();
    const held = this.#instances.bytesOf(instance, this.#objects.length - number, this.#binaries.slice(binaries));
    this.#heapBytes = Math.max(this.#heapBytes, before + held - (this.#tree.heapBytes - strings));
    return instance;
  }

  #binary(): Binary {
    const [type, length] = [this.#count(), this.#count()];
    if (length >= this.#sectionBytes && this.#standIn) return this.#standIn(type, length);
    let bytes: Uint8Array | undefined;
    if (length < this.#sectionBytes) {
      const source = this.#takeSmall(length);
      bytes = this.#allocate(length);
      bytes.set(source);
    } else bytes = this.#large[this.#largeUsed++];
    if (bytes?.length !== length) throw damaged('a binary does not match its section');
    const binary = makeBinary(type, bytes);
    this.#binaries.push(binary);
    return binary;
  }
}

/**
 * The inverse of `flatten`, for a tagged structure: the value, or if it is long the steps that finish it. It takes over
 * the `large` binaries, and keeps no view of `structure`.
 */
export function startRebuilding(...parts: ConstructorParameters<typeof Rebuilder>): Sized | Steps<Sized> {
  return new Rebuilder(...parts).start();
}

export function rebuild(...parts: ConstructorParameters<typeof Rebuilder>): Sized {
  const started = startRebuilding(...parts);
  return 'value' in started ? started : atOnce(started);
}

import { platform } from '#platform';
import { type Binary, binaryType, bytesOf, elementSize } from '../../values/binary.js';
import { type ClassCodec, type Classes, nameOf } from '../../values/classes.js';
import { cycleThroughInstance, kindOf, refuseDepth, Unstorable } from '../../values/kinds.js';
import { measure } from '../../values/measure.js';
import { joinInto, totalLength } from '../format/bytes.js';
import { SECTION_BYTES } from '../format/limits.js';
import { packTree, type Tree } from './msgpack.js';
import * as tag from './tags.js';

export interface LargeBinary {
  bytes: Uint8Array;
  elementSize: number;
}

/** A value as bytes, not yet compressed. */
export interface Flat {
  /** The packed tree, then the small binaries. A temporary. */
  structure: Uint8Array;
  /** Views of the value's own memory. */
  binaries: LargeBinary[];
}

/** A trie of the key lists seen so far. */
interface Shapes {
  id?: number;
  next?: Map<string, Shapes>;
}

/** UTF-8 cannot hold half a surrogate pair, and decoders drop a leading byte-order mark. */
function survivesUtf8(text: string): boolean {
  return text.charCodeAt(0) !== 0xfeff && text.isWellFormed();
}

class Flattener {
  readonly small: Uint8Array[] = [];
  readonly large: LargeBinary[] = [];
  readonly #classes: Classes;
  readonly #numbers = new Map<object, number>();
  readonly #openInstances: object[] = [];
  readonly #shapes: Shapes = {};
  #shapeCount = 0;

  constructor(classes: Classes) {
    this.#classes = classes;
  }

  visit(value: unknown, depth: number): Tree {
    if (typeof value === 'string') return survivesUtf8(value) ? value : this.#utf16(value);
    if (typeof value === 'number') return Object.is(value, -0) ? [tag.NEGATIVE_ZERO] : value;
    if (typeof value === 'boolean' || value === null) return value;
    if (value === undefined) return [tag.UNDEFINED];
    if (typeof value === 'bigint') return [tag.BIGINT, value.toString(16)];
    if (typeof value !== 'object') throw new Unstorable(`is a ${typeof value}`);

    const number = this.#numbers.get(value);
    if (number === undefined) {
      this.#numbers.set(value, this.#numbers.size);
      return this.#object(value, depth);
    }
    if (this.#openInstances.includes(value)) throw cycleThroughInstance();
    return [tag.REFERENCE, number];
  }

  #object(value: object, depth: number): Tree {
    const kind = kindOf(value, this.#classes);
    if (kind === 'binary') return this.#binary(value as Binary);
    if (kind === 'date') return [tag.DATE, (value as Date).getTime()];
    if (kind === 'regexp') {
      const { source, flags, lastIndex } = value as RegExp;
      return this.#append([tag.REGEXP], [source, flags, Number(lastIndex)], depth);
    }
    refuseDepth(depth);
    if (kind === 'array') return this.#append([tag.ARRAY], value as unknown[], depth + 1);
    if (kind === 'set') return this.#append([tag.SET], [...(value as Set<unknown>)], depth + 1);
    if (kind === 'map') return this.#append([tag.MAP], [...(value as Map<unknown, unknown>)].flat(), depth + 1);
    if (kind === 'instance') return this.#instance(value, depth + 1);
    return this.#properties(value as Record<string, unknown>, depth + 1);
  }

  #append(node: Tree[], items: unknown[], depth: number): Tree {
    for (let i = 0; i < items.length; i++) node.push(this.visit(items[i], depth));
    return node;
  }

  #properties(object: Record<string, unknown>, depth: number): Tree {
    const keys = Object.keys(object);
    let node: Tree[];
    let known = false;
    if (Array.isArray(object)) node = [tag.IRREGULAR_ARRAY, object.length];
    else if (Object.getPrototypeOf(object) === null) node = [tag.BARE_OBJECT];
    else {
      const shape = this.#shapeOf(keys);
      known = shape.id !== undefined;
      shape.id ??= this.#shapeCount++;
      node = [known ? tag.SHAPE + shape.id : tag.OBJECT];
    }
    if (!known) this.#append(node, keys, depth);
    for (const key of keys) node.push(this.visit(object[key], depth));
    return node;
  }

  #shapeOf(keys: string[]): Shapes {
    // So many keys are data, not a shape that will come again.
    if (keys.length > 64) return {};
    let shape = this.#shapes;
    for (const key of keys) {
      shape.next ??= new Map();
      let next = shape.next.get(key);
      if (!next) {
        next = {};
        shape.next.set(key, next);
      }
      shape = next;
    }
    return shape;
  }

  #instance(instance: object, depth: number): Tree {
    const codec = this.#classes.byPrototype.get(Object.getPrototypeOf(instance)) as ClassCodec;
    this.#openInstances.push(instance);
    const node = this.#append([tag.INSTANCE], [nameOf(codec), codec.encode(instance)], depth);
    this.#openInstances.pop();
    return node;
  }

  #binary(binary: Binary): Tree {
    const type = binaryType(Object.getPrototypeOf(binary)) as number;
    const bytes = bytesOf(binary);
    if (bytes.length < SECTION_BYTES) this.small.push(bytes);
    else this.large.push({ bytes, elementSize: elementSize(type) });
    return [tag.BINARY, type, bytes.length];
  }

  #utf16(text: string): Tree {
    const units = new Uint16Array(text.length);
    for (let i = 0; i < text.length; i++) units[i] = text.charCodeAt(i);
    this.small.push(bytesOf(units));
    return [tag.UTF16, text.length];
  }
}

/** Turns a value into bytes, or throws the `TypeError` that `measure` would. */
export function flatten(value: unknown, classes: Classes): Flat {
  const flattener = new Flattener(classes);
  try {
    const parts = [packTree(flattener.visit(value, 0))].concat(flattener.small);
    // Copy: msgpackr's buffer is also the host program's.
    return { structure: joinInto(platform.temporary(totalLength(parts)), parts), binaries: flattener.large };
  } catch (error) {
    if (error instanceof Unstorable) measure(value, classes);
    throw error;
  }
}

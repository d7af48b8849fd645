// Which objects can come back exactly, and why the others cannot.
import { platform } from '#platform';
import { type Binary, binaryType, bufferOf, isDetached } from './binary.js';
import type { Classes } from './classes.js';

export const MAX_DEPTH = 1000;

/** An irregular array has holes or named properties. */
export type Kind = 'object' | 'array' | 'irregular' | 'binary' | 'date' | 'regexp' | 'map' | 'set' | 'instance';

/** Thrown inside a walk. Each level adds its step to the path on the way out. */
export class Unstorable extends Error {
  path = '';
}

const OPAQUE = new Map<object, Kind>([
  [Date.prototype, 'date'],
  [RegExp.prototype, 'regexp'],
  [Map.prototype, 'map'],
  [Set.prototype, 'set'],
]);

/** Up to this many elements, listing every key is the cheaper way to find named properties. */
const SHORT_LIST = 64;

function refuseSymbolKeys(value: object): void {
  for (const symbol of Object.getOwnPropertySymbols(value)) {
    if (Object.prototype.propertyIsEnumerable.call(value, symbol)) {
      throw new Unstorable(`has the symbol key ${symbol.toString()}`);
    }
  }
}

function refuseProperties(value: object, elements: number): void {
  if (elements > SHORT_LIST && !platform.mayHaveNamedProperties(value)) return;
  refuseSymbolKeys(value);
  const extra = Object.keys(value)[elements];
  if (extra !== undefined) throw new Unstorable(`is a ${value.constructor.name} with the extra property "${extra}"`);
}

function isRegular(array: unknown[]): boolean {
  const { length } = array;
  for (let i = 0; i < length; i++) if (array[i] === undefined && !(i in array)) return false;
  if (length > SHORT_LIST && !platform.mayHaveNamedProperties(array)) return true;
  refuseSymbolKeys(array);
  return Object.keys(array).length === length;
}

export function kindOf(value: object, classes: Classes): Kind {
  const prototype: object | null = Object.getPrototypeOf(value);
  if (prototype === Array.prototype && Array.isArray(value) && isRegular(value)) return 'array';
  if (prototype === Object.prototype || prototype === null || prototype === Array.prototype) {
    const isArray = Array.isArray(value);
    if (isArray !== (prototype === Array.prototype)) throw new Unstorable('has had its prototype replaced');
    refuseSymbolKeys(value);
    return isArray ? 'irregular' : 'object';
  }
  if (classes.byPrototype.has(prototype)) return 'instance';
  if (binaryType(prototype) !== undefined) {
    if (isDetached(bufferOf(value as Binary))) throw new Unstorable('has been detached');
    refuseProperties(value, (value as Partial<Uint8Array>).length ?? 0);
    return 'binary';
  }
  const kind = OPAQUE.get(prototype);
  if (!kind) {
    const name = value.constructor?.name || 'an anonymous class';
    if (name === 'Object' || name === 'Array')
      throw new Unstorable(`is an ${name} with a prototype of its own, or from another realm such as node:vm`);
    throw new Unstorable(`is an instance of ${name}: give the cache a codec for it in the "classes" option`);
  }
  refuseProperties(value, 0);
  return kind;
}

export function refuseDepth(depth: number): void {
  if (depth >= MAX_DEPTH) throw new Unstorable(`is nested more than ${MAX_DEPTH} deep`);
}

/** An instance is built from its finished data, so that data cannot refer to it. */
export function cycleThroughInstance(): Unstorable {
  return new Unstorable('refers back to a class instance that contains it: leave the link out in "encode"');
}

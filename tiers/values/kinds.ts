// Which objects can come back exactly, and why the others cannot.
import { platform } from '#platform';
import { type Binary, binaryType, bufferOf, isDetached, VIEW_KEYS } from './binary.js';
import { builtInName, ERROR_NAMES } from './builtins.js';
import { type Classes, nameOf } from './classes.js';

export const MAX_DEPTH = 1000;

/** A bare object has no prototype. An irregular array has holes or named properties. */
export type Kind =
  'object' | 'bare' | 'array' | 'irregular' | 'binary' | 'error' | 'instance' | (typeof SEALED)[keyof typeof SEALED];

/** Thrown inside a walk. Each level adds its step to the path on the way out. */
export class Unstorable extends Error {
  path = '';
}

/** The kinds that can have no properties. */
const SEALED = { Date: 'date', RegExp: 'regexp', Map: 'map', Set: 'set', URL: 'url' } as const;

/** Up to so many elements, listing them all is the cheaper way to find named properties. */
const SHORT_ARRAY = 1024;
const SHORT_BINARY = 64;

function refuseSymbolKeys(value: object): void {
  const symbols = Object.getOwnPropertySymbols(value);
  for (let i = 0; i < symbols.length; i++) {
    if (Object.prototype.propertyIsEnumerable.call(value, symbols[i])) {
      throw new Unstorable(`has the symbol key ${symbols[i].toString()}`);
    }
  }
}

/** The keys of a binary that are not those of its elements. */
export function namedKeysOf(binary: Binary): string[] {
  const hiding = VIEW_KEYS.find((key) => Object.hasOwn(binary, key));
  if (hiding) throw new Unstorable(`is a binary with a "${hiding}" of its own`);
  const elements = (binary as Partial<Uint8Array>).length ?? 0;
  return (elements > SHORT_BINARY && platform.namedKeys(binary)) || Object.keys(binary).slice(elements);
}

function isRegular(array: unknown[]): boolean {
  const { length } = array;
  for (let i = 0; i < length; i++) if (array[i] === undefined && !(i in array)) return false;
  const named = length > SHORT_ARRAY ? platform.namedKeys(array) : undefined;
  return named ? named.length === 0 : Object.values(array).length === length;
}

/** Says how an instance can be stored after all. */
function unknownClass(value: object, prototype: object, classes: Classes): Unstorable {
  const isClass = Object.hasOwn(prototype, 'constructor');
  const name = (isClass && prototype.constructor?.name) || '';
  let parent = Object.getPrototypeOf(prototype);
  while (parent && !classes.byPrototype.has(parent)) parent = Object.getPrototypeOf(parent);
  const inherited = classes.byPrototype.get(parent);
  const keys = Array.isArray(value) || ArrayBuffer.isView(value) ? [] : Object.keys(value);
  const what = name
    ? `an instance of ${name}`
    : isClass
      ? 'an instance of an anonymous class'
      : 'made by Object.create';
  const fields = keys.length > 0 ? ` (with ${keys.slice(0, 6).join(', ')}${keys.length > 6 ? ', ...' : ''})` : '';
  const subclass = inherited
    ? ` The codec for ${nameOf(inherited)} does not cover it: each subclass needs its own.`
    : '';
  return new Unstorable(
    `is ${what}${fields}.${subclass} Store the data that you need of it in a plain object, or give the cache a codec: ` +
      '"classes": [{ class: instance.constructor, name: "...", encode: (instance) => data, decode: (data) => instance }]',
  );
}

function rareKindOf(value: object, prototype: object | null, classes: Classes): Kind {
  const name = prototype === null ? 'Object' : builtInName(prototype);
  if (name === 'Object' || name === 'Array') {
    if (Array.isArray(value) !== (name === 'Array')) throw new Unstorable('has had its prototype replaced');
    if (Array.isArray(value)) return isRegular(value) ? 'array' : 'irregular';
    return prototype === null ? 'bare' : 'object';
  }
  if (classes.byPrototype.has(prototype as object)) return 'instance';
  if (binaryType(prototype as object) !== undefined) {
    if (isDetached(bufferOf(value as Binary))) throw new Unstorable('has been detached');
    return 'binary';
  }
  if (ERROR_NAMES.includes(name)) return 'error';
  if (!Object.hasOwn(SEALED, name)) throw unknownClass(value, prototype as object, classes);
  const [extra] = Object.keys(value);
  if (extra !== undefined) throw new Unstorable(`is a ${name} with the extra property "${extra}"`);
  return SEALED[name as keyof typeof SEALED];
}

/** A value that `isChecked` has been found to have no symbol keys and no irregular arrays. */
export function kindOf(value: object, classes: Classes, isChecked: boolean): Kind {
  const prototype: object | null = Object.getPrototypeOf(value);
  const isArray = Array.isArray(value);
  let kind: Kind;
  if (prototype === Object.prototype && !isArray) kind = 'object';
  else if (prototype === Array.prototype && isArray) kind = isChecked || isRegular(value) ? 'array' : 'irregular';
  else kind = rareKindOf(value, prototype, classes);
  // A URL that is written in JavaScript keeps its state under symbols.
  if (!isChecked && kind !== 'instance' && kind !== 'url') refuseSymbolKeys(value);
  return kind;
}

export function refuseDepth(depth: number): void {
  if (depth >= MAX_DEPTH) throw new Unstorable(`is nested more than ${MAX_DEPTH} deep`);
}

/** An instance is built from its finished data, so that data cannot refer to it. */
export function cycleThroughInstance(): Unstorable {
  return new Unstorable('refers back to a class instance that contains it: leave the link out in "encode"');
}

// Which objects can come back exactly.
import { type Binary, binaryType, bufferOf, isDetached } from './binary.js';
import { baseNameOf, builtInName, ERROR_NAMES } from './builtins.js';
import type { Classes } from './classes.js';
import { isRegular, isShown, refuseSymbolKeys, refuseUrlKeys } from './properties.js';
import { Unstorable, unknownClass } from './refusals.js';

/** A bare object has no prototype. An irregular array has holes, hidden elements or named properties. */
export type BuiltInKind =
  'object' | 'bare' | 'array' | 'irregular' | 'binary' | 'error' | (typeof SEALED)[keyof typeof SEALED];

/** An instance has a codec. One that is `'derived'` is of a bare class, and is kept as its built-in base is. */
export type Kind = BuiltInKind | 'instance' | 'derived';

/** The kinds that can have no enumerable properties, unless they are derived. */
const SEALED = { Date: 'date', RegExp: 'regexp', Map: 'map', Set: 'set', URL: 'url' } as const;

const replaced = (): Unstorable => new Unstorable('has had its prototype replaced');

function kindByName(value: object, name: string): BuiltInKind | undefined {
  if (name === 'Object' || name === 'Array') {
    if (Array.isArray(value) !== (name === 'Array')) throw replaced();
    return Array.isArray(value) ? (isRegular(value) ? 'array' : 'irregular') : 'object';
  }
  if (ERROR_NAMES.includes(name)) return 'error';
  return Object.hasOwn(SEALED, name) ? SEALED[name as keyof typeof SEALED] : undefined;
}

export function baseKindOf(value: object): BuiltInKind {
  return kindByName(value, baseNameOf(Object.getPrototypeOf(value))) as BuiltInKind;
}

function rareKindOf(value: object, prototype: object | null, classes: Classes): Kind {
  if (prototype === null) return Array.isArray(value) ? baseKindOf(value) : 'bare';
  const [name, known] = [builtInName(prototype), classes.byPrototype.get(prototype)];
  if (known && name !== 'Object' && name !== 'Array') return typeof known === 'function' ? 'derived' : 'instance';
  if (binaryType(prototype) !== undefined) {
    if (isDetached(bufferOf(value as Binary))) throw new Unstorable('has been detached');
    return 'binary';
  }
  const kind = kindByName(value, name);
  if (!kind) throw unknownClass(value, prototype, classes);
  const [extra] = Object.hasOwn(SEALED, name) ? Object.keys(value) : [];
  if (extra !== undefined) throw new Unstorable(`is a ${name} with the extra property "${extra}"`);
  if (kind === 'url') refuseUrlKeys(value);
  if (kind === 'regexp' && typeof (value as RegExp).lastIndex !== 'number')
    throw new Unstorable('is a RegExp whose lastIndex is no number');
  return kind;
}

/** A value that `isChecked` has been found to have no symbol keys and no irregular arrays. */
export function kindOf(value: object, classes: Classes, isChecked: boolean): Kind {
  const prototype: object | null = Object.getPrototypeOf(value);
  const isArray = Array.isArray(value);
  if (prototype === Array.prototype && isArray && (isChecked || isRegular(value))) return 'array';
  const kind = prototype === Object.prototype && !isArray ? 'object' : rareKindOf(value, prototype, classes);
  if (isChecked || kind === 'instance' || kind === 'url') return kind;
  refuseSymbolKeys(value);
  if ((kind === 'object' || kind === 'bare') && Object.prototype.toString.call(value) !== '[object Object]')
    throw replaced();
  return kind;
}

/** The keys that an object has beside those that its kind is stored with, the hidden ones first. Not for a binary. */
export function furtherKeysOf(value: object, kind: BuiltInKind): string[] {
  if (kind === 'array' || kind === 'error') return [];
  const isListed = kind === 'object' || kind === 'bare' || kind === 'irregular';
  // Fake timers give each date a `constructor` of its own, which is the one that it would inherit.
  const isFaked = kind === 'date' && builtInName(value.constructor?.prototype ?? null) === 'Date';
  const builtIn = kind === 'irregular' ? 'length' : kind === 'regexp' ? 'lastIndex' : isFaked && 'constructor';
  const hidden = Object.getOwnPropertyNames(value).filter((key) => key !== builtIn && !isShown(value, key));
  return isListed ? hidden : hidden.concat(Object.keys(value));
}

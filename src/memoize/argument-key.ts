import { identityOf } from '../../tiers/table/hash.js';
import { type Binary, binaryType, bytesOf } from '../../tiers/values/binary.js';

function latin1(bytes: Uint8Array): string {
  let text = '';
  for (let at = 0; at < bytes.length; at += 4096) text += String.fromCharCode(...bytes.subarray(at, at + 4096));
  return text;
}

function describeProperties(object: object, ancestors: object[]): string {
  const keys = Reflect.ownKeys(object).filter((key) => Object.prototype.propertyIsEnumerable.call(object, key));
  // Sorted, since the order in which properties were added is no part of an argument's content.
  const pairs = keys.map((key) => describe(key, ancestors) + describe(Reflect.get(object, key), ancestors));
  return `{${pairs.sort().join('')}}`;
}

function describeAll(items: Iterable<unknown>, ancestors: object[]): string {
  let text = '[';
  for (const item of items) text += describe(item, ancestors);
  return `${text}]`;
}

function describeObject(object: object, ancestors: object[]): string {
  const prototype: object | null = Object.getPrototypeOf(object);
  if (prototype === Object.prototype) return describeProperties(object, ancestors);
  if (prototype === null) return `0${describeProperties(object, ancestors)}`;
  if (prototype === Array.prototype) {
    const array = object as unknown[];
    const keys = Object.keys(array);
    const isRegular = keys.length === array.length && (keys.length === 0 || keys.at(-1) === String(keys.length - 1));
    return isRegular ? describeAll(array, ancestors) : `A${array.length}${describeProperties(array, ancestors)}`;
  }
  if (prototype === Map.prototype) return `M${describeAll(object as Map<unknown, unknown>, ancestors)}`;
  if (prototype === Set.prototype) return `S${describeAll(object as Set<unknown>, ancestors)}`;
  if (prototype === Date.prototype) return `D${(object as Date).getTime()};`;
  if (prototype === RegExp.prototype) return `R${describe(String(object), ancestors)}`;
  const type = binaryType(prototype);
  if (type !== undefined) return `B${type}${describe(latin1(bytesOf(object as Binary)), ancestors)}`;
  // An instance may have state that cannot be seen from here.
  return `#${identityOf(object)};`;
}

/** Text that two values share only if they have the same type and content. Each piece shows where it ends. */
function describe(value: unknown, ancestors: object[]): string {
  switch (typeof value) {
    case 'string':
      return `"${value.length}:${value}`;
    case 'number':
      return Object.is(value, -0) ? 'n-0;' : `n${value};`;
    case 'bigint':
      return `b${value};`;
    case 'function':
      return `#${identityOf(value)};`;
    case 'symbol': {
      const registered = Symbol.keyFor(value);
      return registered === undefined ? `#${identityOf(value)};` : `@${describe(registered, ancestors)}`;
    }
    case 'object': {
      if (value === null) return 'l;';
      const cycle = ancestors.indexOf(value);
      if (cycle >= 0) return `^${cycle};`;
      ancestors.push(value);
      const text = describeObject(value, ancestors);
      ancestors.pop();
      return text;
    }
    default:
      return `${value};`;
  }
}

/** A cache key for a list of arguments. Data matches by type and content; functions and instances by identity. */
export function argumentKey(args: unknown[]): string {
  return describeAll(args, []);
}

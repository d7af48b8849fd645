import { identityOf } from '../../tiers/table/hash.js';
import { type Binary, binaryType, bytesOf, VIEW_KEYS } from '../../tiers/values/binary.js';
import { builtInName } from '../../tiers/values/builtins.js';
import { namedKeysOf } from '../../tiers/values/properties.js';

function latin1(bytes: Uint8Array): string {
  let text = '';
  for (let at = 0; at < bytes.length; at += 4096) text += String.fromCharCode(...bytes.subarray(at, at + 4096));
  return text;
}

/** By default, all of its own that are enumerable. */
function describeProperties(object: object, ancestors: object[], names: string[] = Object.keys(object)): string {
  const symbols = Object.getOwnPropertySymbols(object).filter((key) =>
    Object.prototype.propertyIsEnumerable.call(object, key),
  );
  // Sorted, since the order in which properties were added is no part of an argument's content.
  const pairs = [...names, ...symbols].map(
    (key) => describe(key, ancestors) + describe(Reflect.get(object, key), ancestors),
  );
  return `{${pairs.sort().join('')}}`;
}

function describeAll(items: Iterable<unknown>, ancestors: object[]): string {
  let text = '[';
  for (const item of items) text += describe(item, ancestors);
  return `${text}]`;
}

function describeObject(object: object, ancestors: object[]): string {
  const prototype: object | null = Object.getPrototypeOf(object);
  if (prototype === null) return `0${describeProperties(object, ancestors)}`;
  const name = builtInName(prototype);
  if (name === 'Object') return describeProperties(object, ancestors);
  if (name === 'Array') {
    const array = object as unknown[];
    const keys = Object.keys(array);
    const isRegular = keys.length === array.length && (keys.length === 0 || keys.at(-1) === String(keys.length - 1));
    const items = isRegular ? describeAll(array, ancestors) : `A${array.length}`;
    return items + describeProperties(array, ancestors, isRegular ? [] : keys);
  }
  const type = binaryType(prototype);
  if (type !== undefined && !VIEW_KEYS.some((key) => Object.hasOwn(object, key))) {
    const properties = describeProperties(object, ancestors, namedKeysOf(object as Binary));
    return `B${type}${describe(latin1(bytesOf(object as Binary)), ancestors)}${properties}`;
  }
  let content: string | undefined;
  if (name === 'Map' || name === 'Set') content = describeAll(object as Set<unknown>, ancestors);
  else if (name === 'Date') content = `${(object as Date).getTime()};`;
  else if (name === 'RegExp') content = describe(String(object), ancestors);
  if (content !== undefined) return name[0] + content + describeProperties(object, ancestors);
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

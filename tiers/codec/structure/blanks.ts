// Objects for a structure to fill.
import { ERROR_NAMES } from '../../values/builtins.js';
import { damaged, orDamaged } from '../format/bytes.js';

const LONGEST_ARRAY = 2 ** 32 - 1;

/** Has V8 keep the elements of an empty object or array in a hash table, so that a great index allocates nothing. */
export function sparse<T extends object>(holder: T): T {
  Reflect.set(holder, LONGEST_ARRAY - 1, 0);
  Reflect.deleteProperty(holder, LONGEST_ARRAY - 1);
  return holder;
}

/** An error with no properties. */
export function blankError(name: string): Error {
  if (!ERROR_NAMES.includes(name)) throw damaged('its structure has an unknown type of error');
  const error: Error = name === 'AggregateError' ? new AggregateError([]) : new (Reflect.get(globalThis, name))();
  // First, since V8 would keep the frames, and with them all that is being rebuilt.
  error.stack = undefined;
  for (const key of Object.getOwnPropertyNames(error)) Reflect.deleteProperty(error, key);
  return error;
}

export function define(object: object, key: string, value: unknown, enumerable: boolean): void {
  orDamaged(() => Object.defineProperty(object, key, { value, writable: true, enumerable, configurable: true }));
}

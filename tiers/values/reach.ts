// What can be seen inside any object, storable or not, without running a getter.
import type { Binary } from './binary.js';
import { builtInName } from './builtins.js';

/** An instance can lead to all of a program, so only this many are looked into. */
const MAX_INSTANCES = 1000;

/** The name of an object's built-in type, or empty. */
export function typeOf(object: object): string {
  const prototype = Object.getPrototypeOf(object);
  return prototype === null ? 'Object' : builtInName(prototype);
}

export function isContainer(type: string): boolean {
  return type === 'Object' || type === 'Array' || type === 'Map' || type === 'Set';
}

export function partsOf(object: object, type: string): unknown[] {
  if (type === 'Map' || type === 'Set') return [...(object as Set<unknown>)];
  return Object.keys(object).map((name) => Object.getOwnPropertyDescriptor(object, name)?.value);
}

/** The binaries in a value that is not to be stored, as far as they can be found. */
export function binariesIn(value: unknown): Binary[] {
  const binaries: Binary[] = [];
  const objects = new Set([[value] as object]);
  let instances = 0;
  for (const object of objects) {
    try {
      const type = typeOf(object);
      if (ArrayBuffer.isView(object) || type === 'ArrayBuffer') binaries.push(object as Binary);
      else if (isContainer(type) || instances++ < MAX_INSTANCES) {
        for (const part of partsOf(object, type)) if (typeof part === 'object' && part !== null) objects.add(part);
      }
    } catch {
      // A proxy may refuse to be looked into.
    }
  }
  return binaries;
}

// Why a value cannot be stored, and what to do about it.
import { baseNameOf, builtInName, ERROR_NAMES } from './builtins.js';
import { type Classes, nameOf } from './classes.js';
import { hasPrivateFields } from './instances.js';

export const MAX_DEPTH = 1000;

/** Thrown inside a walk. Each level adds its step to the path on the way out. */
export class Unstorable extends Error {
  path = '';
}

export function step(key: string | number): string {
  if (typeof key === 'number') return `[${key}]`;
  return /^[A-Za-z_$][\w$]*$/.test(key) ? `.${key}` : `[${JSON.stringify(key)}]`;
}

export function within(error: unknown, place: string): unknown {
  if (error instanceof Unstorable) error.path = place + error.path;
  return error;
}

export function refuseDepth(depth: number): void {
  if (depth >= MAX_DEPTH) throw new Unstorable(`is nested more than ${MAX_DEPTH} deep`);
}

/** An instance is built from its finished data, so that data cannot refer to it. */
export function cycleThroughInstance(): Unstorable {
  return new Unstorable('refers back to a class instance that contains it: leave the link out in "encode"');
}

/** Whether its instances are their own fields and their prototype, and no more. */
export function canBeBare(prototype: object): boolean {
  const isKept = ['Object', 'Array', 'Map', 'Set', 'Date', ...ERROR_NAMES].includes(baseNameOf(prototype));
  return isKept && !builtInName(prototype) && !hasPrivateFields(prototype);
}

/** By a property that marks their values: the libraries whose classes are minified, or not as they seem. */
const LIBRARIES: Record<string, [name: string, entry: string]> = {
  $d: ['dayjs', 'dayjs'],
  isLuxonDateTime: [
    "luxon's DateTime",
    '{ class: DateTime, encode: (d) => ({ ms: d.toMillis(), zone: d.zone.type === "system" ? "system" : d.zoneName, locale: d.locale, numberingSystem: d.numberingSystem, outputCalendar: d.outputCalendar }), decode: ({ ms, ...options }) => DateTime.fromMillis(ms, options) }',
  ],
  toDecimalPlaces: [
    'Decimal',
    '{ class: Decimal, name: "Decimal", encode: (d) => d.toJSON(), decode: (text) => new Decimal(text) }',
  ],
};

/** Names the class, and gives the line that has it stored. */
export function unknownClass(value: object, prototype: object, classes: Classes): Unstorable {
  const isClass = Object.hasOwn(prototype, 'constructor');
  const name: string = (isClass && prototype.constructor?.name) || '';
  const [library, known] = Object.entries(LIBRARIES).find(([mark]) => mark in value)?.[1] ?? [];
  let parent = Object.getPrototypeOf(prototype);
  while (parent && !classes.byPrototype.has(parent)) parent = Object.getPrototypeOf(parent);
  const inherited = classes.byPrototype.get(parent);
  const keys = Array.isArray(value) || ArrayBuffer.isView(value) ? [] : Object.keys(value);
  const what =
    isClass || library ? `an instance of ${library ?? (name || 'an anonymous class')}` : 'made by Object.create';
  const fields = keys.length > 0 ? ` (with ${keys.slice(0, 6).join(', ')}${keys.length > 6 ? ', ...' : ''})` : '';
  const subclass = inherited
    ? ` The entry for ${nameOf(inherited)} does not cover it: each subclass needs its own.`
    : '';
  // A name of one or two letters is a minifier's, which the user cannot import.
  const Class = name.length > 2 ? name : 'instance.constructor';
  const codec = `{ class: ${Class}, name: "${name || '...'}", encode: (instance) => data, decode: (data) => instance }`;
  const entry = known ?? (name && canBeBare(prototype) ? Class : codec);
  return new Unstorable(
    `is ${what}${fields}.${subclass} Store its data in a plain object, or add it to the cache's "classes", as in classes: [${entry}]`,
  );
}

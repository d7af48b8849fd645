// The properties that `Object.keys` does not show, or shows as if they were data.
import { platform } from '#platform';
import { BARE_VIEWS, type Binary, VIEW_KEYS } from './binary.js';
import { Unstorable } from './refusals.js';

/** Up to so many elements, listing them all is the cheaper way to find named properties. */
const SHORT_ARRAY = 256;
const SHORT_BINARY = 64;
/** Boxes for so many numbers take a MiB. */
const MOST_BOXED = 65_536;

const getterOf = (Object.prototype as unknown as { __lookupGetter__(key: PropertyKey): unknown }).__lookupGetter__;

export function isShown(object: object, key: PropertyKey): boolean {
  return Object.prototype.propertyIsEnumerable.call(object, key);
}

/** The rows of an extended Prisma client are proxies with this key, by which `console.log` shows their plain data. */
const INSPECT = Symbol.for('nodejs.util.inspect.custom');
/** What a value says of itself as JSON, and as text or a number. */
const CONVERSIONS = ['toJSON', Symbol.toPrimitive];

export function refuseSymbolKeys(value: object): void {
  const symbols = Object.getOwnPropertySymbols(value);
  for (let i = 0; i < symbols.length; i++) {
    if (symbols[i] !== INSPECT || !platform.isProxy(value))
      throw new Unstorable(`has the symbol key ${symbols[i].toString()}`);
  }
}

/** A URL that is written in JavaScript keeps its state under symbols, so only those that change how it reads are refused. */
export function refuseUrlKeys(url: object): void {
  const key = ['href', Symbol.toPrimitive, Symbol.toStringTag, INSPECT].find((each) => Object.hasOwn(url, each));
  if (key) throw new Unstorable(`is a URL with a ${String(key)} of its own`);
}

/** A proxy can answer to a key that it does not list, and its copy would not. */
export function refuseConversions(proxy: object): void {
  const inherited = Object.getPrototypeOf(proxy) ?? {};
  for (const key of CONVERSIONS) {
    const method = Reflect.get(proxy, key);
    if (typeof method === 'function' && typeof inherited[key] !== 'function')
      throw new Unstorable(`is a proxy with a ${String(key)} that its data lacks: store what that gives`);
  }
}

/** The keys of a binary that are not those of its elements, enumerable or not. A walk that `isSizing` may miss some. */
export function namedKeysOf(binary: Binary, isSizing: boolean = false): string[] {
  const hiding = VIEW_KEYS.find((key) => Object.hasOwn(binary, key));
  if (hiding) throw new Unstorable(`is a binary with a "${hiding}" of its own`);
  if (BARE_VIEWS.has(binary)) return [];
  const elements = (binary as Partial<Uint8Array>).length ?? 0;
  return (
    (elements > SHORT_BINARY && platform.namedKeys(binary, isSizing)) ||
    Object.getOwnPropertyNames(binary).slice(elements)
  );
}

/** Whether each element is there and enumerable. `Object.values` is the quickest way to ask, but boxes each number. */
function showsAll(array: unknown[]): boolean {
  const { length } = array;
  const isListed = length <= MOST_BOXED || typeof array[0] !== 'number';
  for (let i = 0; i < length; i++)
    if (isListed ? array[i] === undefined && !(i in array) : !isShown(array, i)) return false;
  return !isListed || Object.values(array).length === length;
}

/** Whether it has no holes, no hidden element, and no property but its elements and its length. */
export function isRegular(array: unknown[]): boolean {
  const { length } = array;
  if (!showsAll(array)) return false;
  const named = length > SHORT_ARRAY ? platform.namedKeys(array, false) : undefined;
  if (named) refuseSymbolKeys(array);
  return named ? named.length === 0 : Reflect.ownKeys(array).length === length + 1;
}

export function hasGetter(holder: object, key: string | number): boolean {
  return (
    (typeof key === 'number' ? getterOf.call(holder, key) : Object.getOwnPropertyDescriptor(holder, key)?.get) !==
    undefined
  );
}

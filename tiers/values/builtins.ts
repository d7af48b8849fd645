// Which built-in class a prototype stands for. Test runners and node:vm have realms with classes of their own.

const NATIVE = /^function (\w+)\(\) \{\s*\[native code\]\s*\}$/;
/** What the fake timers of Jest, Vitest and Sinon put in the place of `Date`. */
const FAKE_DATES = ['ClockDate', 'MockDate'];

const names = new WeakMap<object, string>();

function findName(prototype: object): string {
  const Class: unknown = Object.getOwnPropertyDescriptor(prototype, 'constructor')?.value;
  if (typeof Class !== 'function' || Class.prototype !== prototype) return '';
  const native = NATIVE.exec(Function.prototype.toString.call(Class));
  if (native) return native[1];
  // The rest are written in JavaScript.
  const parent = builtInName(Object.getPrototypeOf(prototype));
  if (parent === 'Date' && FAKE_DATES.includes(Class.name)) return 'Date';
  if (parent === 'Uint8Array' && Class.name === 'Buffer' && Object.hasOwn(prototype, 'latin1Slice')) return 'Buffer';
  if (typeof Buffer !== 'undefined' && Class === Buffer) return 'Buffer';
  return Object.getOwnPropertyDescriptor(prototype, Symbol.toStringTag)?.value === 'URL' ? 'URL' : '';
}

/** Empty for any other class, and so for a subclass. */
export function builtInName(prototype: object | null): string {
  if (prototype === null) return '';
  let name = names.get(prototype);
  if (name === undefined) {
    name = findName(prototype);
    names.set(prototype, name);
  }
  return name;
}

export const ERROR_NAMES: readonly string[] = [
  'Error',
  'AggregateError',
  'EvalError',
  'RangeError',
  'ReferenceError',
  'SyntaxError',
  'TypeError',
  'URIError',
];

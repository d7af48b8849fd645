// Which built-in class a prototype stands for. Test runners and node:vm have realms with classes of their own.

const NATIVE = /^function (\w+)\(\) \{\s*\[native code\]\s*\}$/;
/** What the fake timers of Jest, Vitest and Sinon put in the place of `Date`. */
const FAKE_DATES = ['ClockDate', 'MockDate'];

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

const GLOBALS = /* @__PURE__ */ ['Object', 'Array', 'Date', 'RegExp', 'Map', 'Set', 'URL'].concat(ERROR_NAMES);

const names = new WeakMap<object, string>();

function findName(prototype: object): string {
  // Next.js puts a wrapper in the place of `Date` and of its `constructor`, and keeps the prototype.
  const own = GLOBALS.find((name) => Reflect.get(globalThis, name)?.prototype === prototype);
  if (own) return own;
  // With frozen intrinsics, it is a getter.
  const Class: unknown = Object.hasOwn(prototype, 'constructor') && prototype.constructor;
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

/** The built-in class that a prototype is or inherits from. */
export function baseNameOf(prototype: object | null): string {
  return prototype === null ? 'Object' : builtInName(prototype) || baseNameOf(Object.getPrototypeOf(prototype));
}

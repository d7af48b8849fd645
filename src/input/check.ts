// Checks of what users pass in.
import { readCount, readTime } from './amounts.js';
import { wrong } from './errors.js';

export * from './errors.js';

/** Milliseconds, or text such as `'250ms'`, `'30s'`, `'1.5h'` or `'2 days'`. */
export type Duration = number | string;

/** Throws if a value that is given is wrong. For text that stands for a number, it gives that. */
// biome-ignore lint/suspicious/noConfusingVoidType: most checks return nothing
export type Check = (name: string, value: unknown) => number | void;

/** Options once they are checked: what may be a number or text is a number, but for the sizes. */
export type Checked<Options> = {
  [Name in keyof Options]: Name extends `${string}Bytes` | 'maxRss'
    ? Options[Name]
    : number extends Options[Name]
      ? Exclude<Options[Name], string> | (Name extends 'hotRatio' ? 'auto' : never)
      : Options[Name];
};

export function numberCheck(
  allowed: string,
  accepts: (value: number) => boolean,
  read: typeof readCount = readCount,
): Check {
  return (name, value) => {
    const number = typeof value === 'string' ? read(name, value, allowed) : value;
    if (typeof number !== 'number') throw wrong(name, value, allowed);
    if (!accepts(number)) throw new RangeError(wrong(name, value, allowed).message);
    return number;
  };
}

/** `bounds` says in words what `accepts` does. */
export function timeCheck(bounds: string, accepts: (ms: number) => boolean): Check {
  return numberCheck(`a number of milliseconds${bounds}, or text such as "30s"`, accepts, readTime);
}

export function check(allowed: string, accepts: (value: unknown) => boolean): Check {
  return (name, value) => {
    if (!accepts(value)) throw wrong(name, value, allowed);
  };
}

export function hasMethods(value: unknown, ...names: string[]): boolean {
  return names.every((name) => typeof (value as Record<string, unknown> | null | undefined)?.[name] === 'function');
}

export const count: Check = /* @__PURE__ */ numberCheck(
  'a whole number of 1 or more',
  (n) => n >= 1 && Math.floor(n) === n,
);
export const positive: Check = /* @__PURE__ */ numberCheck('a number above 0', (n) => n > 0);
const ratio = /* @__PURE__ */ numberCheck('a number from 0 to 1', (n) => n >= 0 && n <= 1);
export const ratioOrAuto: Check = (name, value) => {
  if (typeof value === 'number' || (typeof value === 'string' && /\d/.test(value))) return ratio(name, value);
  if (value !== 'auto') throw wrong(name, value, '"auto" or a number from 0 to 1');
  return undefined;
};
export const duration: Check = /* @__PURE__ */ timeCheck(', 0 or more', (n) => n >= 0);
export const timeout: Check = /* @__PURE__ */ timeCheck(' above 0', (n) => n > 0);
export const length: Check = /* @__PURE__ */ numberCheck(
  'a whole number of 0 or more',
  (n) => n >= 0 && Number.isSafeInteger(n),
);
export const flag: Check = check('true or false', (value) => typeof value === 'boolean');
export const callback: Check = check('a function', (value) => typeof value === 'function');
/** For an option that is checked where it is parsed. */
export const parsedLater: Check = () => {};

/** Checks each option that is not `undefined`, and refuses unknown ones. Gives them with numbers in place of text. */
export function checkOptions<T>(owner: string, options: T, checks: Record<string, Check>): Checked<T> {
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    throw wrong(`the options of ${owner}`, options, `an object with any of ${Object.keys(checks).join(', ')}`);
  }
  let checked: object = options;
  for (const name in options) {
    if (!Object.hasOwn(checks, name)) {
      throw new TypeError(`${owner} has no option "${name}": it takes ${Object.keys(checks).join(', ')}`);
    }
    const value: unknown = Reflect.get(options, name);
    const read = value === undefined ? undefined : checks[name](name, value);
    if (read !== undefined && read !== value) checked = Object.create(checked, { [name]: { value: read } });
  }
  return checked as Checked<T>;
}

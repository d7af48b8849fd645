// Checks of what users pass in. Each error names the option, what it was, and what is allowed.

export function quote(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(value);
  if (typeof value === 'function') return 'a function';
  if (typeof value === 'bigint') return `${value}n`;
  if (typeof value === 'object' && value !== null) return Array.isArray(value) ? 'an array' : 'an object';
  return String(value);
}

export function wrong(name: string, value: unknown, allowed: string): TypeError {
  return new TypeError(`${name} must be ${allowed}, not ${quote(value)}`);
}

/** The error for a function of the user's that threw. */
export function failed(what: string, cause: unknown, advice: string = ''): Error {
  return new Error(`${what} threw: ${(cause as Error | undefined)?.message ?? String(cause)}${advice}`, { cause });
}

/** Throws if a value that is given is wrong. */
export type Check = (name: string, value: unknown) => void;

function numberCheck(allowed: string, accepts: (value: number) => boolean): Check {
  return (name, value) => {
    if (typeof value !== 'number') throw wrong(name, value, allowed);
    if (!accepts(value)) throw new RangeError(wrong(name, value, allowed).message);
  };
}

export function check(allowed: string, accepts: (value: unknown) => boolean): Check {
  return (name, value) => {
    if (!accepts(value)) throw wrong(name, value, allowed);
  };
}

export function hasMethods(value: unknown, ...names: string[]): boolean {
  return names.every((name) => typeof (value as Record<string, unknown> | null | undefined)?.[name] === 'function');
}

export const count: Check = numberCheck('a whole number of 1 or more', (n) => n >= 1 && Math.floor(n) === n);
export const positive: Check = numberCheck('a number above 0', (n) => n > 0);
const ratio = numberCheck('a number from 0 to 1', (n) => n >= 0 && n <= 1);
export const ratioOrAuto: Check = (name, value) => {
  if (typeof value === 'number') ratio(name, value);
  else if (value !== 'auto') throw wrong(name, value, '"auto" or a number from 0 to 1');
};
export const duration: Check = numberCheck('a number of milliseconds, 0 or more', (n) => n >= 0);
export const timeout: Check = numberCheck('a number of milliseconds above 0', (n) => n > 0);
export const length: Check = numberCheck('a whole number of 0 or more', (n) => n >= 0 && Number.isSafeInteger(n));
export const flag: Check = check('true or false', (value) => typeof value === 'boolean');
export const callback: Check = check('a function', (value) => typeof value === 'function');
/** For an option that is checked where it is parsed. */
export const parsedLater: Check = () => {};

/** Checks each option that is not `undefined`, and refuses unknown ones. */
export function checkOptions(owner: string, options: unknown, checks: Record<string, Check>): void {
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    throw wrong(`the options of ${owner}`, options, `an object with any of ${Object.keys(checks).join(', ')}`);
  }
  for (const name in options) {
    if (!Object.hasOwn(checks, name)) {
      throw new TypeError(`${owner} has no option "${name}": it takes ${Object.keys(checks).join(', ')}`);
    }
    const value: unknown = Reflect.get(options, name);
    if (value !== undefined) checks[name](name, value);
  }
}

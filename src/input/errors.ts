// Each error names the option, what it was, and what is allowed.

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

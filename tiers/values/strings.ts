// A substring keeps its parent alive, so a 20-byte key could hold a 10 MB response.
import { SHORTEST_SLICE } from './heap.js';

/** V8 hashes a longer string by its length alone, so interning many of them would take quadratic time. */
export const LONGEST_HASHED = 16383;

const NOTHING = {};

/** Frees a string from its parent in place: V8 interns whatever is used as a property name. */
export function intern(text: string): void {
  if (text.length >= SHORTEST_SLICE) Object.prototype.propertyIsEnumerable.call(NOTHING, text);
}

/** Returns the value, or an equal one, that holds no larger string alive. */
export function unsliced<T>(value: T): T {
  if (typeof value !== 'string') return value;
  // Slicing a concatenation makes V8 copy it first. structuredClone copies a string on Node 20, but not on 24.
  if (value.length > LONGEST_HASHED) return ` ${value}`.slice(1) as T;
  intern(value);
  return value;
}

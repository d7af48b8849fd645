// A substring keeps its parent alive, so a 20-byte key could hold a 10 MB response.
import { SHORTEST_SLICE } from './heap.js';

/** V8 hashes a longer string by its length alone, so interning many of them would take quadratic time. */
export const LONGEST_HASHED = 16383;

const NOTHING = {};

/** A string, or the holder of one. */
export type Slice = string | RegExp;

/** Frees a string from its parent in place: V8 interns whatever is used as a property name. */
function intern(text: string): void {
  if (text.length >= SHORTEST_SLICE) Object.prototype.propertyIsEnumerable.call(NOTHING, text);
}

function freePattern(regexp: RegExp): void {
  const { source, flags, lastIndex } = regexp;
  intern(source);
  // With an escape in it, the source may be a copy. The pattern itself goes only if the same one is compiled anew.
  if (!source.includes('\\') || !Object.getOwnPropertyDescriptor(regexp, 'lastIndex')?.writable) return;
  if (regexp instanceof RegExp) regexp.compile(source, flags).lastIndex = lastIndex;
}

/** Interning moves a string to V8's old generation, so this is only for a value that will stay. */
export function freeSlices(slices: Slice[]): void {
  for (const slice of slices) {
    if (typeof slice === 'string') intern(slice);
    else freePattern(slice);
  }
}

/** `JSON.parse` shares strings up to this length. */
const LONGEST_SHARED = 10;
/** By hash, the last such string and the walk that met it. */
const shared: string[] = new Array(1024).fill('');
const sharedIn = new Float64Array(shared.length);

/** Whether a string costs nothing, since this walk has met it before. It may fail to notice. */
export function isRepeat(text: string, walk: number): boolean {
  if (text.length > LONGEST_SHARED) return false;
  let hash = 0;
  for (let i = 0; i < text.length; i++) hash = (hash * 37 + text.charCodeAt(i)) & 1023;
  if (sharedIn[hash] === walk && shared[hash] === text) return true;
  sharedIn[hash] = walk;
  shared[hash] = text;
  return false;
}

/** Returns the value, or an equal one, that holds no larger string alive. */
export function unsliced<T>(value: T): T {
  if (typeof value !== 'string') return value;
  // Slicing a concatenation makes V8 copy it first. structuredClone copies a string on Node 20, but not on 24.
  if (value.length > LONGEST_HASHED) return ` ${value}`.slice(1) as T;
  intern(value);
  return value;
}

// What things cost on V8's heap, on a 64-bit build without pointer compression (as Node is built).

export const WORD = 8;
export const HEAP_NUMBER = 16;
const DATE_BYTES = 112;
const REGEXP_BYTES = 160;
const URL_BYTES = 160;
export const ERROR_BYTES = 100;
export const VIEW_BYTES = 104;
/** An ArrayBuffer, its native bookkeeping and the record of who owns it, without the contents. */
export const BUFFER_BYTES = 400;
/** V8 makes a substring this long or longer a reference into its parent. */
export const SHORTEST_SLICE = 13;
const SLICE_BYTES = 32;
/** One key in a `Map` that is being added to and deleted from: such a table is a quarter to a half full. */
export const MAP_ENTRY_BYTES = 84;

const WIDE = /[^\0-\xff]/;

function powerOfTwo(atLeast: number): number {
  return 2 ** (32 - Math.clz32(Math.max(4, atLeast) - 1));
}

/** A string that takes a byte a character. */
export function narrowBytes(length: number): number {
  return 16 + Math.ceil(length / WORD) * WORD;
}

/** The same when it is cut from another, which is not counted here. */
export function cutBytes(length: number): number {
  return length >= SHORTEST_SLICE ? SLICE_BYTES : length > 1 ? narrowBytes(length) : 0;
}

export function stringBytes(text: string): number {
  if (text.length <= 16) {
    let units = 0;
    for (let i = 0; i < text.length; i++) units |= text.charCodeAt(i);
    return narrowBytes(units > 255 ? 2 * text.length : text.length);
  }
  if (!WIDE.test(text)) return narrowBytes(text.length);
  // The last successful match keeps its subject alive, as `RegExp.input`.
  WIDE.test('\u0100');
  return narrowBytes(2 * text.length);
}

export function leafBytes(kind: 'date' | 'regexp' | 'url', value: object): number {
  if (kind === 'date') return DATE_BYTES;
  return kind === 'url'
    ? URL_BYTES + stringBytes((value as URL).href)
    : REGEXP_BYTES + stringBytes((value as RegExp).source);
}

export function numberBytes(value: number): number {
  return (value | 0) === value ? 0 : HEAP_NUMBER;
}

export function bigintBytes(value: bigint): number {
  return 16 + Math.ceil(value.toString(16).length / 16) * WORD;
}

export function arrayBytes(length: number): number {
  return length === 0 ? 32 : 48 + length * WORD;
}

/** An object whose properties live in a hash table. */
export function dictionaryBytes(count: number): number {
  return 112 + 3 * WORD * powerOfTwo(count + (count >> 1));
}

/** An object from a literal or `JSON.parse`, which know the count beforehand. */
export function literalBytes(count: number): number {
  return count >= 128 ? dictionaryBytes(count) : 24 + (count || 4) * WORD;
}

/** An object that began as `{}` and gained its properties one by one. */
export function grownBytes(count: number): number {
  if (count > 19) return dictionaryBytes(count);
  return count <= 4 ? 56 : 72 + Math.ceil((count - 4) / 3) * 3 * WORD;
}

/** Whether an object with this first key has integer keys, which V8 keeps in a table of their own. */
export function hasIndexKeys(firstKey: string | undefined): boolean {
  return firstKey !== undefined && firstKey.charCodeAt(0) <= 57 && String(+firstKey >>> 0) === firstKey;
}

/** Whether assigning these keys in turn would have V8 make a long array of elements for a few of them. */
export function hasSparseIndexes(keys: readonly string[]): boolean {
  const isFar = (key: string): boolean => hasIndexKeys(key) && +key > 2 * keys.length + 16;
  return hasIndexKeys(keys[0]) && +keys[0] < 1024 && keys.some(isFar);
}

/** Field names are shared by all objects of a shape. A name that looks like data probably has a shape to itself. */
export function propertyNameBytes(name: string, inDictionary: boolean): number {
  if (inDictionary) return hasIndexKeys(name) ? 0 : stringBytes(name);
  return name.length > 32 || /\d\d/.test(name) ? stringBytes(name) + 96 : 0;
}

export function collectionBytes(size: number, wordsPerEntry: number): number {
  return 72 + (wordsPerEntry + 1.5) * WORD * powerOfTwo(size);
}

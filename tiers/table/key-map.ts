// V8 hashes a string of over 16,383 characters by its length alone, so a `Map` of many such keys takes quadratic time.
import { LONGEST_HASHED } from '../values/strings.js';
import { hashString } from './hash.js';

/** Stands for a long key in the map. */
class Token {
  readonly key: string;

  constructor(key: string) {
    this.key = key;
  }
}

export function isLongKey(key: unknown): key is string {
  return typeof key === 'string' && key.length > LONGEST_HASHED;
}

/** The part of `Map` that we use, for keys that may be long. */
export class KeyMap<K, V> {
  readonly #map = new Map<K | Token, V>();
  /** By the hash of the whole key. */
  #tokens: Map<number, Token[]> | undefined;

  get size(): number {
    return this.#map.size;
  }

  get(key: K): V | undefined {
    return this.#map.get(isLongKey(key) ? this.#tokenOf(key) : key);
  }

  has(key: K): boolean {
    return this.#map.has(isLongKey(key) ? this.#tokenOf(key) : key);
  }

  set(key: K, value: V): void {
    this.#map.set(isLongKey(key) ? this.#tokenOf(key, true) : key, value);
  }

  delete(key: K): boolean {
    return this.#map.delete(isLongKey(key) ? this.#tokenOf(key, false) : key);
  }

  clear(): void {
    this.#map.clear();
    this.#tokens = undefined;
  }

  *keys(): Generator<K> {
    for (const key of this.#map.keys()) yield key instanceof Token ? (key.key as K) : key;
  }

  *[Symbol.iterator](): Generator<[K, V]> {
    for (const [key, value] of this.#map) yield [key instanceof Token ? (key.key as K) : key, value];
  }

  values(): IterableIterator<V> {
    return this.#map.values();
  }

  /** With `isKept`, it is kept or forgotten from now on. */
  #tokenOf(key: string, isKept?: boolean): Token {
    this.#tokens ??= new Map();
    const hash = hashString(key, 0);
    const alike = this.#tokens.get(hash) ?? [];
    const token = alike.find((each) => each.key === key) ?? new Token(key);
    if (isKept === undefined) return token;
    const tokens = alike.filter((each) => each !== token).concat(isKept ? token : []);
    if (tokens.length > 0) this.#tokens.set(hash, tokens);
    else this.#tokens.delete(hash);
    return token;
  }
}

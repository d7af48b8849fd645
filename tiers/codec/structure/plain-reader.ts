// Reads plain data with msgpackr. A survey comes first: it sizes the value, and lets through nothing but the tokens of
// plain data. So msgpackr meets no lying length and no extension, of which the host program may have registered any.
import { Unpackr } from '#msgpackr';
import * as heap from '../../values/heap.js';
import { MAX_DEPTH } from '../../values/kinds.js';
import type { Sized } from '../../values/sized.js';
import { damaged } from '../format/bytes.js';
import { FIRST_RECORD, MAX_KEY_LISTS, SHORT_BYTES } from '../format/limits.js';
import { countOf, type KeyList, listsOf, readList } from './key-lists.js';
import { isArray, isMap, isNumber, isString, Unpacker } from './unpacker.js';

let unpackr: (Unpackr & { structures?: string[][] }) | undefined;
let canCompile = false;

function createUnpackr(): Unpackr {
  try {
    canCompile = Function('return true')();
  } catch {
    // A page's policy forbids it, and msgpackr does without.
  }
  return new Unpackr({ mapsAsObjects: true, trusted: true } as object);
}

class Survey {
  heapBytes: number;
  readonly lists: KeyList[];
  /** Where the value starts, after the head. */
  readonly start: number;
  readonly #tree: Unpacker;

  constructor(structure: Uint8Array, dictionary: Uint8Array | undefined) {
    const tree = new Unpacker(structure);
    this.#tree = tree;
    const count = countOf(tree) - 1;
    const wideBytes = count >= 0 && isNumber(tree.peek()) ? tree.number() : -1;
    if (count > MAX_KEY_LISTS || wideBytes >>> 0 !== wideBytes || wideBytes > 9 * structure.length)
      throw damaged('the head of its structure is outside the limits');
    this.heapBytes = wideBytes;
    this.lists = new Array(count);
    for (let i = 0; i < count; i++) {
      const list = isNumber(tree.peek())
        ? dictionary && listsOf(dictionary).lists[tree.number()]
        : readList(tree, structure);
      if (!list) throw damaged('it names a list of keys that its dictionary lacks');
      this.lists[i] = list;
      this.heapBytes += list.nameBytes;
    }
    this.start = tree.at;
    // Strings may be cut from longer ones, which together are at most all of these bytes.
    this.heapBytes += structure.length - this.start;
    this.#items(1, 0);
    if (tree.at < structure.length) throw damaged('it has bytes that its structure does not use');
  }

  #items(count: number, depth: number): void {
    const tree = this.#tree;
    let bytes = 0;
    for (let left = count; left > 0; left--) {
      const token = tree.peek();
      if (isString(token)) bytes += heap.cutBytes(tree.skipString());
      else if (token >= FIRST_RECORD && token < 0xa0) bytes += this.#container(token, depth);
      else if (isNumber(token)) bytes += heap.numberBytes(tree.number());
      else if (isArray(token) || isMap(token)) bytes += this.#container(token, depth);
      else tree.constant();
    }
    this.heapBytes += bytes;
  }

  /** Returns what it takes itself. */
  #container(token: number, depth: number): number {
    if (depth >= MAX_DEPTH) throw damaged(`its structure is nested more than ${MAX_DEPTH} deep`);
    const tree = this.#tree;
    if (isMap(token)) return this.#map(tree.map(), depth);
    if (isArray(token)) {
      const length = tree.array();
      this.#items(length, depth + 1);
      return heap.arrayBytes(length);
    }
    const list = this.lists[token - FIRST_RECORD];
    if (!list) throw damaged('a record has no list of keys');
    tree.at++;
    const { length } = list.keys;
    const isLiteral = list.noteRead() && canCompile;
    this.#items(length, depth + 1);
    return isLiteral ? heap.literalBytes(length) : heap.grownBytes(length);
  }

  #map(count: number, depth: number): number {
    let [isTable, bytes] = [count > 64, 0];
    for (let i = 0; i < count; i++) {
      const key = this.#tree.plainKey();
      isTable ||= heap.hasIndexKeys(key);
      bytes += heap.propertyNameBytes(key, isTable);
      this.#items(1, depth + 1);
    }
    return bytes + (isTable ? heap.dictionaryBytes(count) : heap.grownBytes(count));
  }
}

/** The inverse of `packPlain`. The value keeps no view of `structure`. */
export function unpackPlain(structure: Uint8Array, dictionary?: Uint8Array): Sized & { isPlain: true } {
  unpackr ??= createUnpackr();
  const { lists, start, heapBytes } = new Survey(structure, dictionary);
  unpackr.structures = lists.map(({ keys }) => keys);
  const value: unknown = unpackr.unpack(structure, { start });
  // msgpackr keeps its last input, and the strings in it.
  if (structure.length > SHORT_BYTES) unpackr.unpack(Uint8Array.of(0xc0));
  return { value, bytes: heapBytes, decodedBytes: heapBytes, binaries: [], isPlain: true };
}

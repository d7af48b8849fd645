// Sizes a structure of plain data before msgpackr reads it, and lets through nothing but the tokens of plain data.
// So msgpackr meets no lying length and no extension, of which the host program may have registered any.
import * as heap from '../../values/heap.js';
import { MAX_DEPTH } from '../../values/refusals.js';
import { damaged } from '../format/bytes.js';
import { FIRST_RECORD, MAX_KEY_LISTS } from '../format/limits.js';
import { countOf, type KeyList, listsOf, readList } from './key-lists.js';
import { isArray, isMap, isNumber, isString, Unpacker } from './unpacker.js';

const UNUSED = 0xc1;
/** A longer container is read a part of about this length at a time. */
export const STEP_BYTES = 32 * 1024;
const TOO_LONG = Symbol('too long');

export class Survey {
  heapBytes: number;
  readonly lists: KeyList[];
  /** Where the value starts, after the head. */
  readonly start: number;
  readonly tree: Unpacker;
  readonly bytes: Uint8Array;
  /** Whether msgpackr can compile a reader for records, whose objects are smaller. */
  readonly #canCompile: boolean;
  /** A container that goes on past this place ends the survey of the item that it is in. */
  #limit = 2 ** 31 - 1;

  constructor(structure: Uint8Array, dictionary: Uint8Array | undefined, canCompile: boolean) {
    const tree = new Unpacker(structure);
    this.tree = tree;
    this.bytes = structure;
    this.#canCompile = canCompile;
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
      list.noteValue();
      this.lists[i] = list;
      this.heapBytes += list.nameBytes;
    }
    this.start = tree.at;
    // Strings may be cut from longer ones, which together are at most all of these bytes.
    this.heapBytes += structure.length - this.start;
  }

  /** Surveys all of the value. */
  run(): void {
    this.#items(1, 0);
    this.checkEnd();
  }

  checkEnd(): void {
    if (this.tree.at > this.bytes.length) throw damaged('its structure ends too soon');
    if (this.tree.at < this.bytes.length) throw damaged('it has bytes that its structure does not use');
  }

  /** Passes over a step's worth of items. True if it has stopped before one that is a step's worth by itself. */
  runStep(from: number, count: number, depth: number, hasKeys: boolean): boolean {
    const tree = this.tree;
    for (let i = from, end = tree.at + STEP_BYTES; i < count && tree.at < end; i++) {
      const { at, unclaimed } = tree;
      const { heapBytes } = this;
      this.#limit = at + STEP_BYTES;
      try {
        if (hasKeys && i % 2 === 0) this.heapBytes += heap.propertyNameBytes(tree.plainKey(), true);
        else this.#items(1, depth);
      } catch (error) {
        if (error !== TOO_LONG) throw error;
        [tree.at, tree.unclaimed, this.heapBytes] = [at, unclaimed, heapBytes];
        return true;
      }
    }
    return false;
  }

  list(token: number): KeyList {
    const list = this.lists[token - FIRST_RECORD];
    if (!list) throw damaged('a record has no list of keys');
    this.tree.at++;
    return list;
  }

  #items(count: number, depth: number): void {
    const tree = this.tree;
    const bytes = this.bytes;
    let { at } = tree;
    if (at + count > this.#limit) throw TOO_LONG;
    let heapBytes = 0;
    for (let left = count; left > 0; left--) {
      // The commonest tokens are passed over here. A place past the end shows at the next `peek`, or at the last.
      const token = at + 1 < bytes.length ? bytes[at] : UNUSED;
      if (token < FIRST_RECORD || token === 0xc0 || token === 0xc2 || token === 0xc3) at++;
      else if ((token & 0xe0) === 0xa0 || token === 0xd9) {
        const length = token === 0xd9 ? bytes[++at] : token - 0xa0;
        at += 1 + length;
        heapBytes += heap.cutBytes(length);
      } else {
        tree.at = at;
        heapBytes += this.#item(tree.peek(), depth);
        at = tree.at;
      }
    }
    tree.at = at;
    this.heapBytes += heapBytes;
  }

  #item(token: number, depth: number): number {
    const tree = this.tree;
    if ((token >= FIRST_RECORD && token < 0xa0) || isArray(token) || isMap(token)) return this.#container(token, depth);
    if (isNumber(token)) return heap.numberBytes(tree.number());
    if (isString(token)) return heap.cutBytes(tree.skipString());
    tree.constant();
    return 0;
  }

  /** Returns what it takes itself. */
  #container(token: number, depth: number): number {
    if (depth >= MAX_DEPTH) throw damaged(`its structure is nested more than ${MAX_DEPTH} deep`);
    const tree = this.tree;
    if (isMap(token)) return this.#map(tree.map(), depth);
    if (isArray(token)) {
      const length = tree.array();
      this.#items(length, depth + 1);
      return heap.arrayBytes(length);
    }
    const list = this.list(token);
    const { length } = list.keys;
    const isLiteral = list.noteRead() && this.#canCompile;
    this.#items(length, depth + 1);
    return isLiteral ? heap.literalBytes(length) : heap.grownBytes(length);
  }

  #map(count: number, depth: number): number {
    let [isTable, bytes] = [count > 64, 0];
    for (let i = 0; i < count; i++) {
      const key = this.tree.plainKey();
      isTable ||= heap.hasIndexKeys(key);
      bytes += heap.propertyNameBytes(key, isTable);
      this.#items(1, depth + 1);
    }
    return bytes + (isTable ? heap.dictionaryBytes(count) : heap.grownBytes(count));
  }
}

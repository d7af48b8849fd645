// The keys of plain data's records, which msgpackr calls structures. A blob has them in full, or names those of its
// dictionary by number. What is here is only their parsed form, in which msgpackr keeps the code that it compiles for
// each. All caches of a thread share it, and it starts afresh when it is full.
import { platform } from '#platform';
import { propertyNameBytes } from '../../values/heap.js';
import type { Shape } from '../../values/shapes.js';
import { damaged } from '../format/bytes.js';
import { MAX_KEY_LIST_BYTES } from '../format/limits.js';
import { Packer } from './packer.js';
import { isArray, isString, Unpacker } from './unpacker.js';

/** About what all of this may take. */
const MAX_BYTES = 1024 * 1024;
const LIST_BYTES = 500;
const KEY_BYTES = 40;
/** msgpackr builds this many objects of a list a property at a time, and then compiles a literal for it. */
const GROWN_OBJECTS = 3;
const CODE_BYTES = 3000;
const CODE_BYTES_A_KEY = 200;
/** V8 may keep compiled text long after its use. So with each this many literals, a list needs one more value to earn one. */
const LITERALS_A_STEP = 256;

export class KeyList {
  keys: string[];
  /** As MessagePack, and the same with a character for each byte. */
  readonly packed: Uint8Array;
  readonly text: string;
  /** What the keys take, if they are not shared with other objects. */
  readonly nameBytes: number;
  #reads = 0;
  #values = 0;

  constructor(packed: Uint8Array, text: string) {
    const tree = new Unpacker(packed);
    this.keys = Array.from({ length: tree.array() }, () => tree.plainKey());
    this.packed = new Uint8Array(packed);
    this.text = text;
    this.nameBytes = this.keys.reduce((sum, key) => sum + propertyNameBytes(key, false), 0);
    heldBytes += LIST_BYTES + KEY_BYTES * this.keys.length + 4 * packed.length;
  }

  /** Call for each value that has it. msgpackr counts objects by the array of keys, so a copy starts that again. */
  noteValue(): void {
    if (this.#reads > GROWN_OBJECTS || ++this.#values * LITERALS_A_STEP > literals) return;
    [this.keys, this.#reads] = [[...this.keys], 0];
  }

  /** Call for each object that is read. True if msgpackr will try to compile a literal for it, or has. */
  noteRead(): boolean {
    if (this.#reads > GROWN_OBJECTS) return true;
    if (this.#reads++ < GROWN_OBJECTS) return false;
    heldBytes += CODE_BYTES + CODE_BYTES_A_KEY * this.keys.length;
    literals++;
    trim();
    return true;
  }
}

/** The lists that a dictionary starts with. */
export interface SharedLists {
  lists: KeyList[];
  /** By `text`. */
  numbers: Map<string, number>;
}

let heldBytes = 0;
let literals = 0;
let byText = /* @__PURE__ */ new Map<string, KeyList>();
let byShape = /* @__PURE__ */ new WeakMap<Shape, KeyList | null>();
let byDictionary = /* @__PURE__ */ new WeakMap<Uint8Array, SharedLists>();

function trim(): void {
  if (heldBytes > MAX_BYTES) [heldBytes, byText, byShape, byDictionary] = [0, new Map(), new WeakMap(), new WeakMap()];
}

function intern(packed: Uint8Array): KeyList {
  const text = platform.readLatin1(packed, 0, packed.length);
  let list = byText.get(text);
  if (!list) {
    trim();
    list = new KeyList(packed, text);
    byText.set(text, list);
  }
  return list;
}

/** msgpackr renames `__proto__`, and assigns other inherited names, which a frozen prototype forbids. */
export function isPlainKey(key: string): boolean {
  return !(key in Object.prototype);
}

/** `null` if the keys cannot be a list. */
export function listFor(shape: Shape, keys: string[]): KeyList | null {
  let list = byShape.get(shape);
  if (list !== undefined) return list;
  const packer = new Packer();
  packer.array(keys.length);
  const isExact = keys.every((key) => isPlainKey(key) && packer.string(key));
  const { bytes } = packer.finish();
  list = isExact && bytes.length <= MAX_KEY_LIST_BYTES ? intern(bytes) : null;
  byShape.set(shape, list);
  return list;
}

/** Reads a list from untrusted bytes. */
export function readList(tree: Unpacker, bytes: Uint8Array): KeyList {
  const start = tree.at;
  for (let keys = countOf(tree); keys > 0; keys--) {
    if (!isString(tree.peek())) throw damaged('its structure lacks a string');
    tree.skipString();
  }
  if (tree.at - start > MAX_KEY_LIST_BYTES) throw damaged(`a list of keys has over ${MAX_KEY_LIST_BYTES} bytes`);
  return intern(bytes.subarray(start, tree.at));
}

export function countOf(tree: Unpacker): number {
  if (!isArray(tree.peek())) throw damaged('its structure lacks a list');
  return tree.array();
}

export function listsOf(dictionary: Uint8Array): SharedLists {
  let shared = byDictionary.get(dictionary);
  if (!shared) {
    const tree = new Unpacker(dictionary);
    const lists = Array.from({ length: countOf(tree) }, () => readList(tree, dictionary));
    shared = { lists, numbers: new Map(lists.map(({ text }, number) => [text, number])) };
    byDictionary.set(dictionary, shared);
    heldBytes += KEY_BYTES * lists.length;
  }
  return shared;
}

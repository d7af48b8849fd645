// Writes plain data as msgpackr reads it: objects are records, whose keys stand once, in lists before the value.
// msgpackr's own writer would take a second walk, after the one that has to check the value.
import type { Steps } from '../../platform/steps.js';
import type { Classes } from '../../values/classes.js';
import { hasIndexKeys, hasSparseIndexes } from '../../values/heap.js';
import { type Known, recording } from '../../values/measure.js';
import type { Recorder } from '../../values/recorder.js';
import { shapeOf } from '../../values/shapes.js';
import { joinInto, type Take } from '../format/bytes.js';
import { FIRST_RECORD, MAX_KEY_LISTS } from '../format/limits.js';
import { isPlainKey, type KeyList, listFor } from './key-lists.js';
import { Packer } from './packer.js';

const NOT_PLAIN = Symbol('not plain');

function refuse(): never {
  throw NOT_PLAIN;
}

class PlainWriter implements Recorder {
  readonly packer = new Packer(FIRST_RECORD);
  readonly lists: KeyList[] = [];
  /** By the walk's number for a shape: the number of its list, or -1 if its objects are maps. */
  readonly #numbers: number[] = [];

  reference = refuse;
  leaf = refuse;
  binary = refuse;
  error = refuse;
  instance = refuse;
  derived = refuse;
  further = refuse;

  string(text: string): void {
    if (!this.packer.string(text)) refuse();
  }

  number(value: number): void {
    this.packer.number(value);
  }

  constant(value: bigint | boolean | null | undefined): void {
    if (value === undefined || typeof value === 'bigint') refuse();
    this.packer.constant(value);
  }

  list(kind: string, items: number): void {
    if (kind !== 'array') refuse();
    this.packer.array(items);
  }

  keyed(kind: string, _object: object, keys: string[]): boolean {
    const shape = this.lists.length < MAX_KEY_LISTS && !hasIndexKeys(keys[0]) ? shapeOf(keys) : undefined;
    const list = shape && listFor(shape, keys);
    if (kind !== 'object' || !(list || (keys.every(isPlainKey) && !hasSparseIndexes(keys)))) refuse();
    return this.shaped(this.#numbers.push(list ? this.lists.push(list) - 1 : -1) - 1, keys.length);
  }

  shaped(shape: number, count: number): boolean {
    const number = this.#numbers[shape];
    if (number < 0) this.packer.map(count);
    else this.packer.byte(FIRST_RECORD + number);
    return number < 0;
  }
}

/** Plain data, packed but for its head. */
export class Plain {
  readonly lists: KeyList[];
  readonly #wideBytes: number;
  readonly #body: Uint8Array;
  /** A temporary, complete in itself. */
  readonly structure: Uint8Array;

  constructor({ packer, lists }: PlainWriter, take: Take) {
    this.lists = lists;
    this.#wideBytes = packer.wideBytes;
    const { length } = packer;
    this.#writeHead(packer, undefined);
    const { bytes } = packer.finish();
    this.structure = joinInto(take(bytes.length), [bytes.subarray(length), bytes.subarray(0, length)]);
    this.#body = this.structure.subarray(bytes.length - length);
  }

  /** The structure with numbers in place of these lists. It is good until the next packer is made. */
  sharing(numbers: ReadonlyMap<string, number>): Uint8Array {
    const packer = new Packer();
    this.#writeHead(packer, numbers);
    packer.raw(this.#body);
    return packer.finish().bytes;
  }

  #writeHead(packer: Packer, numbers: ReadonlyMap<string, number> | undefined): void {
    packer.array(1 + this.lists.length);
    packer.number(this.#wideBytes);
    for (const { text, packed } of this.lists) {
      const number = numbers?.get(text);
      if (number === undefined) packer.raw(packed);
      else packer.number(number);
    }
  }
}

/** `undefined` if msgpackr would not give the value back exactly. */
export function* packPlain(known: Known, classes: Classes, take: Take): Steps<Plain | undefined> {
  try {
    return new Plain(yield* recording(known, classes, () => new PlainWriter()), take);
  } catch (error) {
    if (error === NOT_PLAIN) return undefined;
    throw error;
  }
}

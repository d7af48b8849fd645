import { platform } from '#platform';
import type { Steps } from '../../platform/steps.js';
import { type Binary, binaryType, bytesOf, elementSize } from '../../values/binary.js';
import { baseNameOf } from '../../values/builtins.js';
import type { Classes } from '../../values/classes.js';
import { type Known, recording } from '../../values/measure.js';
import type { Recorder } from '../../values/recorder.js';
import { type Part, repeatEachOther } from '../filters/parts.js';
import { JOINED, type Layout, PLAIN, sectionBytesOf, TAGGED } from '../format/blob.js';
import { copyOf, type Take } from '../format/bytes.js';
import { SHORT_BYTES } from '../format/limits.js';
import { Packer } from './packer.js';
import { type Plain, packPlain } from './plain-writer.js';
import * as tag from './tags.js';

const [MAX_SIDES, LEAST_SIDE] = [12, 16];

/** A value as bytes, not yet compressed. */
export interface Flat {
  layout: Layout;
  /** Whether it makes a short blob. */
  isShort: boolean;
  /** The packed tree, then the small binaries. A temporary, or if short, good only until the next `flatten`. */
  structure: Uint8Array;
  /** Views of the value's own memory. */
  binaries: Part[];
  /** Those that may be the sides of an image. */
  sides?: number[];
  plain?: Plain;
}

/** Packs each part of a value as the walk finds it. */
class Flattener implements Recorder {
  readonly packer = new Packer();
  readonly binaries: Part[] = [];
  readonly sides: number[] = [];

  string(text: string): void {
    if (!this.packer.string(text)) this.#utf16(text);
  }

  number(value: number): void {
    if (value === 0 && 1 / value < 0) this.#node(tag.NEGATIVE_ZERO, 0);
    else this.packer.number(value);
    if (this.sides.length < MAX_SIDES && value >= LEAST_SIDE && Number.isInteger(value)) this.sides.push(value);
  }

  constant(value: bigint | boolean | null | undefined): void {
    if (value === undefined) this.#node(tag.UNDEFINED, 0);
    else if (typeof value === 'bigint') this.#node(tag.BIGINT, 1).string(value.toString(16));
    else this.packer.constant(value);
  }

  reference(number: number): void {
    this.#node(tag.REFERENCE, 1).number(number);
  }

  leaf(kind: 'date' | 'regexp' | 'url', value: object): void {
    if (kind === 'date') this.#node(tag.DATE, 1).number(Date.prototype.getTime.call(value));
    else if (kind === 'url') this.#node(tag.URL, 1).string((value as URL).href);
    else {
      const { source, flags, lastIndex } = value as RegExp;
      this.#node(tag.REGEXP, 3).#strings([source, flags]).number(Number(lastIndex));
    }
  }

  binary(binary: Binary, keys: string[]): void {
    const type = binaryType(Object.getPrototypeOf(binary)) as number;
    const bytes = bytesOf(binary);
    this.binaries.push({ bytes, elementSize: elementSize(type) });
    this.#node(keys.length === 0 ? tag.BINARY : tag.KEYED_BINARY, 2 + 2 * keys.length).number(type);
    this.number(bytes.length);
    this.#strings(keys);
  }

  list(kind: 'array' | 'map' | 'set', items: number): void {
    this.#node(kind === 'array' ? tag.ARRAY : kind === 'map' ? tag.MAP : tag.SET, items);
  }

  keyed(kind: 'object' | 'bare' | 'irregular', value: object, keys: string[]): boolean {
    if (kind === 'irregular') this.#node(tag.IRREGULAR_ARRAY, 1 + 2 * keys.length).number((value as []).length);
    else this.#node(kind === 'object' ? tag.OBJECT : tag.BARE_OBJECT, 2 * keys.length);
    this.#strings(keys);
    return false;
  }

  shaped(number: number, count: number): boolean {
    this.#node(tag.SHAPE + number, count);
    return false;
  }

  error(error: object, keys: string[], hidden: number): void {
    this.#node(tag.ERROR, 2 + 2 * keys.length).string(baseNameOf(Object.getPrototypeOf(error)));
    this.number(hidden);
    this.#strings(keys);
  }

  instance(name: string): void {
    this.#node(tag.INSTANCE, 2).string(name);
  }

  derived(name: string): void {
    this.#node(tag.DERIVED, 2).string(name);
  }

  further(keys: string[], hidden: number): void {
    this.#node(tag.FURTHER, 2 + 2 * keys.length).number(hidden);
    this.#strings(keys);
  }

  #node(kind: number, items: number): this {
    this.packer.array(1 + items);
    this.packer.number(kind);
    return this;
  }

  #strings(texts: string[]): this {
    for (let i = 0; i < texts.length; i++) this.string(texts[i]);
    return this;
  }

  #utf16(text: string): void {
    const units = new Uint16Array(text.length);
    for (let i = 0; i < text.length; i++) units[i] = text.charCodeAt(i);
    this.binaries.push({ bytes: bytesOf(units), elementSize: 0 });
    this.#node(tag.UTF16, 1).number(text.length);
  }
}

/** Turns a value into bytes, or throws the `TypeError` that names the part of it that could not come back exactly. */
export function* flatten(known: Known, classes: Classes, take: Take = platform.temporary): Steps<Flat> {
  const plain = known.isPlain && (yield* packPlain(known, classes, take));
  if (plain) {
    const { structure } = plain;
    return { layout: PLAIN, isShort: structure.length <= SHORT_BYTES, structure, binaries: [], plain };
  }
  const { packer, binaries, sides } = yield* recording(known, classes, () => new Flattener());
  const isJoined = binaries.length > 0 && repeatEachOther(packer.written(), binaries);
  const layout = isJoined ? JOINED : TAGGED;
  const large: Part[] = [];
  for (const part of binaries) {
    if (part.elementSize > 0 && part.bytes.length >= sectionBytesOf(layout)) large.push(part);
    else packer.raw(part.bytes);
  }
  const { bytes, isScratch } = packer.finish();
  const isShort = large.length === 0 && bytes.length <= SHORT_BYTES;
  return { layout, isShort, structure: isScratch && !isShort ? copyOf(bytes, take) : bytes, binaries: large, sides };
}

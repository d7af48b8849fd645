import { type Binary, makeBinary } from '../../values/binary.js';
import { type BareClass, type ClassCodec, Classes, nameOf } from '../../values/classes.js';
import type { Layout } from '../format/blob.js';
import { rebuild } from './rebuild.js';

/** A value without its large binaries, each of which is an empty one of its type. */
export interface Outline {
  value: unknown;
  /** For each of those: the number of its section, and its true length in bytes. */
  sections: Map<Binary, { number: number; length: number }>;
}

/** A class codec would choke on an empty binary. So an `ImageData` is left as its fields, and other instances blank. */
export function inertClasses(codecs: readonly (ClassCodec | BareClass)[]): Classes {
  const decodingBy = (codec: ClassCodec, decode: (data: object) => object): ClassCodec => ({
    class: codec.class,
    name: nameOf(codec),
    encode: codec.encode,
    decode,
  });
  const builtIn = Array.from(new Classes([]).byName.values(), (codec) =>
    decodingBy(codec as ClassCodec, (fields) => fields),
  );
  return new Classes([
    ...builtIn,
    ...codecs.map((codec) => (typeof codec === 'function' ? codec : decodingBy(codec, () => ({})))),
  ]);
}

/** `classes` must be inert. */
export function outlineOf(layout: Layout, structure: Uint8Array, classes: Classes): Outline {
  const sections: Outline['sections'] = new Map();
  const standIn = (type: number, length: number): Binary => {
    const binary = makeBinary(type, new Uint8Array(0));
    sections.set(binary, { number: sections.size + 1, length });
    return binary;
  };
  const { value } = rebuild(layout, structure, [], classes, (length) => new Uint8Array(length), standIn);
  return { value, sections };
}

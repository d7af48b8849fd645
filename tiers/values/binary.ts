// The binary types. A type's place in this list is its number in the blob format.
import { builtInName } from './builtins.js';

export type Binary = ArrayBuffer | ArrayBufferView;

const NAMES = [
  'ArrayBuffer',
  'Buffer',
  'DataView',
  'Uint8Array',
  'Uint8ClampedArray',
  'Int8Array',
  'Uint16Array',
  'Int16Array',
  'Uint32Array',
  'Int32Array',
  'Float32Array',
  'Float64Array',
  'BigUint64Array',
  'BigInt64Array',
  'Float16Array',
];

/** What says where a binary's bytes are, and so may not be hidden by a property. */
export const VIEW_KEYS: readonly string[] = ['buffer', 'byteOffset', 'byteLength', 'length'];

/** Views whose named properties need not be looked for, since they are no part of the value. */
export const BARE_VIEWS: WeakSet<object> = /* @__PURE__ */ new WeakSet();

interface ViewClass {
  new (buffer: ArrayBufferLike, offset: number, length: number): ArrayBufferView;
  BYTES_PER_ELEMENT?: number;
}

const CLASSES = NAMES.map((name) => Reflect.get(globalThis, name) as ViewClass | undefined);

export function binaryType(prototype: object): number | undefined {
  const type = NAMES.indexOf(builtInName(prototype));
  return type < 0 ? undefined : type;
}

export function elementSize(type: number): number {
  return CLASSES[type]?.BYTES_PER_ELEMENT ?? 1;
}

export function bufferOf(binary: Binary): ArrayBufferLike {
  return ArrayBuffer.isView(binary) ? binary.buffer : binary;
}

export function bytesOf(binary: Binary): Uint8Array {
  if (!ArrayBuffer.isView(binary)) return new Uint8Array(binary);
  return new Uint8Array(binary.buffer, binary.byteOffset, binary.byteLength);
}

export function isDetached(buffer: ArrayBufferLike): boolean {
  if (buffer.byteLength > 0) return false;
  try {
    new Uint8Array(buffer);
    return false;
  } catch {
    return true;
  }
}

/** A binary of the given type over `bytes`, which must start their buffer. */
export function makeBinary(type: number, bytes: Uint8Array): Binary {
  const { buffer, length } = bytes;
  const name = NAMES[type];
  const Class = CLASSES[type];
  // Under Jest, Node's own buffers are of another realm.
  if (name === 'ArrayBuffer')
    return buffer.byteLength === length && buffer instanceof ArrayBuffer ? buffer : new Uint8Array(bytes).buffer;
  if (name === 'Buffer') return Class ? Buffer.from(buffer, 0, length) : bytes;
  if (!Class) throw new Error(`the blob holds a ${name ?? 'binary of an unknown type'}, which this runtime lacks`);
  if (length % elementSize(type) !== 0) throw new Error(`the blob holds a ${name} of ${length} bytes`);
  return new Class(buffer, 0, length / elementSize(type));
}

// What a key holds alive.
import { platform } from '#platform';
import * as heap from './heap.js';
import { isContainer, partsOf, typeOf } from './reach.js';

/** The least for an object, and all for one whose inside cannot be seen. */
const OBJECT_BYTES = 64;
/** A key can lead to all of a program, so only this many of its parts are looked at. */
const MAX_PARTS = 1000;

/** A key's charge must be the same when it leaves, whatever has become of it. */
const objectBytes = new WeakMap<object, number>();

export function primitiveBytes(value: unknown): number {
  if (typeof value === 'string') return heap.stringBytes(value);
  if (typeof value === 'number') return heap.numberBytes(value);
  if (typeof value === 'symbol') return OBJECT_BYTES + heap.stringBytes(value.description ?? '');
  return typeof value === 'bigint' ? heap.bigintBytes(value) : 0;
}

/** Data counts to any depth. An instance is most likely shared with its owner, so it counts only as the key itself. */
function heldBytes(key: object): number {
  const objects = new Set<object>([key]);
  let bytes = 0;
  for (const object of objects) {
    const type = typeOf(object);
    bytes += OBJECT_BYTES;
    if (ArrayBuffer.isView(object)) {
      if (platform.isInSlab(object)) bytes += object.byteLength;
      else objects.add(object.buffer);
    } else if (type === 'ArrayBuffer') bytes += heap.BUFFER_BYTES + (object as ArrayBuffer).byteLength;
    else if (isContainer(type) || object === key) {
      const parts = partsOf(object, type);
      bytes += Math.max(0, parts.length - 4) * heap.WORD;
      for (const part of parts) {
        if (typeof part !== 'object') bytes += primitiveBytes(part);
        else if (part !== null && objects.size < MAX_PARTS) objects.add(part);
      }
    }
  }
  return bytes;
}

export function keyBytes(key: unknown): number {
  if (typeof key === 'function') return OBJECT_BYTES;
  if (typeof key !== 'object' || key === null) return primitiveBytes(key);
  let bytes = objectBytes.get(key);
  if (bytes === undefined) {
    try {
      bytes = heldBytes(key);
    } catch {
      // A proxy may refuse to be looked into, and is a key all the same.
      bytes = OBJECT_BYTES;
    }
    objectBytes.set(key, bytes);
  }
  return bytes;
}

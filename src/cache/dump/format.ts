// The layout of a dump, as docs/format.md specifies it.

import { platform } from '#platform';
import { TAGGED } from '../../../tiers/codec/format/blob.js';
import { joinInto } from '../../../tiers/codec/format/bytes.js';
import { flatten } from '../../../tiers/codec/structure/flatten.js';
import { rebuild } from '../../../tiers/codec/structure/rebuild.js';
import { atOnce } from '../../../tiers/platform/steps.js';
import { Classes } from '../../../tiers/values/classes.js';
import { readTags } from '../../input/tags.js';

export const MAGIC: Uint8Array = new TextEncoder().encode('coldpack');
export const VERSION = 3;

export const END = 0;
export const ENTRY = 1;
export const DICTIONARY = 2;
export const TAGS = 3;
export const ORIGIN = 4;
/** An entry whose own call gave it its `ttl`. */
export const TIMED_ENTRY = 5;

/** As the decoded size of a dictionary record, this says that it holds the writer's clocks instead. */
export const CLOCKS = 1;

export const HEAD_BYTES = 26;
export const MAX_KEY_BYTES = 16 * 1024 * 1024;
export const MAX_TAGS_BYTES = 32 * 1024 * 1024;
export const MAX_DICTIONARY_NUMBER = 255;

/** What comes before each record's key and body. */
export interface Head {
  type: number;
  /** The dictionary that an entry needs or that a record defines. 0 for none. */
  dictionary: number;
  keyLength: number;
  bodyLength: number;
  decodedBytes: number;
  expiresAt: number;
}

export function damagedDump(cause: string): Error {
  return new Error(`the dump is damaged: ${cause}`);
}

/**
 * A CRC-32 that runs through the whole dump, less the checksums themselves. Each checksum so vouches for all
 * before it, and no record can be dropped, repeated or moved.
 */
export class Checksum {
  #value = 0;

  add(bytes: Uint8Array): Uint8Array {
    this.#value = platform.crc32(bytes, this.#value);
    return bytes;
  }

  get value(): number {
    return this.#value;
  }
}

function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** A whole record: its head, a checksum, its key and body, and another checksum. */
export function writeRecord(
  head: Omit<Head, 'keyLength' | 'bodyLength'>,
  key: Uint8Array,
  body: Uint8Array,
  checksum: Checksum,
): Uint8Array {
  const record = new Uint8Array(HEAD_BYTES + key.length + body.length + 4);
  const view = viewOf(record);
  view.setUint8(0, head.type);
  view.setUint8(1, head.dictionary);
  view.setUint32(2, key.length, true);
  view.setUint32(6, body.length, true);
  view.setUint32(10, head.decodedBytes, true);
  view.setFloat64(14, head.expiresAt, true);
  checksum.add(record.subarray(0, HEAD_BYTES - 4));
  view.setUint32(HEAD_BYTES - 4, checksum.value, true);
  checksum.add(joinInto(record.subarray(HEAD_BYTES, -4), [key, body]));
  view.setUint32(record.length - 4, checksum.value, true);
  return record;
}

export function readHead(bytes: Uint8Array, checksum: Checksum): Head {
  const view = viewOf(bytes);
  checksum.add(bytes.subarray(0, HEAD_BYTES - 4));
  if (view.getUint32(HEAD_BYTES - 4, true) !== checksum.value) throw damagedDump('a checksum does not match');
  return {
    type: view.getUint8(0),
    dictionary: view.getUint8(1),
    keyLength: view.getUint32(2, true),
    bodyLength: view.getUint32(6, true),
    decodedBytes: view.getUint32(10, true),
    expiresAt: view.getFloat64(14, true),
  };
}

const NO_CLASSES = /* @__PURE__ */ new Classes([]);

/** An object or a symbol is a key by its identity, which another process cannot have. */
function isPortable(key: unknown): boolean {
  return Object(key) !== key && typeof key !== 'symbol';
}

export function writeKey(key: unknown): Uint8Array {
  if (!isPortable(key)) throw new TypeError('an entry whose key is an object or a symbol cannot be dumped');
  const { structure } = atOnce(flatten({ value: key, treeObjects: 0 }, NO_CLASSES));
  if (structure.length > MAX_KEY_BYTES)
    throw new RangeError(`a key of more than ${MAX_KEY_BYTES} bytes cannot be dumped`);
  // Copy: a short structure is scratch memory.
  return structure.slice();
}

export function readKey(bytes: Uint8Array): unknown {
  let key: unknown;
  try {
    key = rebuild(TAGGED, bytes, [], NO_CLASSES, (length) => new Uint8Array(length)).value;
  } catch {
    throw damagedDump('a key cannot be read');
  }
  if (!isPortable(key)) throw damagedDump('a key is an object');
  return key;
}

/** The `version` of the cache that made a dump, and what identifies its shared tier: `true` if that was not known. */
export interface Origin {
  version: string;
  tier: string | boolean;
}

export function writeJson(value: readonly string[] | Origin): Uint8Array {
  return new TextEncoder().encode(JSON.stringify(value));
}

export function readOrigin(bytes: Uint8Array): Origin {
  try {
    const { version, tier } = JSON.parse(new TextDecoder().decode(bytes));
    return { version, tier };
  } catch {
    throw damagedDump('its origin cannot be read');
  }
}

export function readTagList(bytes: Uint8Array): readonly string[] {
  try {
    return readTags('tags', JSON.parse(new TextDecoder().decode(bytes)));
  } catch {
    throw damagedDump('a list of tags cannot be read');
  }
}

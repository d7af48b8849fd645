// The layout of a blob, as docs/format.md specifies it, and of a short one in particular.
import { platform } from '#platform';
import { damaged, Reader, readUint32, varint, writeUint32 } from './bytes.js';
import { JOINED_SECTION_BYTES, SECTION_BYTES, SHORT_BYTES } from './limits.js';

export const CHECKSUM_BYTES = 4;

/** How a short blob's payload, or a strip, is stored. */
export const STORED = 0;
export const DEFLATED = 1;
/** For a short blob: deflated with a preset dictionary. */
export const PRESET = 2;
/** For a strip: by the compressor that the blob names. */
export const NAMED = 2;
export const LONG = 3;

/** What kind of structure a blob has. Each is also the first byte, less the form. The last two are of version 2. */
export const TAGGED = 0x10;
export const PLAIN = 0x20;
/** Tagged, with binaries of up to `JOINED_SECTION_BYTES` inside. */
export const JOINED = 0x24;
export type Layout = typeof TAGGED | typeof PLAIN | typeof JOINED;

/** No short blob that is written is longer. */
export const MAX_SHORT_BLOB = 1 + varint(SHORT_BYTES).length + SHORT_BYTES + CHECKSUM_BYTES;

export interface ShortBlob {
  layout: Layout;
  method: number;
  length: number;
  payload: Uint8Array;
}

/** Throws unless a blob's first byte is of a version and a form that can be read. */
export function layoutOf(first: number): Layout {
  const [version, layout] = [first >> 4, first & ~LONG];
  if (layout === TAGGED || layout === PLAIN || layout === JOINED) return layout;
  if (version === 1 || version === 2) throw damaged(`it has the unknown form ${first & 15}`);
  throw new Error(`the blob has format version ${version}; this coldpack reads 1 and 2`);
}

/** The shortest binary that has a section of its own. */
export function sectionBytesOf(layout: Layout): number {
  return layout === JOINED ? JOINED_SECTION_BYTES : SECTION_BYTES;
}

export function isLong(blob: Uint8Array): boolean {
  return (blob[0] & LONG) === LONG;
}

export function checksumMismatch(): Error {
  return damaged('its checksum does not match');
}

/** `seed` is the checksum of the dictionary, if one was used: the blob then fails its check with any other. */
export function writeShort({ layout, method, length, payload }: ShortBlob, seed: number): Uint8Array {
  const size = varint(length);
  const end = 1 + size.length + payload.length;
  const blob = platform.temporary(end + CHECKSUM_BYTES);
  blob[0] = layout | method;
  for (let i = 0; i < size.length; i++) blob[1 + i] = size[i];
  blob.set(payload, 1 + size.length);
  writeUint32(blob, end, platform.crc32(blob.subarray(0, end), seed));
  return blob;
}

/** Checks the version, checksum and size of a blob that is not long, and finds its payload. */
export function readShort(blob: Uint8Array, seed: number): ShortBlob {
  if (blob.length < 7) throw damaged('it ends too soon');
  const layout = layoutOf(blob[0]);
  if (blob.length > MAX_SHORT_BLOB) throw damaged('it is too long for its form');
  const body = blob.subarray(0, -CHECKSUM_BYTES);
  if (platform.crc32(body, seed) !== readUint32(blob, body.length)) throw checksumMismatch();

  const reader = new Reader(body);
  const method = reader.byte() & LONG;
  if (method === LONG) throw damaged('it is long, and so has no dictionary');
  const length = reader.varint('its length', 1, SHORT_BYTES);
  return { layout, method, length, payload: reader.take(reader.remaining) };
}

// What a shared tier has to know of a blob beside its expiry and tags, as docs/format.md specifies it.
import { platform } from '#platform';
import { damaged, joinInto, readUint32, writeUint32 } from '../../tiers/codec/format/bytes.js';

/** As the first byte of a blob, this says version 3. */
const FIRST_BYTE = 0x30;
const HEAD_BYTES = 4;
const CHECKSUM_BYTES = 4;

export interface Contents {
  blob: Uint8Array;
  /** The cache's `version`, or `''` for none. */
  version: string;
  hasOwnTtl: boolean;
}

/** A blob with no version and no `ttl` of its own gets no envelope. */
export function seal({ blob, version, hasOwnTtl }: Contents): Uint8Array {
  if (!version && !hasOwnTtl) return blob;
  const name = new TextEncoder().encode(version);
  const end = HEAD_BYTES + name.length;
  const head = Uint8Array.of(FIRST_BYTE, Number(hasOwnTtl), name.length, name.length >> 8);
  const bytes = new Uint8Array(end + CHECKSUM_BYTES + blob.length);
  joinInto(bytes, [head, name, new Uint8Array(CHECKSUM_BYTES), blob]);
  writeUint32(bytes, end, platform.crc32(bytes.subarray(0, end), 0));
  return bytes;
}

export function unseal(bytes: Uint8Array): Contents {
  if (bytes[0] !== FIRST_BYTE) return { blob: bytes, version: '', hasOwnTtl: false };
  const end = HEAD_BYTES + bytes[2] + (bytes[3] << 8);
  if (!(end + CHECKSUM_BYTES < bytes.length) || readUint32(bytes, end) !== platform.crc32(bytes.subarray(0, end), 0))
    throw damaged('the checksum of its envelope does not match');
  const version = new TextDecoder('utf-8', { ignoreBOM: true }).decode(bytes.subarray(HEAD_BYTES, end));
  return { blob: bytes.subarray(end + CHECKSUM_BYTES), version, hasOwnTtl: bytes[1] === 1 };
}

import { Dictionary } from '../../../tiers/codec/deflate/dictionary.js';
import { readUint32, sameBytes } from '../../../tiers/codec/format/bytes.js';
import { MAX_DECODED_BYTES, MAX_DICTIONARY_BYTES } from '../../../tiers/codec/format/limits.js';
import type { Archived } from '../../../tiers/store/index.js';
import { NO_TAGS } from '../../input/tags.js';
import { ChunkReader, type Chunks } from './chunks.js';
import { type Clocks, readClocks } from './clocks.js';
import * as format from './format.js';

/** An entry, whose expiry goes by the writer's clock, or what the writer says of itself before the first. */
export type DumpItem = { key: unknown; entry: Archived } | { origin: format.Origin } | { clocks: Clocks };

const isEntry = (type: number): boolean => type === format.ENTRY || type === format.TIMED_ENTRY;

/** For each type of record that is no entry. */
const MOST_BODY_BYTES: Record<number, number> = {
  [format.END]: 0,
  [format.DICTIONARY]: MAX_DICTIONARY_BYTES,
  [format.TAGS]: format.MAX_TAGS_BYTES,
  [format.ORIGIN]: format.MAX_TAGS_BYTES,
};

function checkHead({ type, dictionary, keyLength, bodyLength, decodedBytes, expiresAt }: format.Head): void {
  const valid = isEntry(type)
    ? keyLength <= format.MAX_KEY_BYTES && decodedBytes <= MAX_DECODED_BYTES && !Number.isNaN(expiresAt)
    : keyLength === 0 && bodyLength <= MOST_BODY_BYTES[type] && (type !== format.DICTIONARY || dictionary > 0);
  if (!valid) throw format.damagedDump(`a record of type ${type} is outside the format's limits`);
}

function checkStart(start: Uint8Array): void {
  if (!sameBytes(start.subarray(0, -1), format.MAGIC))
    throw new Error('this is not a coldpack dump: it does not start with "coldpack"');
  const version = start[format.MAGIC.length];
  if (!(version >= 1 && version <= format.VERSION))
    throw new Error(`the dump has format version ${version}; this coldpack reads versions 1 to ${format.VERSION}`);
}

/** Checks a whole dump, and yields what it holds. An entry longer than `mostBytes()` is skipped without being held. */
export async function* readDump(chunks: Chunks, mostBytes: () => number): AsyncGenerator<DumpItem> {
  const reader = new ChunkReader(chunks);
  const checksum = new format.Checksum();
  const dictionaries = new Map<number, Dictionary>();
  let nextTags = NO_TAGS;
  try {
    checkStart(checksum.add(await reader.read(format.MAGIC.length + 1)));
    for (;;) {
      const head = format.readHead(await reader.read(format.HEAD_BYTES), checksum);
      checkHead(head);
      const { type, dictionary, keyLength, decodedBytes, expiresAt } = head;
      const [length, tags] = [keyLength + head.bodyLength, nextTags];
      const content = isEntry(type) && length > mostBytes() ? undefined : checksum.add(await reader.read(length));
      if (!content) await reader.scan(length, (piece) => checksum.add(piece));
      if (readUint32(await reader.read(4), 0) !== checksum.value) throw format.damagedDump('a checksum does not match');
      if (type === format.END) break;
      nextTags = NO_TAGS;
      if (!content) continue;
      if (isEntry(type)) {
        const blob = { bytes: content.subarray(keyLength), dictionary: dictionaries.get(dictionary) };
        const entry = { blob, decodedBytes, tags, expiresAt, hasOwnTtl: type === format.TIMED_ENTRY };
        yield { key: format.readKey(content.subarray(0, keyLength)), entry };
      } else if (type === format.ORIGIN) yield { origin: format.readOrigin(content) };
      else if (type === format.TAGS) nextTags = format.readTagList(content);
      else if (decodedBytes === format.CLOCKS && length === 8) yield { clocks: readClocks(expiresAt, content) };
      else dictionaries.set(dictionary, new Dictionary(content));
    }
    if (!(await reader.isAtEnd())) throw format.damagedDump('it has bytes past its end');
  } finally {
    await reader.close();
  }
}

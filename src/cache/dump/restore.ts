import { Dictionary } from '../../../tiers/codec/deflate/dictionary.js';
import { readUint32, sameBytes } from '../../../tiers/codec/format/bytes.js';
import { MAX_DECODED_BYTES, MAX_DICTIONARY_BYTES } from '../../../tiers/codec/format/limits.js';
import { NO_TAGS } from '../../input/tags.js';
import type { CacheParts } from '../parts.js';
import { ChunkReader, type Chunks } from './chunks.js';
import { clockShift } from './clocks.js';
import * as format from './format.js';

function checkHead({ type, dictionary, keyLength, bodyLength, decodedBytes, expiresAt }: format.Head): void {
  const valid =
    type === format.ENTRY
      ? keyLength <= format.MAX_KEY_BYTES && decodedBytes <= MAX_DECODED_BYTES && !Number.isNaN(expiresAt)
      : type === format.DICTIONARY
        ? keyLength === 0 && dictionary > 0 && bodyLength <= MAX_DICTIONARY_BYTES
        : keyLength === 0 &&
          (type === format.TAGS ? bodyLength <= format.MAX_TAGS_BYTES : type === format.END && bodyLength === 0);
  if (!valid) throw format.damagedDump(`a record of type ${type} is outside the format's limits`);
}

function checkStart(start: Uint8Array): void {
  if (!sameBytes(start.subarray(0, -1), format.MAGIC))
    throw new Error('this is not a coldpack dump: it does not start with "coldpack"');
  const version = start[format.MAGIC.length];
  if (version !== format.VERSION && version !== format.TAGS_VERSION) {
    throw new Error(`the dump has format version ${version}; this coldpack reads versions 1 and 2`);
  }
}

/**
 * Reads a dump into a cache, and resolves to the number of entries added. What happens to the cache meanwhile is newer
 * than the dump, and wins.
 */
export async function restore<K>(parts: CacheParts<K>, chunks: Chunks): Promise<number> {
  const { store, lifetimes, notifier } = parts;
  const reader = new ChunkReader(chunks);
  const checksum = new format.Checksum();
  const dictionaries = new Map<number, Dictionary>();
  /** Once it is superseded, the rest of the dump is only checked. */
  const ticket = store.tickets.issueForRestore();
  /** From the writer's clock to this cache's. */
  let shift = 0;
  let nextTags = NO_TAGS;
  let added = 0;

  /** A record's key and body, checked. What could not be kept is passed over without being held. */
  async function readContent({ type, keyLength, bodyLength }: format.Head): Promise<Uint8Array | undefined> {
    const length = keyLength + bodyLength;
    const wanted = !ticket.isSuperseded && (type !== format.ENTRY || length <= store.maxBytes);
    let content: Uint8Array | undefined;
    if (wanted) content = checksum.add(await reader.read(length));
    else await reader.scan(length, (piece) => checksum.add(piece));
    if (readUint32(await reader.read(4), 0) !== checksum.value) throw format.damagedDump('a checksum does not match');
    return content;
  }

  /** Whether a `deleteWhere` since the start would have deleted the key. If its function cannot tell, it would. */
  function isDeleted(key: K): boolean {
    try {
      return ticket.deletions.some((matches) => matches(key));
    } catch (error) {
      notifier.report(error, key);
      return true;
    }
  }

  function add(head: format.Head, content: Uint8Array, tags: readonly string[]): void {
    const { dictionary, keyLength, decodedBytes, expiresAt } = head;
    const key = format.readKey(content.subarray(0, keyLength)) as K;
    const blob = { bytes: content.subarray(keyLength), dictionary: dictionaries.get(dictionary) };
    const entry = { blob, decodedBytes, tags, expiresAt: expiresAt + shift };
    parts.checkKey(key);
    if (store.restore(key, entry, ticket, isDeleted(key))) added++;
  }

  try {
    checkStart(checksum.add(await reader.read(format.MAGIC.length + 1)));
    for (;;) {
      const head = format.readHead(await reader.read(format.HEAD_BYTES), checksum);
      checkHead(head);
      const content = await readContent(head);
      if (head.type === format.END) break;
      const tags = nextTags;
      nextTags = NO_TAGS;
      if (!content) continue;
      if (head.type === format.ENTRY) add(head, content, tags);
      else if (head.type === format.TAGS) nextTags = format.readTagList(content);
      else if (head.decodedBytes === format.CLOCKS && content.length === 8) {
        shift = clockShift(head.expiresAt, content, lifetimes.now());
      } else dictionaries.set(head.dictionary, new Dictionary(content));
    }
    if (!(await reader.isAtEnd())) throw format.damagedDump('it has bytes past its end');
    return added;
  } finally {
    ticket.retire();
    await reader.close();
  }
}

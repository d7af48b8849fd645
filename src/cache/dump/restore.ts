import { Dictionary } from '../../../tiers/codec/deflate/dictionary.js';
import { readUint32, sameBytes } from '../../../tiers/codec/format/bytes.js';
import { MAX_DECODED_BYTES, MAX_DICTIONARY_BYTES } from '../../../tiers/codec/format/limits.js';
import type { SharedKey } from '../../../tiers/shared/contract.js';
import type { Archived } from '../../../tiers/store/index.js';
import { NO_TAGS } from '../../input/tags.js';
import { unseal } from '../envelope.js';
import type { CacheParts } from '../parts.js';
import { ChunkReader, type Chunks } from './chunks.js';
import { clockShift } from './clocks.js';
import * as format from './format.js';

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

const NEVER_ABORTED = {
  isAbandoned: false,
  get signal(): AbortSignal {
    return new AbortController().signal;
  },
};

function checkStart(start: Uint8Array): void {
  if (!sameBytes(start.subarray(0, -1), format.MAGIC))
    throw new Error('this is not a coldpack dump: it does not start with "coldpack"');
  const version = start[format.MAGIC.length];
  if (!(version >= 1 && version <= format.VERSION))
    throw new Error(`the dump has format version ${version}; this coldpack reads versions 1 to ${format.VERSION}`);
}

/**
 * Reads a dump into a cache, and resolves to the number of entries added. What happens to the cache meanwhile is newer
 * than the dump, and wins.
 */
export async function restore<K>(parts: CacheParts<K>, chunks: Chunks): Promise<number> {
  const { store, lifetimes } = parts;
  const reader = new ChunkReader(chunks);
  const checksum = new format.Checksum();
  const dictionaries = new Map<number, Dictionary>();
  /** Once it is superseded, the rest of the dump is only checked. */
  const ticket = store.tickets.issueForRestore();
  /** From the writer's clock to this cache's. */
  let shift = 0;
  let nextTags = NO_TAGS;
  let added = 0;
  let version = '';
  /** Whether the dump may have been made on this cache's shared tier, which then knows better. */
  let isOfThisTier = false;

  /** A record's key and body, checked. What could not be kept is passed over without being held. */
  async function readContent({ type, keyLength, bodyLength }: format.Head): Promise<Uint8Array | undefined> {
    const length = keyLength + bodyLength;
    const wanted = !ticket.isSuperseded && (!isEntry(type) || length <= store.maxBytes);
    let content: Uint8Array | undefined;
    if (wanted) content = checksum.add(await reader.read(length));
    else await reader.scan(length, (piece) => checksum.add(piece));
    if (readUint32(await reader.read(4), 0) !== checksum.value) throw format.damagedDump('a checksum does not match');
    return content;
  }

  /** The entry that counts for a key of the dump, if any does. */
  async function current(key: K, dumped: Archived): Promise<Archived | undefined> {
    const link = parts.sharedFor(key);
    const found = link && (await link.read(key as SharedKey, 'look', NEVER_ABORTED));
    if (!found?.blob) return version === parts.version && !(link && isOfThisTier) ? dumped : undefined;
    try {
      const { blob, version, hasOwnTtl } = unseal(found.blob);
      const entry = { ...dumped, blob: { bytes: new Uint8Array(blob) }, hasOwnTtl, tags: found.tags ?? NO_TAGS };
      return version === parts.version ? { ...entry, expiresAt: lifetimes.after(found.ttl) } : undefined;
    } finally {
      found.end?.();
    }
  }

  async function add(head: format.Head, content: Uint8Array, tags: readonly string[]): Promise<void> {
    const { type, dictionary, keyLength, decodedBytes, expiresAt } = head;
    const key = format.readKey(content.subarray(0, keyLength)) as K;
    const blob = { bytes: content.subarray(keyLength), dictionary: dictionaries.get(dictionary) };
    const dumped = { blob, decodedBytes, tags, expiresAt: expiresAt + shift, hasOwnTtl: type === format.TIMED_ENTRY };
    parts.checkKey(key);
    const entry = await current(key, dumped);
    if (!entry) return;
    if (!entry.hasOwnTtl) entry.expiresAt = lifetimes.shortened(key, () => store.inflate(entry.blob), entry.expiresAt);
    const isDeleted = ticket.deletions.some((matches) => matches(key));
    if (store.restore(key, entry, ticket, isDeleted)) added++;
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
      if (isEntry(head.type)) await add(head, content, tags);
      else if (head.type === format.ORIGIN) {
        const [origin, tier] = [format.readOrigin(content), await parts.shared?.identify()];
        version = origin.version;
        isOfThisTier = origin.tier === true || (origin.tier !== false && origin.tier === (tier ?? origin.tier));
      } else if (head.type === format.TAGS) nextTags = format.readTagList(content);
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

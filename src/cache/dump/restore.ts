import { Dictionary } from '../../../tiers/codec/deflate/dictionary.js';
import { readUint32, sameBytes } from '../../../tiers/codec/format/bytes.js';
import { MAX_DECODED_BYTES, MAX_DICTIONARY_BYTES } from '../../../tiers/codec/format/limits.js';
import type { RestoreTicket } from '../../../tiers/store/index.js';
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

/** One reading of a dump into a cache. What happens to the cache meanwhile is newer than the dump, and wins. */
class Restore<K> {
  #added = 0;
  /** From the writer's clock to this cache's. */
  #shift = 0;
  /** Those of the next entry. */
  #tags = NO_TAGS;
  readonly #parts: CacheParts<K>;
  readonly #reader: ChunkReader;
  readonly #checksum = new format.Checksum();
  readonly #dictionaries = new Map<number, Dictionary>();
  /** Once it is superseded, the rest of the dump is only checked. */
  readonly #ticket: RestoreTicket<K>;

  constructor(parts: CacheParts<K>, reader: ChunkReader, ticket: RestoreTicket<K>) {
    this.#parts = parts;
    this.#reader = reader;
    this.#ticket = ticket;
  }

  /** Resolves to the number of entries added. */
  async run(): Promise<number> {
    const reader = this.#reader;
    const start = this.#checksum.add(await reader.read(format.MAGIC.length + 1));
    if (!sameBytes(start.subarray(0, -1), format.MAGIC))
      throw new Error('this is not a coldpack dump: it does not start with "coldpack"');
    const version = start[format.MAGIC.length];
    if (version !== format.VERSION && version !== format.TAGS_VERSION) {
      throw new Error(`the dump has format version ${version}; this coldpack reads versions 1 and 2`);
    }

    for (;;) {
      const head = format.readHead(await reader.read(format.HEAD_BYTES), this.#checksum);
      checkHead(head);
      const content = await this.#readContent(head);
      if (head.type === format.END) break;
      const tags = this.#tags;
      this.#tags = NO_TAGS;
      if (!content) continue;
      if (head.type === format.ENTRY) this.#add(head, content, tags);
      else if (head.type === format.TAGS) this.#tags = format.readTagList(content);
      else if (head.decodedBytes === format.CLOCKS && content.length === 8) {
        this.#shift = clockShift(head.expiresAt, content, this.#parts.lifetimes.now());
      } else this.#dictionaries.set(head.dictionary, new Dictionary(content));
    }
    if (!(await reader.isAtEnd())) throw format.damagedDump('it has bytes past its end');
    return this.#added;
  }

  /** A record's key and body, checked. What could not be kept is passed over without being held. */
  async #readContent({ type, keyLength, bodyLength }: format.Head): Promise<Uint8Array | undefined> {
    const checksum = this.#checksum;
    const length = keyLength + bodyLength;
    const wanted = !this.#ticket.isSuperseded && (type !== format.ENTRY || length <= this.#parts.store.limits.maxBytes);
    let content: Uint8Array | undefined;
    if (wanted) content = checksum.add(await this.#reader.read(length));
    else await this.#reader.scan(length, (piece) => checksum.add(piece));
    if (readUint32(await this.#reader.read(4), 0) !== checksum.value)
      throw format.damagedDump('a checksum does not match');
    return content;
  }

  #add(
    { dictionary, keyLength, decodedBytes, expiresAt }: format.Head,
    content: Uint8Array,
    tags: readonly string[],
  ): void {
    const key = format.readKey(content.subarray(0, keyLength)) as K;
    const blob = { bytes: content.subarray(keyLength), dictionary: this.#dictionaries.get(dictionary) };
    const entry = { blob, decodedBytes, tags, expiresAt: expiresAt === Infinity ? expiresAt : expiresAt + this.#shift };
    this.#parts.checkKey(key);
    if (this.#parts.store.restore(key, entry, this.#ticket, this.#isDeleted(key))) this.#added++;
  }

  /** Whether a `deleteWhere` since the start would have deleted the key. If its function cannot tell, it would. */
  #isDeleted(key: K): boolean {
    try {
      return this.#ticket.deletions.some((matches) => matches(key));
    } catch (error) {
      this.#parts.notifier.report(error, key);
      return true;
    }
  }
}

export async function restore<K>(parts: CacheParts<K>, chunks: Chunks): Promise<number> {
  const reader = new ChunkReader(chunks);
  const ticket = parts.store.tickets.issueForRestore();
  try {
    return await new Restore(parts, reader, ticket).run();
  } finally {
    ticket.retire();
    await reader.close();
  }
}

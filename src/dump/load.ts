import { readUint32, sameBytes } from '../../tiers/codec/bytes.js';
import { Dictionary } from '../../tiers/codec/dictionary.js';
import { MAX_DECODED_BYTES, MAX_DICTIONARY_BYTES } from '../../tiers/codec/limits.js';
import { NONE } from '../../tiers/columns.js';
import type { Core, Watcher } from '../core.js';
import { ChunkReader, type Chunks } from './chunks.js';
import * as format from './format.js';

function checkHead({ type, dictionary, keyLength, bodyLength, decodedBytes, expiresAt }: format.Head): void {
  const valid =
    type === format.ENTRY
      ? keyLength <= format.MAX_KEY_BYTES && decodedBytes <= MAX_DECODED_BYTES && !Number.isNaN(expiresAt)
      : type === format.DICTIONARY
        ? keyLength === 0 && dictionary > 0 && bodyLength <= MAX_DICTIONARY_BYTES
        : type === format.END && keyLength === 0 && bodyLength === 0;
  if (!valid) throw format.damagedDump(`a record of type ${type} is outside the format's limits`);
}

/** One reading of a dump into a cache. What happens to the cache meanwhile is newer than the dump, and wins. */
class Restore<K> implements Watcher<K> {
  added = 0;
  readonly #core: Core<K>;
  readonly #reader: ChunkReader;
  readonly #checksum = new format.Checksum();
  readonly #dictionaries = new Map<number, Dictionary>();
  readonly #changed = new Set<K>();
  /** Once false, the rest of the dump is only checked. */
  #isAdmitting = true;

  constructor(core: Core<K>, reader: ChunkReader) {
    this.#core = core;
    this.#reader = reader;
  }

  changed(key: K): void {
    if (this.#isAdmitting) this.#changed.add(key);
  }

  cleared(): void {
    this.#isAdmitting = false;
  }

  async run(): Promise<void> {
    const reader = this.#reader;
    const start = this.#checksum.add(await reader.read(format.MAGIC.length + 1));
    if (!sameBytes(start.subarray(0, -1), format.MAGIC))
      throw new Error('this is not a coldpack dump: it does not start with "coldpack"');
    const version = start[format.MAGIC.length];
    if (version !== format.VERSION) {
      throw new Error(`the dump has format version ${version}; this coldpack reads version ${format.VERSION}`);
    }

    for (;;) {
      const head = format.readHead(await reader.read(format.HEAD_BYTES), this.#checksum);
      checkHead(head);
      const content = await this.#readContent(head);
      if (head.type === format.END) break;
      if (!content) continue;
      if (head.type === format.DICTIONARY) this.#dictionaries.set(head.dictionary, new Dictionary(content));
      else this.#admit(head, content);
    }
    if (!(await reader.isAtEnd())) throw format.damagedDump('it has bytes past its end');
  }

  /** A record's key and body, checked. What could not be kept is passed over without being held. */
  async #readContent({ type, keyLength, bodyLength }: format.Head): Promise<Uint8Array | undefined> {
    const checksum = this.#checksum;
    const length = keyLength + bodyLength;
    const wanted = this.#isAdmitting && (type !== format.ENTRY || length <= this.#core.store.budget.limits.maxBytes);
    let content: Uint8Array | undefined;
    if (wanted) content = checksum.add(await this.#reader.read(length));
    else await this.#reader.scan(length, (piece) => checksum.add(piece));
    if (readUint32(await this.#reader.read(4), 0) !== checksum.value)
      throw format.damagedDump('a checksum does not match');
    return content;
  }

  #admit({ dictionary, keyLength, decodedBytes, expiresAt }: format.Head, content: Uint8Array): void {
    const core = this.#core;
    const { store, expiry } = core;
    const key = format.readKey(content.subarray(0, keyLength)) as K;
    const blob = { bytes: content.subarray(keyLength), dictionary: this.#dictionaries.get(dictionary) };
    store.codec.verify(blob);
    core.checkKey(key);

    const isTaken = store.find(key) !== NONE || core.waiting.has(key) || this.#changed.has(key);
    const couldFit = store.budget.fits(key, store.cold.bytesAlone(blob));
    try {
      if (this.#isAdmitting && !isTaken && couldFit && expiry.isWithin(expiresAt, expiry.grace)) {
        this.#isAdmitting = store.append(key, blob, decodedBytes, expiresAt);
        if (this.#isAdmitting) this.added++;
      }
    } finally {
      store.cold.discard(blob);
      core.finish();
    }
  }
}

export async function load<K>(core: Core<K>, chunks: Chunks): Promise<number> {
  const reader = new ChunkReader(chunks);
  const restore = new Restore(core, reader);
  core.watchers.add(restore);
  try {
    await restore.run();
    return restore.added;
  } finally {
    core.watchers.delete(restore);
    await reader.close();
  }
}

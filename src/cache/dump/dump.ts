import type { Dictionary } from '../../../tiers/codec/deflate/dictionary.js';
import { joinInto } from '../../../tiers/codec/format/bytes.js';
import type { Archived } from '../../../tiers/store/index.js';
import type { CacheParts } from '../parts.js';
import { timeOfDay } from './clocks.js';
import {
  Checksum,
  CLOCKS,
  DICTIONARY,
  END,
  ENTRY,
  MAGIC,
  MAX_DICTIONARY_NUMBER,
  ORIGIN,
  TAGS,
  TIMED_ENTRY,
  VERSION,
  writeJson,
  writeKey,
  writeRecord,
} from './format.js';

/** Small records are gathered into chunks of about this size. */
const CHUNK_BYTES = 64 * 1024;
const NOTHING = new Uint8Array(0);

async function* records<K>(parts: CacheParts<K>): AsyncGenerator<Uint8Array> {
  const { store, lifetimes, notifier, shared, version } = parts;
  const checksum = new Checksum();
  const plain = { dictionary: 0, decodedBytes: 0, expiresAt: 0 };
  /** By number, from 1. When all numbers are taken they are defined anew, in turn. */
  const defined: (Dictionary | undefined)[] = [undefined];
  let definitions = 0;

  /** An entry's record, after its dictionary's if that is new, and that of its tags. */
  function recordsOf(name: Uint8Array, { blob, decodedBytes, expiresAt, hasOwnTtl, tags }: Archived): Uint8Array[] {
    const written: Uint8Array[] = [];
    let dictionary = defined.indexOf(blob.dictionary);
    if (blob.dictionary && dictionary < 0) {
      dictionary = 1 + (definitions++ % MAX_DICTIONARY_NUMBER);
      defined[dictionary] = blob.dictionary;
      written.push(writeRecord({ ...plain, type: DICTIONARY, dictionary }, NOTHING, blob.dictionary.bytes, checksum));
    }
    if (tags.length > 0) written.push(writeRecord({ ...plain, type: TAGS }, NOTHING, writeJson(tags), checksum));
    const type = hasOwnTtl ? TIMED_ENTRY : ENTRY;
    return [...written, writeRecord({ type, dictionary, decodedBytes, expiresAt }, name, blob.bytes, checksum)];
  }

  yield checksum.add(Uint8Array.of(...MAGIC, VERSION));
  const tier = shared ? ((await shared.identify()) ?? true) : false;
  yield writeRecord({ ...plain, type: ORIGIN }, NOTHING, writeJson({ version, tier }), checksum);
  const clocks = { type: DICTIONARY, dictionary: 1, decodedBytes: CLOCKS, expiresAt: lifetimes.now() };
  yield writeRecord(clocks, NOTHING, timeOfDay(), checksum);
  for (const key of store.keys()) {
    let name: Uint8Array;
    let entry: Archived | undefined;
    try {
      if (!store.has(key, lifetimes.grace)) continue;
      name = writeKey(key);
      entry = await store.export(key);
    } catch (error) {
      notifier.report(error, key);
      continue;
    }
    if (!entry) continue;
    const written = recordsOf(name, entry);
    store.discard(entry);
    yield* written;
  }
  yield writeRecord({ ...plain, type: END }, NOTHING, NOTHING, checksum);
}

export async function* dump<K>(parts: CacheParts<K>): AsyncGenerator<Uint8Array> {
  // A waiting write has no blob yet.
  await parts.settled();
  let pending: Uint8Array[] = [];
  let length = 0;
  const chunk = (): Uint8Array => (pending.length === 1 ? pending[0] : joinInto(new Uint8Array(length), pending));
  for await (const record of records(parts)) {
    pending.push(record);
    length += record.length;
    if (length < CHUNK_BYTES) continue;
    yield chunk();
    pending = [];
    length = 0;
  }
  if (length > 0) yield chunk();
}

import { joinInto, totalLength } from '../../tiers/codec/bytes.js';
import { INLINE_BYTES } from '../../tiers/codec/codec.js';
import type { Dictionary } from '../../tiers/codec/dictionary.js';
import type { Encoded } from '../../tiers/cold/cold.js';
import { NONE } from '../../tiers/columns.js';
import type { Held } from '../../tiers/held.js';
import type { Store } from '../../tiers/store.js';
import type { Core } from '../core.js';
import {
  Checksum,
  DICTIONARY,
  END,
  ENTRY,
  MAGIC,
  MAX_DICTIONARY_NUMBER,
  VERSION,
  writeKey,
  writeRecord,
} from './format.js';

/** Small records are gathered into chunks of about this size. */
const CHUNK_BYTES = 64 * 1024;
const NOTHING = new Uint8Array(0);

/** An entry's stored blob, or a new one if it has only ever been hot. The entry stays as it is. */
async function blobOf<K>(store: Store<K>, slot: number): Promise<Encoded> {
  if (store.cold.has(slot)) return store.cold.read(slot);
  const held = store.entries.held[slot] as Held;
  held.hold();
  try {
    return held.decodedBytes < INLINE_BYTES
      ? store.cold.encode(held.value, false)
      : await store.cold.encodeAsync(held.value);
  } finally {
    held.letGo(store.pool);
    store.settle(NONE, 'background');
  }
}

async function* records<K>(core: Core<K>): AsyncGenerator<Uint8Array> {
  const { store } = core;
  const checksum = new Checksum();
  const plain = { dictionary: 0, decodedBytes: 0, expiresAt: 0 };
  /** By number, from 1. When all numbers are taken they are defined anew, in turn. */
  const defined: (Dictionary | undefined)[] = [undefined];
  let definitions = 0;

  yield checksum.add(Uint8Array.of(...MAGIC, VERSION));
  for (const key of store.entries.orderedKeys()) {
    core.begin();
    const slot = core.find(key, core.expiry.grace);
    if (slot === NONE) continue;
    const decodedBytes = store.entries.decodedBytes(slot);
    const expiresAt = store.entries.expiresAt(slot);
    let name: Uint8Array;
    let blob: Encoded;
    try {
      name = writeKey(key);
      blob = await blobOf(store, slot);
    } catch (error) {
      core.notifier.report(error, key);
      continue;
    }
    core.notifier.deliver();

    const written: Uint8Array[] = [];
    store.cold.withWhole(blob, (whole) => {
      let dictionary = defined.indexOf(whole.dictionary);
      if (whole.dictionary && dictionary < 0) {
        dictionary = 1 + (definitions++ % MAX_DICTIONARY_NUMBER);
        defined[dictionary] = whole.dictionary;
        written.push(
          writeRecord({ ...plain, type: DICTIONARY, dictionary }, NOTHING, whole.dictionary.bytes, checksum),
        );
      }
      written.push(writeRecord({ type: ENTRY, dictionary, decodedBytes, expiresAt }, name, whole.bytes, checksum));
    });
    store.cold.discard(blob);
    yield* written;
  }
  yield writeRecord({ ...plain, type: END }, NOTHING, NOTHING, checksum);
}

/** `writesSettled` is awaited first, since a waiting write is not among the entries yet. */
export async function* dump<K>(core: Core<K>, writesSettled: () => Promise<void>): AsyncGenerator<Uint8Array> {
  await writesSettled();
  let pending: Uint8Array[] = [];
  let length = 0;
  const chunk = (): Uint8Array =>
    pending.length === 1 ? pending[0] : joinInto(new Uint8Array(totalLength(pending)), pending);
  for await (const record of records(core)) {
    pending.push(record);
    length += record.length;
    if (length < CHUNK_BYTES) continue;
    yield chunk();
    pending = [];
    length = 0;
  }
  if (length > 0) yield chunk();
}

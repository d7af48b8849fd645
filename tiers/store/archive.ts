// Entries as blobs, for dumps.
import { type Blob, INLINE_BYTES } from '../codec/codec.js';
import type { Decoded } from '../hot/decoded.js';
import { NONE } from '../table/columns.js';
import type { Parts } from './parts.js';
import type { Archived } from './placement.js';

/** An entry's stored blob, or a new one if it has only ever been hot. */
async function blobOf<K>({ tiers, room }: Parts<K>, slot: number): Promise<Blob> {
  const { cold, hot } = tiers;
  if (cold.has(slot)) return cold.read(slot);
  const decoded = hot.values[slot] as Decoded;
  decoded.hold();
  try {
    const made = decoded.decodedBytes < INLINE_BYTES ? cold.encode(decoded, false) : await cold.encodeAsync(decoded);
    try {
      return cold.whole(made);
    } finally {
      cold.discard(made);
    }
  } finally {
    room.change('background', () => hot.letGo(decoded));
  }
}

export async function exportEntry<K>(parts: Parts<K>, slot: number): Promise<Archived> {
  const { entries, expiry, tags } = parts.tiers;
  return {
    decodedBytes: entries.decodedBytes(slot),
    expiresAt: expiry.deadlineOf(slot),
    hasOwnTtl: entries.hasOwnTtl(slot),
    tags: tags.of(slot),
    blob: await blobOf(parts, slot),
  };
}

/** Throws if the blob is damaged, even for an entry that is not wanted. Always frees the blob's buffer. */
export function restoreEntry<K>(
  { tiers, placement, room }: Parts<K>,
  key: K,
  entry: Archived,
  isWanted: boolean,
): 'added' | 'skipped' | 'full' {
  const [{ entries, tags, codec, cold, pool }, { blob }] = [tiers, entry];
  const makeRoom = (): boolean => {
    room.make('inline', { bytes: 0, trialBytes: 0, loss: 'none' });
    if (tiers.free < entries.growthBytes) pool.trim(0);
    return tiers.free >= entries.growthBytes;
  };
  return room.change('inline', () => {
    try {
      codec.verify(blob);
      const bytes = cold.bytesAlone(blob) + tags.bytesAlone(entry.tags);
      if (!isWanted || entries.find(key) !== NONE || !tiers.couldHold(key, bytes)) return 'skipped';
      if (placement.append(key, entry, makeRoom)) return 'added';
      if (tiers.free < 0) room.freeUnused();
      return 'full';
    } finally {
      cold.discard(blob);
    }
  });
}

// Entries as blobs, for dumps.
import { type Blob, INLINE_BYTES } from '../codec/codec.js';
import type { Decoded } from '../hot/decoded.js';
import { NONE } from '../table/columns.js';
import type { Parts } from './parts.js';
import type { Archived } from './placement.js';

/** An entry's stored blob, or a new one if it has only ever been hot. */
async function blobOf<K>({ tiers, room }: Parts<K>, slot: number): Promise<Blob> {
  const { cold, hot, pool } = tiers;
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
    room.change('background', () => decoded.letGo(pool));
  }
}

export async function exportEntry<K>(parts: Parts<K>, slot: number): Promise<Archived> {
  const { entries, expiry, tags } = parts.tiers;
  return {
    decodedBytes: entries.decodedBytes(slot),
    expiresAt: expiry.deadlineOf(slot),
    tags: tags.of(slot),
    blob: await blobOf(parts, slot),
  };
}

/** Throws if the blob is damaged, wanted or not. Either way its buffer is used up. */
export function restoreEntry<K>(
  { tiers: { entries, tags, codec, cold, pool }, budget, placement, room }: Parts<K>,
  key: K,
  entry: Archived,
  isWanted: boolean,
): 'added' | 'skipped' | 'full' {
  const { blob } = entry;
  const makeRoom = (): boolean => {
    room.make(0, 'inline', 'none');
    if (!budget.hasRoom(0)) pool.trim(0);
    return budget.hasRoom(0);
  };
  return room.change('inline', () => {
    try {
      codec.verify(blob);
      const bytes = cold.bytesAlone(blob) + tags.bytesAlone(entry.tags);
      if (!isWanted || entries.find(key) !== NONE || !budget.couldHold(key, bytes)) return 'skipped';
      if (placement.append(key, entry, makeRoom)) return 'added';
      if (!budget.hasRoom(0)) room.freeUnused();
      return 'full';
    } finally {
      cold.discard(blob);
    }
  });
}

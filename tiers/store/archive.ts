// Entries as blobs, for dumps.
import { type Blob, INLINE_BYTES } from '../codec/codec.js';
import type { Decoded } from '../hot/decoded.js';
import { NONE } from '../table/columns.js';
import type { Placement } from './placement.js';

/** All that there is to an entry, but its key. */
export interface Archived {
  blob: Blob;
  decodedBytes: number;
  expiresAt: number;
}

/** An entry's stored blob, or a new one if it has only ever been hot. */
async function blobOf<K>(placement: Placement<K>, slot: number): Promise<Blob> {
  const { cold, hot, pool } = placement;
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
    placement.change('background', () => decoded.letGo(pool));
  }
}

export async function exportEntry<K>(placement: Placement<K>, slot: number): Promise<Archived> {
  const { entries } = placement;
  return {
    decodedBytes: entries.decodedBytes(slot),
    expiresAt: placement.expiry.deadlineOf(slot),
    blob: await blobOf(placement, slot),
  };
}

/** Throws if the blob is damaged, wanted or not. Either way its buffer is used up. */
export function restoreEntry<K>(
  placement: Placement<K>,
  key: K,
  { blob, decodedBytes, expiresAt }: Archived,
  isWanted: boolean,
): 'added' | 'skipped' | 'full' {
  const { codec, cold, budget } = placement;
  return placement.change('inline', () => {
    try {
      codec.verify(blob);
      if (!isWanted || placement.find(key) !== NONE || !budget.fits(key, cold.bytesAlone(blob))) return 'skipped';
      return placement.append(key, blob, decodedBytes, expiresAt) ? 'added' : 'full';
    } finally {
      cold.discard(blob);
    }
  });
}

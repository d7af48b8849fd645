import type { SharedKey } from '../../../tiers/shared/contract.js';
import type { Archived } from '../../../tiers/store/index.js';
import { NO_TAGS } from '../../input/tags.js';
import { unseal } from '../envelope.js';
import type { CacheParts } from '../parts.js';
import type { Chunks } from './chunks.js';
import { clockShift } from './clocks.js';
import { readDump } from './read.js';

const NEVER_ABORTED = {
  isAbandoned: false,
  get signal(): AbortSignal {
    return new AbortController().signal;
  },
};

/**
 * Reads a dump into a cache, and resolves to the number of entries added. What happens to the cache meanwhile is newer
 * than the dump, and wins.
 */
export async function restore<K>(parts: CacheParts<K>, chunks: Chunks): Promise<number> {
  const { store, lifetimes } = parts;
  /** Once it is superseded, the rest of the dump is only checked. */
  const ticket = store.tickets.issueForRestore();
  /** From the writer's clock to this cache's. */
  let shift = 0;
  let added = 0;
  let version = '';
  /** Whether the dump may have been made on this cache's shared tier, which then knows better. */
  let isOfThisTier = false;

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

  async function add(key: K, dumped: Archived): Promise<void> {
    parts.checkKey(key);
    dumped.expiresAt += shift;
    const entry = await current(key, dumped);
    if (!entry) return;
    if (!entry.hasOwnTtl) entry.expiresAt = lifetimes.shortened(key, () => store.inflate(entry.blob), entry.expiresAt);
    const isDeleted = ticket.deletions.some((matches) => matches(key));
    if (store.restore(key, entry, ticket, isDeleted)) added++;
  }

  try {
    for await (const item of readDump(chunks, () => (ticket.isSuperseded ? -1 : store.maxBytes))) {
      if ('entry' in item) await add(item.key as K, item.entry);
      else if ('clocks' in item) shift = clockShift(item.clocks, lifetimes.now());
      else {
        const [{ origin }, tier] = [item, await parts.shared?.identify()];
        version = origin.version;
        isOfThisTier = origin.tier === true || (origin.tier !== false && origin.tier === (tier ?? origin.tier));
      }
    }
    return added;
  } finally {
    ticket.retire();
  }
}

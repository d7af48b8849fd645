import assert from 'node:assert/strict';
import { DECODED_OVERHEAD } from '../../tiers/hot/decoded.js';
import { Placement } from '../../tiers/store/placement.js';
import { keyBytes } from '../../tiers/values/keys.js';

const stores = new WeakMap();

/** The tiers behind a cache, caught during a change. */
export function storeOf(cache) {
  if (!stores.has(cache)) {
    const { change } = Placement.prototype;
    Placement.prototype.change = function () {
      stores.set(cache, this);
    };
    cache.resize({});
    Placement.prototype.change = change;
  }
  return stores.get(cache);
}

/** Replaces the stored blob of a key with what `change` makes of it. */
export function tamper(cache, key, change) {
  const { cold, entries } = storeOf(cache);
  const slot = entries.index.find(key);
  const blob = cold.read(slot);
  cold.remove(slot);
  cold.add(slot, { ...blob, bytes: change(new Uint8Array(blob.bytes)) });
}

/** Recounts the accounts from the entries, and checks the limits, the index and every blob. */
export function audit(cache) {
  const { entries, hot, cold, budget, codec } = storeOf(cache);
  const slots = entries.order.slots();
  const sum = { count: 0, values: 0, charged: 0, queued: 0, decoded: 0, blobs: 0, keys: 0, heap: 0 };
  const oldest = { hot: 0, unread: 0 };
  const slabs = new Set();
  for (const slot of slots) {
    const key = entries.keyAt(slot);
    const held = hot.values[slot];
    assert.equal(entries.index.find(key), slot, 'the index finds each key');
    assert.equal(entries.order.newer[entries.order.older[slot]], slot, 'links agree');
    assert(held || cold.has(slot), 'an entry has a value or a blob');
    if (cold.has(slot)) codec.verify(cold.read(slot));
    sum.decoded += entries.decodedBytes(slot);
    sum.blobs += cold.bytesOf(slot);
    sum.keys += entries.index.isShelved(slot) ? key.length : keyBytes(key);
    if (!held) continue;
    sum.count++;
    if (held.place === 'hot') for (const slab of held.slabs ?? []) slabs.add(slab);
    if (held.isMostlyHeap) sum.heap += held.bytes;
    if (held.place === 'hot') oldest.hot = slot;
    if (held.place === 'hot' && held.reads === 0) oldest.unread = slot;
    sum.values += held.bytes + DECODED_OVERHEAD;
    sum.charged += hot.charge(key, held.bytes);
    if (held.place === 'queued') sum.queued += hot.charge(key, held.bytes);
  }
  for (const { byteLength } of slabs) {
    sum.values += byteLength;
    sum.charged += byteLength;
  }
  assert.deepEqual(
    [entries.size, hot.count, hot.valueBytes, hot.chargedBytes, hot.queuedBytes, entries.totalDecodedBytes],
    [slots.length, sum.count, sum.values, sum.charged, sum.queued, sum.decoded],
    'the accounts equal a recount',
  );
  assert.deepEqual(
    [hot.heapBytes, hot.oldest(), hot.oldestUnread()],
    [sum.heap, oldest.hot, oldest.unread],
    'so do the hands',
  );
  assert(cold.bytes >= sum.blobs && entries.bytes >= sum.keys, 'pages and index cover what is in them');

  const { bytes, limits } = cache.stats();
  const { maxBytes, hotRatio, maxEntries } = limits;
  assert(
    Object.values(bytes).every((amount) => amount >= 0),
    `no account is negative: ${JSON.stringify(bytes)}`,
  );
  assert(entries.size <= maxEntries, 'within maxEntries');
  assert(sum.charged - sum.queued <= maxBytes * hotRatio + 1e-3 || hotRatio === 1, 'the hot tier is within its share');
  // Only what callers hold can pass the budget, and then nothing else is kept.
  assert(bytes.total <= Math.max(maxBytes, bytes.leased + budget.stagedBytes), `${bytes.total} is within ${maxBytes}`);
}

/** A value's blob, in one piece. */
export function blobOf(codec, value) {
  const pieces = [];
  return (
    codec.encode({ value, treeObjects: 0 }, { write: (piece) => pieces.push(Buffer.from(piece)), end() {} })?.bytes ??
    Buffer.concat(pieces)
  );
}

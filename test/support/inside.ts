import assert from 'node:assert/strict';
import { DECODED_OVERHEAD } from '../../tiers/hot/decoded.js';
import { Parts } from '../../tiers/store/parts.js';
import { keyBytes } from '../../tiers/values/keys.js';

const stores = new WeakMap();

/** The tiers and the other parts behind a cache, caught as it asks for their size. */
export function storeOf(cache) {
  if (!stores.has(cache)) {
    const original = Object.getOwnPropertyDescriptor(Parts.prototype, 'size');
    Object.defineProperty(Parts.prototype, 'size', {
      get() {
        stores.set(cache, { ...this, ...this.tiers, find: (key) => this.tiers.entries.find(key) });
        return 0;
      },
    });
    cache.size;
    Object.defineProperty(Parts.prototype, 'size', original);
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
  const { entries, tags, hot, cold, pool, tiers, codec } = storeOf(cache);
  const sizerBytes = tiers.sizer?.bytes ?? 0;
  const slots = entries.order.slots();
  const sum = { count: 0, values: 0, charged: 0, queued: 0, decoded: 0, blobs: 0, keys: 0, heap: 0, trial: 0 };
  const oldest = { hot: 0, trial: 0 };
  const [slabs, staying] = [new Set(), new Set()];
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
    for (const slab of held.slabs ?? []) slabs.add(slab);
    if (held.place !== 'queued') for (const slab of held.slabs ?? []) staying.add(slab);
    if (held.isMostlyHeap && held.place !== 'queued') sum.heap += held.ownBytes;
    if (held.place !== 'queued') oldest.hot = slot;
    if (held.place === 'trial') oldest.trial = slot;
    if (held.place === 'trial') sum.trial += held.ownBytes;
    sum.values += held.ownBytes + DECODED_OVERHEAD;
    sum.charged += hot.charge(key, held.ownBytes);
    if (held.place === 'queued') sum.queued += hot.charge(key, held.ownBytes);
  }
  const pairs = slots.flatMap((slot) => tags.of(slot).map((tag) => [tag, slot]));
  const listed = [...new Set(pairs.map(([tag]) => tag))].flatMap((tag) =>
    tags.slotsWith(tag).map((slot) => [tag, slot]),
  );
  assert.deepEqual(
    [tags.size, pairs.map(String).sort()],
    [pairs.length, listed.map(String).sort()],
    'tags and entries agree',
  );
  for (const slab of slabs) {
    sum.values += slab.byteLength;
    sum.charged += slab.byteLength;
    if (!staying.has(slab)) sum.queued += slab.byteLength;
  }
  assert.deepEqual(
    [
      entries.size,
      hot.all.count,
      hot.all.valueBytes,
      hot.bytes + hot.queuedBytes,
      hot.queuedBytes,
      entries.totalDecodedBytes,
    ],
    [slots.length, sum.count, sum.values, sum.charged, sum.queued, sum.decoded],
    'the accounts equal a recount',
  );
  assert.deepEqual(
    [hot.staying.heapBytes, hot.trialBytes, hot.oldest(), hot.oldestTrial()],
    [sum.heap, sum.trial, oldest.hot, oldest.trial],
    'so do the hands',
  );
  assert(cold.bytes >= sum.blobs && entries.bytes >= sum.keys, 'pages and index cover what is in them');

  const { bytes, limits } = cache.stats();
  const { maxBytes, hotRatio, maxEntries } = limits;
  assert(
    Object.values(bytes).every((amount) => amount >= 0),
    `no account is negative: ${JSON.stringify(bytes)}`,
  );
  const parts = [entries.bytes, tags.bytes, sum.values, hot.leasedOnlyBytes, cold.bytes, pool.bytes, sizerBytes];
  parts.push(tiers.forecast.bytes);
  assert.equal(
    bytes.total,
    parts.reduce((a, b) => a + b),
    'every part is charged',
  );
  assert(sizerBytes <= Math.max(16, maxBytes / 64), 'the sizer keeps to its share');
  assert(entries.size <= maxEntries, 'within maxEntries');
  assert(sum.charged - sum.queued <= maxBytes * hotRatio + 1e-3 || hotRatio === 1, 'the hot tier is within its share');
  // Only what callers hold can pass the budget, and then nothing else is kept.
  assert(bytes.total <= Math.max(maxBytes, bytes.leased), `${bytes.total} is within ${maxBytes}`);
}

/** Scratch for a codec that belongs to no cache. */
export const UNPOOLED = { take: (length) => Buffer.allocUnsafe(length), discard() {} };

/** A value's blob, in one piece. */
export function blobOf(codec, value) {
  const pieces = [];
  return (
    codec.encode(codec.measure(value), { write: (piece) => pieces.push(Buffer.from(piece)), end() {} })?.bytes ??
    Buffer.concat(pieces)
  );
}

// In what order memory is freed: idle buffers, expired entries, then under 'auto' needless blobs and hot values, then entries.
import { INLINE_BYTES } from '../codec/codec.js';
import { leastRecent } from '../policies/custom.js';
import { NONE } from '../table/columns.js';
import type { Pace, Placement } from './placement.js';

/** Hot objects may be very many when they first outgrow the budget, so each change demotes only this many more. */
const OBJECTS_A_CHANGE = 2;

/** What the demotions under way will free, taken as half of their values. */
function comingBytes<K>({ hot }: Placement<K>): number {
  return hot.queuedBytes / 2;
}

/** Removes an entry that has expired, if one is quickly found. */
function removeSpent<K>(placement: Placement<K>): boolean {
  let slot = NONE;
  try {
    slot = placement.expiry.findSpent(placement.spared);
  } catch (error) {
    placement.events.failed(error);
  }
  if (slot !== NONE) placement.remove(slot, 'expired');
  return slot !== NONE;
}

function evict<K>(placement: Placement<K>): void {
  const { policy, entries, spared } = placement;
  const slot = policy?.victim(spared) ?? leastRecent(entries.order, spared);
  placement.auto?.noteEviction(slot);
  placement.remove(slot, 'evicted');
}

function shrinkTable<K>(placement: Placement<K>): void {
  placement.spared = placement.entries.compact(placement.spared);
  try {
    placement.entries.shrink();
  } catch (error) {
    placement.events.failed(error);
  }
}

/** Gives back all that no entry needs. */
export function freeUnused<K>(placement: Placement<K>): void {
  placement.pool.trim(0);
  placement.cold.freeUnused();
  shrinkTable(placement);
}

/** Moves large hot buffers into mapped pages. Wherever one of them stood, malloc would keep all the memory below it. */
export function vacateMalloc<K>(placement: Placement<K>): void {
  const { source, budget, entries, hot, pool } = placement;
  source.mapNext(budget.limits.maxBytes);
  for (const slot of entries.order.slots()) {
    const decoded = hot.values[slot];
    if (decoded && !decoded.isMostlyHeap && decoded.bytes >= INLINE_BYTES) placement.demote(slot, 'inline');
  }
  pool.trim(0);
}

/** Frees some memory without evicting, or starts to. False if none can be freed so. */
export function relieve<K>(placement: Placement<K>, pace: Pace): boolean {
  const { auto, budget, pool, cold } = placement;
  if (budget.poolHasSurplus) {
    pool.dropOldest();
    return true;
  }
  if (removeSpent(placement)) return true;
  const settled = auto?.needlessBlob() ?? NONE;
  if (settled !== NONE) {
    cold.remove(settled);
    return true;
  }
  const victim = auto?.victim(placement.spared) ?? NONE;
  if (victim !== NONE) placement.demote(victim, pace);
  return victim !== NONE;
}

/** Leaves room for the garbage that hot objects become. */
function shrinkHeap<K>(placement: Placement<K>, pace: Pace): void {
  const { auto, budget, hot } = placement;
  for (let i = 0; auto && i < OBJECTS_A_CHANGE; i++) {
    if (auto.garbageBytes === 0 || budget.hasRoom(auto.garbageBytes - hot.queuedBytes)) return;
    const victim = auto.victim(placement.spared);
    if (!hot.values[victim]?.isMostlyHeap) return;
    placement.demote(victim, pace);
  }
}

/** Demotes and evicts until every limit holds. */
export function meetLimits<K>(placement: Placement<K>, pace: Pace): void {
  const { entries, budget, hot, pool } = placement;
  while (entries.size > budget.limits.maxEntries) if (!removeSpent(placement)) evict(placement);
  while (budget.isHotOver) placement.demote(hot.oldest(), pace);
  shrinkHeap(placement, pace);
  for (;;) {
    if (entries.isSparse) shrinkTable(placement);
    if (budget.hasRoom(0)) return;
    // Room for holes can wait for the demotions under way. Room in the budget cannot.
    const isComing = placement.auto && pace === 'background' && budget.hasRoom(-comingBytes(placement));
    if (isComing && !budget.isOver) return;
    if (isComing && pool.bytes > 0) pool.dropOldest();
    else if (isComing ? removeSpent(placement) : relieve(placement, pace)) continue;
    else if (entries.size > (placement.spared === NONE ? 0 : 1)) evict(placement);
    else break;
  }
  if (budget.isOver) freeUnused(placement);
  if (budget.isOver && entries.size > 0) placement.remove(entries.order.newest, 'evicted');
  if (budget.isOver) pool.trim(0);
}

/**
 * Starts the demotions that make room for `bytes` more. If an asynchronous caller should wait for them before it adds
 * those, the result resolves when it is time to ask again.
 */
export function makeRoom<K>(placement: Placement<K>, bytes: number): Promise<void> | undefined {
  const { auto, budget, demotions } = placement;
  if (!auto) return demotions.isFull ? demotions.progress() : undefined;
  if (budget.hasRoom(bytes)) return undefined;
  placement.change('background', () => {
    while (!budget.hasRoom(bytes - comingBytes(placement)) && relieve(placement, 'background'));
  });
  return demotions.isIdle || budget.hasRoom(bytes) ? undefined : demotions.progress();
}

// In what order memory is freed: idle buffers, expired entries, then under 'auto' needless blobs and hot values, then entries.
import { NONE } from '../table/columns.js';
import type { Pace, Placement } from './placement.js';

/** Hot objects may be very many when they first outgrow the budget, so each change demotes only this many more. */
const OBJECTS_A_CHANGE = 2;

/** What the demotions under way will free, taken as half of their values. */
function comingBytes<K>({ hot }: Placement<K>): number {
  return hot.queuedBytes / 2;
}

/** Frees some memory without evicting, or starts to. False if none can be freed so. */
export function relieve<K>(placement: Placement<K>, pace: Pace): boolean {
  const { auto, budget, pool, cold } = placement;
  if (budget.poolHasSurplus) {
    pool.dropOldest();
    return true;
  }
  if (placement.removeSpent()) return true;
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
  while (entries.size > budget.limits.maxEntries) if (!placement.removeSpent()) placement.evict();
  while (budget.isHotOver) placement.demote(hot.oldest(), pace);
  shrinkHeap(placement, pace);
  for (;;) {
    if (entries.isSparse) placement.shrinkTable();
    if (budget.hasRoom(0)) return;
    // Room for holes can wait for the demotions under way. Room in the budget cannot.
    const isComing = placement.auto && pace === 'background' && budget.hasRoom(-comingBytes(placement));
    if (isComing && !budget.isOver) return;
    if (isComing && pool.bytes > 0) pool.dropOldest();
    else if (isComing ? placement.removeSpent() : relieve(placement, pace)) continue;
    else if (entries.size > (placement.spared === NONE ? 0 : 1)) placement.evict();
    else break;
  }
  if (budget.isOver) placement.freeUnused();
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

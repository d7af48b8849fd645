/** One way to run a full cache. */
export interface Plan {
  /** The share of the budget that hot values may keep at the cost of evictions. They also get what blobs leave. */
  readonly share: number;
  /** The share that unread values may take before they have to outrank the oldest hot value to stay. */
  readonly unreadShare: number;
  /** A loaded value is worth a blob if its key has been used this often lately. */
  readonly leastUses: number;
}

/** In a hot tier of over half the budget, a value with this many uses lately is there to stay, and needs no blob. */
const SETTLED_USES = 12;

/** Neither makes a blob of a loaded value. The second also promotes all that is read, and evicts in order of use. */
const NO_BLOBS: Plan = { share: 0.9, unreadShare: 0.4, leastUses: Infinity };
export const PLAIN_LRU: Plan = { ...NO_BLOBS, unreadShare: Infinity };

/** Where unread values may just leave, they get longer to be read. */
const plansWith = (leastUses: number): Plan[] =>
  [1 / 32, 0.25, 0.6].map((share) => ({ share, unreadShare: share / (leastUses ? 2 : 8), leastUses }));

/** A cache starts with the first, which keeps the most. Of plans that cost the same, the earlier is followed. */
export const PLANS: readonly Plan[] = [...[0, 3, 6].flatMap(plansWith), NO_BLOBS, PLAIN_LRU];

/** The plans under which entries can leave in a policy's order, since they treat all loaded values alike. */
export const ORDERED_PLANS: readonly Plan[] = PLANS.filter((plan) => plan.leastUses === 0 || plan === PLAIN_LRU);

/** malloc keeps the most that hot values ever took. Only the pages of blobs can be given back when the host grows. */
export const UNDER_CEILING: Plan = { share: 1 / 16, unreadShare: 1 / 64, leastUses: 0 };

/** Whether a plan decides on a loaded value's blob only as that arrives, and never compresses the value again. */
export function decidesOnArrival({ leastUses }: Plan, hasFreeBlobs: boolean): boolean {
  return hasFreeBlobs && leastUses > 0;
}

/** Whether a value that compresses should have a blob. One that was set always gets one as it is demoted. */
export function isWorthBlob({ leastUses }: Plan, uses: number, isLoaded: boolean, hotShare: number): boolean {
  return (!isLoaded || uses >= leastUses) && (hotShare <= 0.5 || uses < SETTLED_USES);
}

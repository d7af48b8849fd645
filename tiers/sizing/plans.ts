/** One way to run a cache. */
export interface Plan {
  /** The share of the budget that hot values may grow to. */
  readonly share: number;
  /** A loaded value is worth a blob if its key has been used this often lately. */
  readonly leastUses: number;
  /** Whether a promoted value keeps its blob, which takes room and saves the next demotion. */
  readonly keepsBlob: boolean;
  /** Whether every value that is used becomes hot. Otherwise it has to earn its place, once the hot tier is full. */
  readonly isLru: boolean;
}

/** What new values that have not earned a place may take. So little that they leave young, and a scavenge frees them. */
export const TRIAL_BYTES = 4 * 1024 * 1024;
/** In a small cache, they get this share of it. */
export const TRIAL_SHARE = 1 / 32;
/** When the budget is short, hot values keep this much of their share. So even at a share of 1, some are demoted. */
export const KEPT_OF_SHARE = 0.9;

/** A cache starts with this one, which keeps the most. */
const ALL_BLOBS: Plan = { share: 1 / 32, leastUses: 0, keepsBlob: true, isLru: false };
export const PLAIN_LRU: Plan = { share: 1, leastUses: Infinity, keepsBlob: false, isLru: true };

const planOf = (share: number, leastUses: number, isLru: boolean = false): Plan => ({
  share,
  leastUses,
  keepsBlob: leastUses > 0,
  isLru,
});

/** Of plans that cost the same, the earlier is followed. On web traces and skewed keys, more of them gain under 2%. */
export const PLANS: readonly Plan[] = [
  ALL_BLOBS,
  ...[0, 2, 5].flatMap((leastUses) => [0.25, 0.55, 1].map((share) => planOf(share, leastUses))),
  planOf(1, Infinity),
  planOf(0.55, 2, true),
  planOf(0.55, 4, true),
  PLAIN_LRU,
];

/** The plans under which entries can leave in a policy's order, since they treat all loaded values alike. */
export const ORDERED_PLANS: readonly Plan[] = PLANS.filter((plan) => plan.leastUses === 0 || plan === PLAIN_LRU);

/** What a plan has to work with. The hot tier may keep what it has `reached`, as far as blobs leave room. */
export type Bounds = Readonly<Record<'total' | 'hotLimit' | 'reached', number>>;

export function shareOf({ share }: Plan, { total, hotLimit }: Omit<Bounds, 'reached'>): number {
  return Math.min(share * total, hotLimit);
}

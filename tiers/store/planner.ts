// Says what to free next. It changes nothing, and knows only numbers.

/** What may be evicted to make room: nothing, only a value that is not worth compressing, or any entry. */
export type Loss = 'none' | 'skips' | 'any';

/** What happens to a value that leaves the hot tier: it is demoted, it is evicted uncompressed, or it should stay hot. */
export type Fate = 'blob' | 'skip' | 'stay';

export interface Situation {
  /** Entries past `maxEntries`, and those beside the one that the change is about. */
  extraEntries: number;
  otherEntries: number;
  /** What is left of the budget, which is negative if it is overdrawn, and what there should be. */
  free: number;
  wanted: number;
  /** What the hot tier may still grow by: at all, and at the cost of evictions. */
  hotRoom: number;
  shareRoom: number;
  /** The value that would leave the hot tier next. The change is about one that is spared. */
  victim: 'failed' | 'spared' | 'oldest';
  fate: Fate | undefined;
  /** Values that are being compressed in the background, and whether the caller can wait for that. */
  queued: number;
  isBackground: boolean;
  hasIdleBuffers: boolean;
  mayHaveExpired: boolean;
  /** Whether the system wants memory back, and the oldest entry is a blob. A demotion would add one, and malloc keep the rest. */
  shedsBlob: boolean;
  loss: Loss;
}

/** `'queue'` demotes in the background, and `'finish'` completes such a demotion now. `'strip'` frees all but entries. */
export type Step = 'trim' | 'expire' | 'finish' | 'demote' | 'queue' | 'skip' | 'evict' | 'strip';

/** Until its blob is made, a demotion is taken to free this share of its value. */
export const FREED_BY_DEMOTION = 1 / 2;

/** The cheapest step that frees memory, or `undefined` if none is needed or possible. */
export function nextStep(now: Situation): Step | undefined {
  if (now.extraEntries > 0) return now.mayHaveExpired ? 'expire' : 'evict';
  // An overdrawn budget cannot wait for background compression.
  const canWait = now.isBackground && now.free >= 0;
  const isShort = now.wanted > now.free + (canWait ? FREED_BY_DEMOTION * now.queued : 0);
  if (isShort && now.hasIdleBuffers) return 'trim';
  if (isShort && now.mayHaveExpired) return 'expire';
  if (isShort && now.shedsBlob) return 'evict';
  if (isShort && !canWait && now.queued > 0) return 'finish';

  const isOverShare = isShort && now.shareRoom < 0 && now.victim !== 'spared';
  const fate = now.victim === 'failed' || now.hotRoom < 0 || isOverShare ? now.fate : undefined;
  if (fate === 'skip') return now.loss === 'none' ? undefined : 'skip';
  if (fate === 'blob' || (fate === 'stay' && !isShort)) return canWait ? 'queue' : 'demote';
  if (!isShort || now.loss !== 'any' || now.queued > 0) return undefined;
  return now.otherEntries > 0 ? 'evict' : now.free < 0 ? 'strip' : undefined;
}

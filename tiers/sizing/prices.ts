/** Where there is no loader to time, a miss is taken to cost this many cold hits. */
const UNTIMED_MISS = 30;
/** Values do not compress once so many blobs in a row have kept this share. One is tried again after so many writes. */
const [FUTILE_STREAK, FUTILE_SHARE, RETRY_WRITES] = [8, 0.9, 32];
/** The typical size is that of about this many values. */
const TYPICAL_OF = 8;
/** The first cold hits are slow, with new code and new memory. Up to this share of the budget, they count for less. */
const WARM_UP = 1 / 4;

/** With a larger margin, the hot tier would not follow a change in what is popular. */
const MOST_MARGIN = 2;

/** The recent mean of something that is measured on values of various sizes. */
class Mean {
  perValue = 0;
  perByte = 0;
  #values = 0;
  #bytes = 0;

  add(amount: number, bytes: number): void {
    this.perValue += (amount - this.perValue) / ++this.#values;
    this.#bytes += bytes;
    this.perByte += (amount - this.perByte * bytes) / this.#bytes;
  }

  fade(kept: number): void {
    this.#values *= kept;
    this.#bytes *= kept;
  }

  /** The mean, discounted by up to half while the evidence is under `bytes`, so that a cache tries compression again. */
  hopedPerByte(bytes: number): number {
    return this.#bytes && this.perByte * (1 - bytes / 2 / (this.#bytes + bytes));
  }
}

export type Rates = Record<'miss' | 'coldHit' | 'demotion' | 'garbage', number>;

/** What the cache's work has cost, over about the last budget of writes. Sizes are those of hot values. */
export class Prices {
  readonly miss = new Mean();
  readonly coldHit = new Mean();
  readonly demotion = new Mean();
  readonly blob = new Mean();
  /** The size of the last few values that were written. */
  typicalBytes = 0;
  /** Whether each value comes with its blob, which a shared tier needs or has supplied. */
  hasFreeBlobs = false;
  /** What it costs to collect a byte that has grown old. */
  garbageMs = 0;
  #futile = 0;

  noteWrite(bytes: number, budget: number): void {
    this.typicalBytes += (bytes - this.typicalBytes) / (this.typicalBytes ? TYPICAL_OF : 1);
    const kept = budget / (budget + bytes);
    for (const mean of [this.miss, this.coldHit, this.demotion, this.blob]) mean.fade(kept);
    this.#futile = Math.max(0, this.#futile - 1 / RETRY_WRITES);
  }

  noteBlob(blobBytes: number, bytes: number): void {
    this.blob.add(blobBytes, bytes);
    this.#futile = blobBytes < FUTILE_SHARE * bytes ? 0 : Math.min(FUTILE_STREAK, this.#futile + 1);
  }

  get compresses(): boolean {
    return this.#futile <= FUTILE_STREAK - 1;
  }

  /** How many more uses a value needs to repay the garbage collection of the hot value that it would replace. */
  marginOver(hasBlob: boolean): number {
    const saved = (hasBlob ? this.coldHit : this.miss).perByte;
    return saved && Math.min(MOST_MARGIN, Math.floor(this.garbageMs / saved));
  }

  /** Milliseconds for each hot byte, for a value that `isLoaded` or was set. */
  rates(budget: number, isLoaded: boolean): Rates {
    return {
      // A shared tier gives back values that were set too.
      miss:
        isLoaded || (this.hasFreeBlobs && this.miss.perByte)
          ? this.miss.perByte
          : UNTIMED_MISS * (this.coldHit.perByte || this.demotion.perByte),
      coldHit: this.coldHit.hopedPerByte(WARM_UP * budget),
      demotion: this.demotion.hopedPerByte(this.typicalBytes),
      garbage: this.garbageMs,
    };
  }
}

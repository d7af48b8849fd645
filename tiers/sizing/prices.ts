/** Where there is no loader to time, a miss is taken to cost this many cold hits. */
const UNTIMED_MISS = 30;
/** Values compress if their blobs take less than this share of them. */
const COMPRESSES = 0.9;
/** The first cold hits are slow, with new code and new memory. Up to this share of the budget, they count for less. */
const WARM_UP = 1 / 4;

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

  /** Down to half with less evidence than `bytes`. So a cache that makes no blobs tries again where they might pay. */
  hopedPerByte(bytes: number): number {
    return this.#bytes && this.perByte * (1 - bytes / 2 / (this.#bytes + bytes));
  }
}

/** Milliseconds for each hot byte. */
export type Rates = Record<'miss' | 'untimedMiss' | 'coldHit' | 'demotion', number>;

/** What the cache's work has cost, over about the last budget of writes. Sizes are those of hot values. */
export class Prices {
  readonly miss = new Mean();
  readonly coldHit = new Mean();
  readonly demotion = new Mean();
  readonly blob = new Mean();
  /** The size of the last few values that were written. */
  typicalBytes = 0;

  noteWrite(bytes: number, budget: number): void {
    this.typicalBytes += (bytes - this.typicalBytes) / (this.typicalBytes ? 8 : 1);
    const kept = budget / (budget + bytes);
    for (const mean of [this.miss, this.coldHit, this.demotion, this.blob]) mean.fade(kept);
  }

  get compresses(): boolean {
    return this.blob.hopedPerByte(this.typicalBytes) < COMPRESSES;
  }

  rates(budget: number): Rates {
    return {
      miss: this.miss.perByte,
      untimedMiss: UNTIMED_MISS * (this.coldHit.perByte || this.demotion.perByte),
      coldHit: this.coldHit.hopedPerByte(WARM_UP * budget),
      demotion: this.demotion.hopedPerByte(this.typicalBytes),
    };
  }
}

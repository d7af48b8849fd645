// What the traffic says about the best size for the hot tier. Time here is the table's clock, which counts uses of
// entries, and an entry's age is the count since its own last use.

/** A miss is taken to cost at least this many inflations, unless loaders show that it is cheaper than a cold hit. */
const LEAST_MISS = 10;
/** What it is taken to cost where no loader can be timed. */
const UNTIMED_MISS = 30;
/** Evidence fades over a quarter of the age of an old blob, and over no fewer uses than this. */
const SHORTEST_MEMORY = 256;
/** This many timings of a kind are kept. Fewer prove nothing. */
const TIMINGS = 16;
/**
 * A cold hit costs its inflation and a part of its blob's compression, which together is about this many inflations.
 * Once a miss has counted as cheaper, it has to pass the second figure.
 */
const WHOLE_COLD_HIT = 1.4;
const CLEARLY_DEARER = 1.7;

/** Milliseconds for each byte, for the latest few values. */
class Timing {
  /** Unknown until there are enough, and brought up to date a few times in each round of them. */
  msPerByte: number | undefined;
  readonly #latest = new Float64Array(TIMINGS);
  readonly #summarise: (timings: Float64Array) => number;
  #count = 0;

  constructor(summarise: (timings: Float64Array) => number) {
    this.#summarise = summarise;
  }

  add(ms: number, bytes: number): void {
    this.#latest[this.#count++ % TIMINGS] = ms / Math.max(1, bytes);
    if (this.#count >= TIMINGS && this.#count % 4 === 0) this.msPerByte = this.#summarise(this.#latest);
  }
}

/** What a look at the cold tier found. */
export interface Survey {
  /** Uses since the last survey. */
  elapsed: number;
  /** The oldest quarter of the blobs: their least age, and their bytes. */
  oldAge: number;
  oldBytes: number;
  /** The decoded size of a typical one. */
  decodedBytes: number;
}

/**
 * Weighs a byte of the hot tier against a byte of the oldest blobs, which would have to make room for it.
 * The answer is a wait: a value is worth keeping hot if it is read at least that often.
 */
export class HotShare {
  /** Whether loading a value again costs less than a cold hit, so that blobs are of no use. */
  isMissCheap = false;
  /** The decoded size of the latest few writes. */
  typicalBytes = 0;
  /** The first quartile, since a slow inflation is mostly code that is still cold, or other work in between. */
  readonly #inflations = new Timing((timings) => timings.slice().sort()[TIMINGS / 4]);
  /** The mean, since a few slow loads are reason enough to miss less. */
  readonly #misses = new Timing((timings) => timings.reduce((sum, timing) => sum + timing) / TIMINGS);
  #oldAge = Infinity;
  /** The decoded bytes that old blobs have served, and what they held meanwhile, in bytes times uses. */
  #earned: number | undefined;
  #held = 0;
  /** The greatest age at which a blob was wanted lately. */
  #longestWait = 0;

  get worthwhileWait(): number {
    const costOfMiss = Math.max(LEAST_MISS, this.#missInInflations);
    const fair = this.#earned === undefined ? 0 : this.#held / (costOfMiss * this.#earned + 1);
    // Even where blobs earn nothing, a value is kept hot only for about as long as values have been wanted again.
    return Math.min(fair, 2 * this.#longestWait);
  }

  noteColdHit(age: number, decodedBytes: number, ms: number): void {
    this.#inflations.add(ms, decodedBytes);
    this.#longestWait = Math.max(this.#longestWait, age);
    if (age >= this.#oldAge) this.#earned = (this.#earned ?? 0) + decodedBytes;
  }

  /** `ms` is how long its loader took. Nobody knows what the value of a plain `set` cost. */
  noteWrite(decodedBytes: number, ms: number | undefined): void {
    const inflation = this.#inflations.msPerByte;
    this.typicalBytes += (decodedBytes - this.typicalBytes) / 4;
    if (ms !== undefined) this.#misses.add(ms, decodedBytes);
    else if (inflation !== undefined) this.#misses.add(UNTIMED_MISS * inflation * decodedBytes, decodedBytes);
    this.isMissCheap = this.#missInInflations < (this.isMissCheap ? CLEARLY_DEARER : WHOLE_COLD_HIT);
  }

  noteSurvey({ elapsed, oldAge, oldBytes, decodedBytes }: Survey): void {
    const memory = Math.max(SHORTEST_MEMORY, oldAge / 4);
    const kept = Math.exp(-elapsed / memory);
    this.#oldAge = oldAge;
    // Blobs start with the benefit of the doubt.
    this.#earned = (this.#earned ?? decodedBytes) * kept;
    this.#held = this.#held * kept + oldBytes * memory * (1 - kept);
    this.#longestWait *= kept ** (1 / 8);
  }

  /** With no blobs there is no evidence against them either. The wait shrinks until some are made again. */
  noteNoBlobs(elapsed: number): void {
    this.#longestWait *= Math.exp(-elapsed / SHORTEST_MEMORY);
  }

  get #missInInflations(): number {
    const [miss, inflation] = [this.#misses.msPerByte, this.#inflations.msPerByte];
    return miss === undefined || !inflation ? UNTIMED_MISS : miss / inflation;
  }
}

import { platform } from '#platform';
import { Codec } from '../codec/codec.js';
import { USUAL_WORKERS } from '../codec/strips/strips.js';
import { ColdTier } from '../cold/cold.js';
import { DECODED_OVERHEAD } from '../hot/decoded.js';
import { HotTier } from '../hot/hot.js';
import { discarder } from '../memory/detach.js';
import { type Holdings, Memory, type MemoryOptions } from '../memory/memory.js';
import type { Compressor } from '../platform/compressor.js';
import { Pool } from '../pool/pool.js';
import { scratchOf } from '../pool/scratch.js';
import { Forecast, type Observed } from '../sizing/forecast.js';
import type { Sizer } from '../sizing/sizer.js';
import { Entries } from '../table/entries.js';
import { Expiry, type ExpiryOptions } from '../table/expiry.js';
import { Tags } from '../table/tags.js';
import type { BareClass, ClassCodec } from '../values/classes.js';

export interface Limits {
  maxBytes: number;
  hotRatio: number | 'auto';
  maxEntries: number;
}

export interface TiersOptions extends Limits, MemoryOptions {
  classes: readonly (ClassCodec | BareClass)[];
  compressor: Compressor | undefined;
  dedupe: boolean;
  detach: boolean;
  lifetimes: ExpiryOptions;
  workers: number | undefined;
}

/** The most that idle buffers may take of the budget. */
const POOL_SHARE = 1 / 4;

/** All that holds a cache's memory, and the accounts of it. The other parts of the store decide what goes where. */
export class Tiers<K> implements Holdings, Observed {
  readonly memory: Memory;
  readonly entries: Entries<K>;
  readonly expiry: Expiry<K>;
  readonly tags: Tags;
  readonly hot: HotTier<K>;
  readonly cold: ColdTier;
  readonly pool: Pool;
  readonly codec: Codec;
  readonly forecast: Forecast = new Forecast(this);
  sizer: Sizer | undefined = undefined;
  hotRatio: number | 'auto';
  maxEntries: number;

  constructor(options: TiersOptions) {
    const discard = discarder(options.detach);
    this.hotRatio = options.hotRatio;
    this.maxEntries = options.maxEntries;
    this.memory = new Memory(options, discard);
    this.pool = new Pool(0, options.detach);
    const workers = options.workers ?? Math.min(USUAL_WORKERS, platform.cores(), this.memory.workers);
    const scratch = scratchOf(this.pool, () => this.free, discard);
    this.codec = new Codec(options.classes, options.compressor, scratch, workers);
    this.cold = new ColdTier(this.codec, options.dedupe, discard);
    // Not while all is hot, since the first detach slows every typed array, and so the hot `get`.
    const discardColumn = (column: ArrayBufferLike): unknown => this.cold.bytes > 0 && discard(column);
    this.entries = new Entries(discardColumn);
    this.tags = new Tags(discardColumn);
    this.hot = new HotTier(this.entries, this.pool, this.memory.collector);
    this.expiry = new Expiry(this.entries, options.lifetimes);
    for (const owner of [this.hot, this.cold, this.expiry, this.tags]) this.entries.attach(owner);
  }

  get held(): number {
    const { entries, tags, hot, cold, pool, sizer, forecast } = this;
    const samples = (sizer?.bytes ?? 0) + forecast.bytes;
    return entries.bytes + tags.bytes + hot.all.valueBytes + hot.leasedOnlyBytes + cold.bytes + pool.bytes + samples;
  }

  get capacity(): number {
    return (
      (this.memory.total * this.entries.size) / Math.max(1, this.held - this.pool.bytes - this.hot.leasedOnlyBytes)
    );
  }

  get heldOnHeap(): number {
    return this.hot.staying.heapBytes;
  }

  get burst(): number {
    return Math.max(this.entries.copyBytes, this.tags.copyBytes);
  }

  /** Negative if the budget is overdrawn. */
  get free(): number {
    return this.memory.total - this.held;
  }

  /** Whether an entry of this size could be kept at all: with every other one evicted, and within a fixed share. */
  couldHold(key: K, blobBytes: number, valueBytes?: number): boolean {
    const { entries, hot, hotRatio, memory } = this;
    const isHot = valueBytes !== undefined;
    if (isHot && hotRatio !== 'auto' && hot.charge(key, valueBytes) > memory.total * hotRatio) return false;
    const bytes = blobBytes + (isHot ? valueBytes + DECODED_OVERHEAD : 0);
    return bytes + entries.rowBytes(key, true) + hot.leasedBytes <= memory.total;
  }

  /** What an entry takes in the two tiers, and so frees when it is replaced. */
  bytesOf(slot: number): number {
    return (this.hot.values[slot]?.ownBytes ?? 0) + this.cold.bytesOf(slot);
  }

  /** Call when the budget has moved. */
  fitBudget(): void {
    this.cold.setBudget(this.memory.total);
    this.forecast.fit();
    this.pool.maxBytes = POOL_SHARE * this.memory.total;
    this.pool.trim(this.pool.maxBytes);
  }
}

import type { Blob } from '../codec/codec.js';
import type { Allocate } from '../codec/structure/rebuild.js';
import type { Encoded } from '../cold/cold.js';
import { Decoded } from '../hot/decoded.js';
import { Meter } from '../platform/steps.js';
import type { Prices } from '../sizing/prices.js';
import type { Tickets } from '../work/tickets.js';
import type { Tiers } from './tiers.js';

/** Compresses values and inflates the blobs of entries, and notes what that costs. */
export class TimedCodec<K> {
  readonly #tiers: Tiers<K>;
  readonly #prices: Prices;
  readonly #tickets: Tickets<K>;

  constructor(tiers: Tiers<K>, prices: Prices, tickets: Tickets<K>) {
    this.#tiers = tiers;
    this.#prices = prices;
    this.#tickets = tickets;
  }

  encode(decoded: Decoded, portable: boolean): Encoded {
    const { codec, cold } = this.#tiers;
    const before = codec.encodeMs;
    const blob = cold.encode(decoded, portable);
    this.#prices.demotion.add(codec.encodeMs - before, decoded.footprint);
    return blob;
  }

  async encodeAsync(decoded: Decoded): Promise<Encoded> {
    const meter = new Meter();
    const blob = await this.#tiers.cold.encodeAsync(decoded, meter);
    this.#prices.demotion.add(meter.busyMs + this.#tickets.shareOf(meter.waitMs), decoded.footprint);
    return blob;
  }

  /** Of the entry in a slot, or of a blob from a shared tier. The caller holds the result. */
  decode(from: number | Blob, allocate: Allocate): Decoded {
    const { codec, cold } = this.#tiers;
    const before = codec.decodeMs;
    const decoded = new Decoded(
      typeof from === 'number' ? cold.decode(from, allocate) : codec.decode(from, allocate),
      true,
    );
    decoded.isUnseen = typeof from === 'number';
    this.#prices.coldHit.add(codec.decodeMs - before, decoded.footprint);
    return decoded;
  }

  async decodeAsync(from: number | Blob, allocate: Allocate): Promise<Decoded> {
    const [{ cold, codec }, meter] = [this.#tiers, new Meter()];
    const sized =
      typeof from === 'number' ? cold.decodeAsync(from, allocate, meter) : codec.decodeAsync(from, allocate, meter);
    const decoded = new Decoded(await sized, true);
    decoded.isUnseen = typeof from === 'number';
    this.#prices.coldHit.add(meter.busyMs + this.#tickets.shareOf(meter.waitMs), decoded.footprint);
    return decoded;
  }
}

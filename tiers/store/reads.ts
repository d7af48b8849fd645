import { platform } from '#platform';
import { INLINE_BYTES } from '../codec/codec.js';
import { Decoded } from '../hot/decoded.js';
import { Turnstile } from '../platform/turnstile.js';
import { NONE } from '../table/columns.js';
import { type Box, type Crop, OutsideImage } from '../values/region.js';
import type { Expiry } from './expiry.js';
import { type Answer, Flight, type Handover } from './flight.js';
import type { Placement, StoreEvents } from './placement.js';
import { makeRoom } from './room.js';
import type { Tickets, WaitingWrite } from './tickets.js';

/** Finds a key's value in a waiting write, the hot tier or the cold one. Used only within a change. */
export class Reads<K> {
  readonly #placement: Placement<K>;
  readonly #expiry: Expiry<K>;
  readonly #tickets: Tickets<K>;
  readonly #events: StoreEvents<K>;
  /** Bounds how many values are being inflated, and so the memory that they take before they are charged. */
  readonly #turnstile = new Turnstile(platform.threads);

  constructor(placement: Placement<K>, tickets: Tickets<K>, events: StoreEvents<K>) {
    this.#placement = placement;
    this.#expiry = placement.expiry;
    this.#tickets = tickets;
    this.#events = events;
  }

  /** The value of a write that is still waiting its turn. */
  waiting(key: K): Decoded | undefined {
    const write = this.#tickets.find(key, 'write') as WaitingWrite | undefined;
    return write?.decoded.isIntact && this.#expiry.isWithin(write.expiresAt, 0) ? write.decoded : undefined;
  }

  /** The slot of a key whose entry can be read, or `NONE`. */
  find(key: K, allowance: number): number {
    return this.#placement.repair(this.#expiry.find(key, allowance));
  }

  /** A look at the key that changes nothing, unless its blob turns out to be damaged. */
  peek(key: K): Answer<unknown> {
    const slot = this.find(key, 0);
    const decoded = slot === NONE ? this.waiting(key) : (this.#placement.hot.values[slot] ?? this.#decode(slot, false));
    return decoded && { result: decoded.giveAway() };
  }

  /** A use of the key, whose entry is in `slot` if it has one. It counts as a hit, and promotes. */
  use<T>(key: K, slot: number, handover: Handover<T>): Answer<T> {
    const placement = this.#placement;
    const hot = slot === NONE ? this.waiting(key) : placement.hot.values[slot];
    if (hot) {
      this.#hit(slot, hot);
      return { result: handover.give(hot) };
    }

    const { decodeMs } = placement.codec;
    const decoded = slot === NONE ? undefined : this.#decode(slot, handover.isLoan);
    if (!decoded) return undefined;
    placement.counts.coldHits++;
    placement.useCold(slot, decoded, placement.codec.decodeMs - decodeMs, handover.isLoan);
    const result = handover.give(decoded);
    decoded.letGo(placement.pool);
    return { result };
  }

  /** `use`, but a large value is inflated in steps, once for all who wait. It may have gone by its turn. */
  useAsync<T>(key: K, slot: number, handover: Handover<T>, signal?: AbortSignal): Answer<T> | Promise<Answer<T>> {
    const { entries, hot } = this.#placement;
    if (slot === NONE || hot.values[slot] || entries.decodedBytes(slot) < INLINE_BYTES) {
      return this.use(key, slot, handover);
    }
    const joined = this.#tickets.find(key, 'inflation') as Flight | undefined;
    const flight = joined ?? this.#tickets.issue(key, new Flight('inflation'));
    const answer = flight.wait((decoded) => {
      this.#placement.counts.coldHits++;
      return handover.give(decoded);
    }, signal);
    if (!joined)
      this.#turnstile.run(() => this.#inflate(key, flight, handover.isLoan)).catch((error) => flight.fail(error));
    return answer;
  }

  /** A use of a part of an image, which promotes nothing. If it throws, it was no use. */
  crop(key: K, box: Box): Crop | undefined {
    const placement = this.#placement;
    const { codec, cold } = placement;
    const slot = this.find(key, 0);
    const hot = slot === NONE ? this.waiting(key) : placement.hot.values[slot];
    const { decodeMs } = codec;
    const crop = hot ? codec.cropValue(hot.value, box) : slot === NONE ? undefined : this.#cropCold(slot, box);
    if (!crop) return undefined;
    if (slot !== NONE) this.#expiry.renew(slot);
    if (hot) this.#hit(slot, hot);
    else {
      placement.counts.coldHits++;
      placement.auto?.noteColdHit(slot, codec.decodeMs - decodeMs);
      placement.touch(slot);
      placement.spared = slot;
      // An entry that only just fits would be evicted for them.
      if (!placement.budget.fits(key, cold.bytesAloneOf(slot))) cold.dropCheckpoints(slot);
    }
    return crop;
  }

  #hit(slot: number, hot: Decoded): void {
    this.#placement.hot.hits++;
    hot.reads++;
    if (slot !== NONE) this.#placement.touch(slot);
  }

  /** If the blob cannot be read, the entry is dropped. */
  #cropCold(slot: number, box: Box): Crop | undefined {
    const { codec, cold } = this.#placement;
    let value: unknown;
    try {
      const crop = cold.crop(slot, box);
      if (crop) return crop;
      // Not from the pool, since a value that is no image must leave all as it was.
      value = cold.decode(slot, (length) => new Uint8Array(length)).value;
    } catch (error) {
      if (error instanceof OutsideImage) throw error;
      this.#placement.drop(slot, error);
      return undefined;
    }
    return codec.cropValue(value, box);
  }

  /** Decodes a cold entry's blob into a value that the caller holds. If that fails, the entry is dropped. */
  #decode(slot: number, isLoan: boolean): Decoded | undefined {
    const { cold, pool } = this.#placement;
    try {
      return new Decoded(cold.decode(slot, pool.allocator(isLoan)), true);
    } catch (error) {
      this.#placement.drop(slot, error);
      return undefined;
    }
  }

  async #inflate(key: K, flight: Flight, isLoan: boolean): Promise<void> {
    const placement = this.#placement;
    const { cold, hot, pool } = placement;
    // Any removal of the key supersedes the flight, so until then its entry is there with the same value.
    if (flight.isSuperseded) return flight.answer(undefined);
    // A synchronous read may have promoted it while it waited, and its blob may have gone since.
    const slot = placement.find(key);
    if (hot.values[slot]?.isIntact === false) return flight.answer(undefined);
    if (hot.values[slot]) {
      return placement.change('background', () => {
        placement.touch(slot);
        flight.answer(hot.values[slot]);
      });
    }
    const start = performance.now();
    let decoded: Decoded;
    try {
      decoded = new Decoded(await cold.decodeAsync(slot, pool.allocator(isLoan)), true);
    } catch (error) {
      return placement.change('background', () => {
        if (flight.isSuperseded) this.#events.failed(error, key);
        else placement.drop(placement.find(key), error);
        flight.answer(undefined);
      });
    }

    const ms = performance.now() - start;
    while (!flight.isSuperseded) {
      const slot = placement.find(key);
      const isCharged = isLoan || (!hot.values[slot] && placement.promotes(slot, decoded));
      const wait = makeRoom(placement, isCharged ? hot.charge(key, decoded.bytes) : 0);
      if (!wait) break;
      await wait;
    }
    placement.change('background', () => {
      const slot = flight.isSuperseded ? NONE : placement.find(key);
      // A synchronous read may have promoted the entry meanwhile.
      const promoted = hot.values[slot];
      if (promoted) placement.touch(slot);
      else if (slot !== NONE) placement.useCold(slot, decoded, ms, isLoan);
      flight.answer(promoted?.isIntact ? promoted : decoded);
      decoded.letGo(pool);
    });
  }
}

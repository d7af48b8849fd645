import { platform } from '#platform';
import { INLINE_BYTES } from '../codec/codec.js';
import type { Decoded } from '../hot/decoded.js';
import { Semaphore } from '../platform/semaphore.js';
import { NONE } from '../table/columns.js';
import { type Box, type Crop, OutsideImage } from '../values/region.js';
import { type Answer, Flight, type Handover } from '../work/flight.js';
import type { WaitingWrite } from '../work/tickets.js';
import type { Parts } from './parts.js';
import type { StoreEvents } from './placement.js';

/** Finds a key's value in a waiting write, the hot tier or the cold one. Used only within a change. */
export class Reads<K> {
  readonly #parts: Parts<K>;
  readonly #events: StoreEvents<K>;
  /** Bounds how many values are being inflated, and so the memory that they take before they are charged. */
  readonly #semaphore = new Semaphore(platform.threads);

  constructor(parts: Parts<K>, events: StoreEvents<K>) {
    this.#parts = parts;
    this.#events = events;
  }

  /** A write that is still waiting its turn, if its value can be read. */
  waiting(key: K): WaitingWrite | undefined {
    const write = this.#parts.tickets.find(key, 'write') as WaitingWrite | undefined;
    return write?.decoded.isIntact && this.#parts.tiers.expiry.isWithin(write.expiresAt, 0) ? write : undefined;
  }

  /** A look at the key that changes nothing, unless its blob turns out to be damaged. */
  peek(key: K, handover: Handover<unknown>): Answer<unknown> {
    const slot = this.#find(key, 0);
    const decoded = this.#hot(key, slot) ?? this.#decode(slot, false);
    return decoded && { result: handover.give(decoded) };
  }

  /** A use of the key. It counts as a hit, and promotes. */
  use<T>(key: K, handover: Handover<T>, slot: number = this.#findToUse(key, 0)): Answer<T> {
    const hot = this.#hot(key, slot);
    if (hot) {
      this.#hit(slot, hot);
      return { result: handover.give(hot) };
    }
    const decoded = this.#decode(slot, handover.isLoan);
    if (!decoded) return undefined;
    this.#coldHit(this.#parts.tiers.entries.loadMs(slot));
    this.#parts.placement.useCold(key, slot, decoded);
    const result = handover.give(decoded);
    this.#parts.tiers.hot.letGo(decoded);
    return { result };
  }

  /** `use`, but a large value is inflated in steps, once for all who wait. It may have gone by its turn. */
  useAsync<T>(key: K, allowance: number, handover: Handover<T>, signal?: AbortSignal): Answer<T> | Promise<Answer<T>> {
    const { entries, hot } = this.#parts.tiers;
    const { tickets } = this.#parts;
    const slot = this.#findToUse(key, allowance);
    if (slot === NONE || hot.values[slot] || entries.decodedBytes(slot) < INLINE_BYTES)
      return this.use(key, handover, slot);
    const joined = tickets.find(key, 'inflation') as Flight | undefined;
    const flight = joined ?? tickets.issue(key, new Flight('inflation'));
    const loadMs = entries.loadMs(slot);
    const answer = flight.wait((decoded) => {
      this.#coldHit(loadMs);
      return handover.give(decoded);
    }, signal);
    if (!joined)
      this.#semaphore.run(() => this.#inflate(key, flight, handover.isLoan)).catch((error) => flight.fail(error));
    return answer;
  }

  /** A use of a part of an image, which promotes nothing. If it throws, it was no use. */
  crop(key: K, box: Box): Crop | undefined {
    const { codec, cold, expiry } = this.#parts.tiers;
    const { tiers, placement } = this.#parts;
    const slot = this.#find(key, 0);
    const hot = this.#hot(key, slot);
    const crop = hot ? codec.cropValue(hot.value, box) : slot === NONE ? undefined : this.#cropCold(slot, box);
    if (!crop) return undefined;
    if (slot !== NONE) expiry.renew(slot);
    if (hot) this.#hit(slot, hot);
    else {
      this.#coldHit(tiers.entries.loadMs(slot));
      placement.useCold(key, slot);
      // The checkpoints would push out an entry that only just fits.
      if (!tiers.couldHold(key, cold.bytesAloneOf(slot))) cold.dropCheckpoints(slot);
    }
    return crop;
  }

  /** The slot of a key whose entry can be read, or `NONE`. A hot value that has lost a buffer gives way to its blob. */
  #find(key: K, allowance: number): number {
    const { expiry, hot, cold } = this.#parts.tiers;
    const { placement } = this.#parts;
    const slot = expiry.find(key, allowance);
    if (hot.values[slot]?.isIntact !== false) return slot;
    if (cold.has(slot)) placement.demote(slot);
    else
      placement.drop(slot, new Error('a buffer of the value has been transferred or shrunk, so the entry is dropped'));
    return cold.has(slot) ? slot : NONE;
  }

  #findToUse(key: K, allowance: number): number {
    const slot = this.#find(key, allowance);
    if (slot !== NONE) this.#parts.tiers.expiry.renew(slot);
    return slot;
  }

  #hot(key: K, slot: number): Decoded | undefined {
    return slot === NONE ? this.waiting(key)?.decoded : this.#parts.tiers.hot.values[slot];
  }

  #hit(slot: number, hot: Decoded): void {
    const { tiers, placement } = this.#parts;
    tiers.hot.hits++;
    tiers.hot.savedMicros += hot.loadMicros;
    hot.reads++;
    if (slot !== NONE) placement.touch(slot);
  }

  #coldHit(loadMs: number): void {
    this.#parts.placement.counts.coldHits++;
    this.#parts.tiers.hot.savedMicros += Math.round(1000 * loadMs);
  }

  /** If the blob cannot be read, the entry is dropped. */
  #cropCold(slot: number, box: Box): Crop | undefined {
    const { codec, cold } = this.#parts.tiers;
    let value: unknown;
    try {
      const crop = cold.crop(slot, box);
      if (crop) return crop;
      // Not from the pool, since a value that is no image must leave all as it was.
      value = cold.decode(slot, (length) => new Uint8Array(length)).value;
    } catch (error) {
      if (error instanceof OutsideImage) throw error;
      this.#parts.placement.drop(slot, error);
      return undefined;
    }
    return codec.cropValue(value, box);
  }

  /** Decodes a cold entry's blob into a value that the caller holds. If that fails, the entry is dropped. */
  #decode(slot: number, isLoan: boolean): Decoded | undefined {
    const { tiers, codec, placement } = this.#parts;
    try {
      return slot === NONE ? undefined : codec.decode(slot, tiers.pool.allocator(isLoan));
    } catch (error) {
      placement.drop(slot, error);
      return undefined;
    }
  }

  /** Any removal of the key supersedes the flight, so until then its entry is there with the same value. */
  async #inflate(key: K, flight: Flight, isLoan: boolean): Promise<void> {
    const { entries, hot, pool } = this.#parts.tiers;
    const { codec, admission, placement, room } = this.#parts;
    const find = (): number => (flight.isSuperseded ? NONE : entries.find(key));
    // A synchronous read may promote the entry at any time, and its blob may then go.
    const isCold = (): boolean => find() !== NONE && !hot.values[find()];
    let decoded: Decoded | undefined;
    try {
      if (isCold()) room.expect(0, entries.decodedBytes(find()));
      if (isCold()) decoded = await codec.decodeAsync(find(), pool.allocator(isLoan));
    } catch (error) {
      room.change('background', () =>
        find() === NONE ? this.#events.failed(error, key) : placement.drop(find(), error),
      );
      return flight.answer(undefined);
    }
    while (decoded && isCold()) {
      const isCharged = isLoan || admission.promotes(key, find(), decoded);
      const wait = room.prepare({
        bytes: isCharged ? hot.charge(key, decoded.bytes) : 0,
        trialBytes: 0,
        loss: 'skips',
      });
      if (!wait) break;
      await wait;
    }
    room.change('background', () => {
      const promoted = hot.values[find()];
      if (promoted) placement.touch(find());
      else if (decoded && isCold()) placement.useCold(key, find(), decoded);
      flight.answer(promoted?.isIntact ? promoted : decoded);
      if (decoded) hot.letGo(decoded);
    });
  }
}

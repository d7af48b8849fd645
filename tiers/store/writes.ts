import { type Blob, INLINE_BYTES } from '../codec/codec.js';
import { type Encoded, isLong } from '../cold/cold.js';
import type { Decoded } from '../hot/decoded.js';
import { NONE } from '../table/columns.js';
import { NO_TAGS } from '../table/tags.js';
import { freeSlices, type Slice } from '../values/strings.js';
import { ALL_WORK, type Ticket } from '../work/tickets.js';
import type { Place } from './admission.js';
import type { Parts } from './parts.js';
import type { Arrival } from './placement.js';
import type { Exchange } from './usage.js';

/** A blob of up to this size is copied into the pages at once. */
const INLINE_COPY_BYTES = 1024 * 1024;

/** What comes with a value: the blob that it was inflated from, or the parts that were cut from larger strings. */
interface Origin {
  blob?: Blob;
  slices?: Slice[];
}

/** A value on its way into the tiers. Whoever has one must `end` it. */
export class Write<K> implements Arrival<K> {
  readonly key: K;
  readonly decoded: Decoded;
  expiresAt: number;
  missMs: number | undefined;
  loadMs = 0;
  tags = NO_TAGS;
  exchange: Exchange = 'none';
  hasOwnTtl = false;
  /** Whether it will go out on a lease, which is charged in either tier. */
  isLoan = false;
  /** Whether the value only goes to its callers. Its commit then removes the key's older one, and stores nothing. */
  isUncached = false;
  readonly #parts: Parts<K>;
  /** A blob that is complete in itself: the one that the value came in, which is not ours, and the one made here. */
  #given: Blob | undefined;
  #made: Encoded | undefined;
  readonly #slices: Slice[];
  /** Whether the cache now owns the value. If it does not, the buffers stay the caller's despite `transfer`. */
  #isTakenOver = false;
  #place: Place | undefined;

  constructor(parts: Parts<K>, key: K, decoded: Decoded, expiresAt: number, { blob, slices = [] }: Origin) {
    this.#parts = parts;
    this.key = key;
    this.decoded = decoded;
    this.expiresAt = expiresAt;
    this.#given = blob;
    this.#slices = slices;
    parts.tiers.memory.notePassed(parts.tiers.hot.charge(key, decoded.decodedBytes), decoded.isMostlyHeap);
  }

  /** The tier is chosen at the first call. After that it changes only to cold, if the value no longer fits hot. */
  get place(): Place {
    const { tiers, admission } = this.#parts;
    this.#place ??= admission.placeOf(this.key, this.decoded, this.missMs !== undefined);
    return tiers.couldHold(this.key, 0, this.decoded.bytes) ? this.#place : 'cold';
  }

  /** Whether compressing or copying the value would block for long, so that it should go through `prepare` first. */
  isSlow(isShared: boolean): boolean {
    if (this.#made || this.isUncached) return false;
    if (this.#given) return this.#given.bytes.length > INLINE_COPY_BYTES;
    return this.decoded.decodedBytes >= INLINE_BYTES && (isShared || this.place === 'cold');
  }

  /** Starts to make room for the write. If it should wait for that, the result resolves when it is time to ask again. */
  makeRoom(): Promise<void> | undefined {
    if (this.isUncached) return undefined;
    const { tiers, room } = this.#parts;
    const { entries, hot, cold } = tiers;
    const blob = this.#made ?? this.#given;
    const blobBytes = blob ? cold.bytesAlone(blob) : 0;
    const bytes = blobBytes + (this.place !== 'cold' || this.isLoan ? hot.growth(this.key, this.decoded) : 0);
    // A write that is refused costs no other entry its place.
    const needed = [bytes, blobBytes].find((size) => tiers.couldHold(this.key, size)) ?? 0;
    const old = entries.find(this.key);
    const trialBytes = this.place === 'hot' ? 0 : needed;
    return room.prepare({ bytes: needed - tiers.bytesOf(old), trialBytes, loss: old === NONE ? 'skips' : 'none' });
  }

  /** Gets the value's blob into the pages, in steps. */
  async prepare(): Promise<void> {
    const { tiers, codec } = this.#parts;
    this.#made = await (this.#given ? tiers.cold.copyAsync(this.#given) : codec.encodeAsync(this.decoded));
  }

  /**
   * Makes the blob that `commit` will need, if it has not been made. For a write that `isShared`, it returns one that is
   * complete in itself, and the caller's to keep.
   */
  compress(isShared: boolean): Uint8Array | undefined {
    const { tiers, codec } = this.#parts;
    let portable: Uint8Array | undefined;
    if (isShared) {
      this.exchange = 'sent';
      this.#made ??= codec.encode(this.decoded, true);
      portable = tiers.cold.whole(this.#made).bytes;
    }
    const blob = this.#made ?? this.#given;
    // A short blob is better made with the dictionary, when it is needed.
    if (!blob || !isLong(blob)) {
      this.#given = undefined;
      this.#made = this.place !== 'cold' ? undefined : codec.encode(this.decoded, false);
    }
    return portable;
  }

  /** For a value that has been committed without its blob: makes that in steps, and gives a copy. */
  async compressCommitted(): Promise<Uint8Array> {
    const { tiers, placement, room } = this.#parts;
    if (!this.#made) await this.prepare();
    const made = this.#made as Encoded;
    const { bytes } = tiers.cold.whole(made);
    room.change('background', () => placement.offerBlob(this.key, this.decoded, made));
    return bytes;
  }

  /** Stores the value, unless its `ticket` is superseded or it does not fit. Call it within a change, after `compress`. */
  commit(ticket: Ticket | undefined): 'kept' | 'refused' | 'superseded' {
    const { tiers, tickets, placement } = this.#parts;
    this.#isTakenOver = ticket?.isSuperseded === true;
    if (this.#isTakenOver) return 'superseded';
    tickets.supersede(this.key, ALL_WORK, ticket);
    ticket?.retire();
    if (this.isUncached) {
      const slot = tiers.entries.find(this.key);
      if (slot !== NONE) placement.remove(slot, 'replaced');
      return 'refused';
    }
    this.#isTakenOver = placement.write(this, this.#made ?? this.#given);
    if (this.decoded.place !== 'none') freeSlices(this.#slices);
    return this.#isTakenOver ? 'kept' : 'refused';
  }

  /** Lets go of the value and of its blob. */
  end(): void {
    const { tiers, room } = this.#parts;
    room.change('background', () => {
      if (this.#made) tiers.cold.discard(this.#made);
      if (!this.#isTakenOver) this.decoded.giveAway();
      tiers.hot.letGo(this.decoded);
    });
  }
}

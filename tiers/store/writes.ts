import { type Blob, INLINE_BYTES } from '../codec/codec.js';
import { type Encoded, isLong } from '../cold/cold.js';
import type { Decoded } from '../hot/decoded.js';
import { NONE } from '../table/columns.js';
import { freeSlices, type Slice } from '../values/strings.js';
import type { Placement } from './placement.js';
import { makeRoom } from './room.js';
import { ALL_WORK, type Ticket, type Tickets } from './tickets.js';

/** A blob of up to this size is copied into the pages at once. */
const INLINE_COPY_BYTES = 1024 * 1024;

/** What comes with a value: the blob that it was inflated from, or the parts that were cut from larger strings. */
interface Origin {
  blob?: Blob;
  slices?: Slice[];
}

/** A value on its way into the tiers. Whoever has one must `end` it. */
export class Write<K> {
  readonly key: K;
  readonly decoded: Decoded;
  readonly expiresAt: number;
  /** How long its loader took, if it had one. */
  loadMs: number | undefined;
  /** Whether it will go out on a lease, which is charged in either tier. */
  isLoan = false;
  /** Whether the value only goes to its callers. Its commit then removes the key's older one, and stores nothing. */
  isPassing = false;
  readonly #placement: Placement<K>;
  readonly #tickets: Tickets<K>;
  /** A blob that is complete in itself: the one that the value came in, which is not ours, and the one made here. */
  #given: Blob | undefined;
  #made: Encoded | undefined;
  readonly #slices: Slice[];
  /** Unless it is taken over, a value stays whole for its caller, despite `transfer`. */
  #isTakenOver = false;

  constructor(
    placement: Placement<K>,
    tickets: Tickets<K>,
    key: K,
    decoded: Decoded,
    expiresAt: number,
    { blob, slices = [] }: Origin,
  ) {
    this.#placement = placement;
    this.#tickets = tickets;
    this.key = key;
    this.decoded = decoded;
    this.expiresAt = expiresAt;
    this.#given = blob;
    this.#slices = slices;
  }

  /** Whether `commit`, or for a write that `isShared` the making of its blob, would take long without `prepare`. */
  isSlow(isShared: boolean): boolean {
    if (this.#made || this.isPassing) return false;
    if (this.#given) return this.#given.bytes.length > INLINE_COPY_BYTES;
    return this.decoded.decodedBytes >= INLINE_BYTES && (isShared || !this.#willBeHot);
  }

  /** Starts to make room for the write. If it should wait for that, the result resolves when it is time to ask again. */
  makeRoom(): Promise<void> | undefined {
    if (this.isPassing) return undefined;
    const placement = this.#placement;
    const { hot, cold, budget } = placement;
    const blob = this.#made ?? this.#given;
    const blobBytes = blob ? cold.bytesAlone(blob) : 0;
    const bytes = blobBytes + (this.#willBeHot || this.isLoan ? hot.charge(this.key, this.decoded.bytes) : 0);
    const needed = [bytes, blobBytes].find((size) => budget.fits(this.key, size)) ?? 0;
    return makeRoom(placement, needed - (hot.values[placement.find(this.key)]?.bytes ?? 0));
  }

  /** Gets the value's blob into the pages, in steps. */
  async prepare(): Promise<void> {
    const placement = this.#placement;
    const { budget, cold } = placement;
    const { bytes } = this.decoded;
    // Up to a share only: making room for all of a huge value would empty the cache to keep a far smaller blob.
    // And not at all if it might be refused, since a refusal evicts nothing.
    // Nor under 'auto', where the hot tier leaves no room unused, and the charge would evict rather than demote.
    const charge =
      !placement.auto && budget.fits(this.key, 2 * bytes) ? Math.min(bytes, Math.floor(budget.queueBytes)) : 0;
    try {
      placement.change('background', () => {
        budget.stagedBytes += charge;
      });
      this.#made = await (this.#given ? cold.copyAsync(this.#given) : cold.encodeAsync(this.decoded));
    } finally {
      budget.stagedBytes -= charge;
    }
  }

  /**
   * Makes the blob that `commit` will need, if it has not been made. For a write that `isShared`, it returns one that is
   * complete in itself, and the caller's to keep.
   */
  compress(isShared: boolean): Uint8Array | undefined {
    const { cold } = this.#placement;
    let portable: Uint8Array | undefined;
    if (isShared) {
      this.#made ??= cold.encode(this.decoded, true);
      portable = cold.whole(this.#made).bytes;
    }
    const blob = this.#made ?? this.#given;
    // A short blob is better made with the dictionary, when it is needed.
    if (!blob || !isLong(blob)) {
      this.#given = undefined;
      this.#made = this.#willBeHot ? undefined : cold.encode(this.decoded, false);
    }
    return portable;
  }

  /** Stores the value, unless its `ticket` is superseded or it does not fit. Call `compress` first. */
  commit(ticket: Ticket | undefined): 'kept' | 'refused' | 'superseded' {
    const placement = this.#placement;
    this.#isTakenOver = ticket?.isSuperseded === true;
    if (this.#isTakenOver) return 'superseded';
    return placement.change('inline', () => {
      this.#tickets.supersede(this.key, ALL_WORK, ticket);
      ticket?.retire();
      if (this.isPassing) {
        const slot = placement.find(this.key);
        if (slot !== NONE) placement.remove(slot, 'replaced');
        return 'refused';
      }
      // However quickly objects load, a plain LRU of them would take several budgets of memory.
      placement.auto?.share.noteWrite(this.decoded.decodedBytes, this.decoded.isMostlyHeap ? undefined : this.loadMs);
      this.#isTakenOver = placement.write(this.key, this.decoded, this.#made ?? this.#given, this.expiresAt);
      if (this.decoded.place === 'hot') freeSlices(this.#slices);
      return this.#isTakenOver ? 'kept' : 'refused';
    });
  }

  /** Lets go of the value and of its blob. */
  end(): void {
    const placement = this.#placement;
    placement.change('background', () => {
      if (this.#made) placement.cold.discard(this.#made);
      if (!this.#isTakenOver) this.decoded.giveAway();
      this.decoded.letGo(placement.pool);
    });
  }

  get #willBeHot(): boolean {
    return this.#placement.admits(this.key, this.decoded);
  }
}

// Which entries have which tags. Each tag of each entry is a pair: a row in one typed array, which is in the list of
// its tag and in a hash chain by its entry's slot. So the table of entries needs no column for them.
import type { Discard } from '../memory/detach.js';
import { NONE, resized, type SlotOwner } from './columns.js';
import { Entries } from './entries.js';
import { mix } from './hash.js';

// The fields of a row. A pair is known by where its row starts. Each row also lends a bucket to the hash table.
const ENTRY = 0;
const TAG = 1;
const BEFORE = 2;
const AFTER = 3;
const CHAIN = 4;
const BUCKET = 5;
const FIELDS = 6;
const PAIR_BYTES = 4 * FIELDS;
/** Unused rows up to this many belong to the cache's fixed overhead. */
const BASE_CAPACITY = 32;

export const NO_TAGS: readonly string[] = [];

export class Tags implements SlotOwner {
  readonly slotBytes = 0;
  /** The number of pairs. */
  size = 0;
  #capacity = 0;
  #rows = new Int32Array(FIELDS);
  /** Unused rows, chained. */
  #free = NONE;
  /** The tags that are in use, and the first pair of each. */
  readonly #names: Entries<string>;
  #firsts = new Int32Array(1);
  readonly #discard: Discard;

  constructor(discard: Discard) {
    this.#discard = discard;
    this.#names = new Entries(discard);
    this.#names.attach({
      slotBytes: this.#firsts.BYTES_PER_ELEMENT,
      resize: (capacity) => {
        this.#firsts = resized(this.#firsts, capacity, discard);
      },
      move: (from, to) => {
        for (const pair of this.#pairsWith(from)) this.#rows[pair + TAG] = to;
        [this.#firsts[to], this.#firsts[from]] = [this.#firsts[from], NONE];
      },
    });
  }

  get bytes(): number {
    if (this.#capacity === 0) return 0;
    return this.#names.bytes + (this.#capacity > BASE_CAPACITY ? this.#capacity : this.size) * PAIR_BYTES;
  }

  /** What it may have to allocate in one go. */
  get copyBytes(): number {
    return this.#capacity * PAIR_BYTES + this.#names.copyBytes;
  }

  /** What these tags would take if no other entry had them. */
  bytesAlone(tags: readonly string[]): number {
    let bytes = 0;
    for (const tag of tags) bytes += 2 * PAIR_BYTES + this.#names.rowBytes(tag, true);
    return bytes;
  }

  of(slot: number): readonly string[] {
    if (this.size === 0) return NO_TAGS;
    const [rows, tags] = [this.#rows, [] as string[]];
    for (let pair = rows[this.#bucketOf(slot)]; pair !== NONE; pair = rows[pair + CHAIN])
      if (rows[pair + ENTRY] === slot) tags.push(this.#names.keyAt(rows[pair + TAG]));
    return tags;
  }

  slotsWith(tag: string): number[] {
    return this.#pairsWith(this.#names.find(tag)).map((pair) => this.#rows[pair + ENTRY]);
  }

  /** For an entry that has none. The tags must all differ. */
  add(slot: number, tags: readonly string[]): void {
    if (this.size + tags.length > this.#capacity) this.#rebuild(this.size + tags.length);
    for (const tag of tags) {
      this.#link(slot, this.#names.find(tag) || this.#names.add(tag, false));
      this.size++;
    }
  }

  remove(slot: number): void {
    if (this.size === 0) return;
    const [rows, names] = [this.#rows, this.#names];
    for (const pair of this.#unchain(slot)) {
      const [tag, before, after] = [rows[pair + TAG], rows[pair + BEFORE], rows[pair + AFTER]];
      if (before === NONE) this.#firsts[tag] = after;
      else rows[before + AFTER] = after;
      rows[after + BEFORE] = before;
      if (this.#firsts[tag] === NONE) names.remove(tag);
      rows[pair + ENTRY] = NONE;
      rows[pair + CHAIN] = this.#free;
      this.#free = pair;
      this.size--;
    }
    try {
      if (this.#capacity > Math.max(BASE_CAPACITY, 1.75 * this.size)) this.#rebuild(this.size);
      if (!names.isSparse) return;
      names.compact();
      names.shrink();
    } catch {
      // With no memory for smaller tables, the larger ones serve.
    }
  }

  resize(): void {}

  move(from: number, to: number): void {
    if (this.size > 0) for (const pair of this.#unchain(from)) this.#chain(pair, to);
  }

  #bucketOf(slot: number): number {
    return FIELDS * (1 + ((mix(slot) >>> 0) % this.#capacity)) + BUCKET;
  }

  #pairsWith(tag: number): number[] {
    const pairs: number[] = [];
    for (let pair = this.#firsts[tag]; pair !== NONE; pair = this.#rows[pair + AFTER]) pairs.push(pair);
    return pairs;
  }

  #chain(pair: number, slot: number): void {
    const [rows, bucket] = [this.#rows, this.#bucketOf(slot)];
    rows[pair + ENTRY] = slot;
    rows[pair + CHAIN] = rows[bucket];
    rows[bucket] = pair;
  }

  #unchain(slot: number): number[] {
    const [rows, pairs] = [this.#rows, [] as number[]];
    for (let link = this.#bucketOf(slot); rows[link] !== NONE; ) {
      const pair = rows[link];
      if (rows[pair + ENTRY] !== slot) link = pair + CHAIN;
      else {
        rows[link] = rows[pair + CHAIN];
        pairs.push(pair);
      }
    }
    return pairs;
  }

  #link(slot: number, tag: number): void {
    const [rows, pair, first] = [this.#rows, this.#free, this.#firsts[tag]];
    this.#free = rows[pair + CHAIN];
    this.#chain(pair, slot);
    rows[pair + TAG] = tag;
    rows[pair + BEFORE] = NONE;
    rows[pair + AFTER] = first;
    rows[first + BEFORE] = pair;
    this.#firsts[tag] = pair;
  }

  /** Moves the pairs to a table with room for `size`, and a quarter more. */
  #rebuild(size: number): void {
    const [old, capacity] = [this.#rows, Math.max(BASE_CAPACITY, size + (size >> 2))];
    const rows = new Int32Array(FIELDS * (capacity + 1));
    for (let pair = FIELDS; pair < FIELDS * capacity; pair += FIELDS) rows[pair + CHAIN] = pair + FIELDS;
    [this.#rows, this.#capacity, this.#free] = [rows, capacity, FIELDS];
    this.#firsts.fill(NONE);
    for (let pair = FIELDS; pair < old.length; pair += FIELDS)
      if (old[pair + ENTRY] !== NONE) this.#link(old[pair + ENTRY], old[pair + TAG]);
    this.#discard(old.buffer);
  }
}

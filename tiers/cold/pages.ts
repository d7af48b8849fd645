import { platform } from '#platform';
import { readUint32, writeUint32 } from '../codec/format/bytes.js';
import { Shelf } from '../shelves/shelf.js';
import { NONE } from '../table/columns.js';

/** Each block starts with a link to the one before it (or to its slot, for the first) and to the one after. */
const BACK = 0;
const NEXT = 4;
const LINKS = 8;

/** A blob is cut greedily into these, largest first. What is left takes one block, rounded up to `STEP`. */
const WHOLE = [16384, 2048, 256];
const STEP = 16;
const SIZES = [...WHOLE, ...Array.from({ length: 15 }, (_, i) => 240 - i * STEP)];

// A link is a block's number and its shelf. These two "shelves" stand for a slot, and for the end of a blob.
const SHELF_BITS = 5;
const SLOT = 30;
const END = 31;
const MAX_NUMBER = 2 ** (32 - SHELF_BITS) - 1;

export const BLOCK_BYTES: number = WHOLE[0];

/** A place in a blob that is being written or read. The pages keep it right when blocks move. */
export interface Cursor {
  first: number;
  block: number;
  /** Bytes of `block` that have been read. */
  offset: number;
}

function linkTo(shelf: number, number: number): number {
  return ((number << SHELF_BITS) | shelf) >>> 0;
}

/** The shelf for the next block of a blob with `left` bytes to go. */
function shelfFor(left: number): number {
  if (left > 240) return left >= WHOLE[0] ? 0 : left >= WHOLE[1] ? 1 : 2;
  return SIZES.length - Math.ceil(left / STEP);
}

/** Calls `visit` with each shelf that a blob uses, and its number of blocks there. */
function cut(length: number, visit: (shelf: number, blocks: number) => void): void {
  for (let left = length; left > 0; ) {
    const shelf = shelfFor(left);
    const blocks =
      shelf === 2 ? Math.floor((left + STEP - 1) / SIZES[2]) : Math.max(1, Math.floor(left / SIZES[shelf]));
    visit(shelf, blocks);
    left -= blocks * SIZES[shelf];
  }
}

/**
 * Keeps blobs as chains of blocks. Freeing a block moves its shelf's last block into the gap, so shelves are
 * always dense: however sizes shift, no space is stranded and empty pages can be given back.
 */
export class Pages {
  bytes = 0;
  readonly #shelves: Shelf[];
  readonly #firstMoved: (slot: number, first: number) => void;
  readonly #cursors = new Set<Cursor>();

  /** `firstMoved` hears when the first block of a slot's blob has a new address. */
  constructor(firstMoved: (slot: number, first: number) => void) {
    this.#shelves = SIZES.map((size) => new Shelf(size + LINKS));
    this.#firstMoved = firstMoved;
  }

  /** The bytes of a blob's own blocks. */
  blockBytes(length: number): number {
    let bytes = 0;
    cut(length, (shelf, blocks) => {
      bytes += blocks * this.#shelves[shelf].blockBytes;
    });
    return bytes;
  }

  /** The memory that a blob would need if it were the only one. */
  bytesAlone(length: number): number {
    let bytes = 0;
    cut(length, (shelf, blocks) => {
      bytes += this.#shelves[shelf].bytesFor(blocks);
    });
    return bytes;
  }

  /** Copies a blob in and returns the address of its first block. If allocation fails, nothing is stored. */
  write(blob: Uint8Array, slot: number): number {
    const cursor = { first: END, block: END, offset: 0 };
    this.append(cursor, blob, slot);
    return cursor.first;
  }

  /** Starts a blob that is no entry's yet, or with `first` the reading of one. It lasts until it is closed. */
  open(first: number = END): Cursor {
    const cursor = { first, block: first, offset: 0 };
    this.#cursors.add(cursor);
    return cursor;
  }

  /** Adds to a blob. All but the last piece must be whole blocks of `BLOCK_BYTES`. */
  append(cursor: Cursor, piece: Uint8Array, slot: number = NONE): void {
    cut(piece.length, (number, blocks) => {
      const shelf = this.#shelves[number];
      if (shelf.count + blocks > MAX_NUMBER || slot > MAX_NUMBER) throw new RangeError('the cold tier is at its limit');
      shelf.reserve(blocks);
    });
    for (let at = 0; at < piece.length; ) {
      const number = shelfFor(piece.length - at);
      const shelf = this.#shelves[number];
      const block = shelf.count;
      const address = linkTo(number, block);
      this.#count(shelf, 1, slot === NONE ? 1 : 0);
      shelf.page(block).set(piece.subarray(at, at + SIZES[number]), shelf.offset(block) + LINKS);
      this.#setLink(address, BACK, cursor.first === END ? linkTo(SLOT, slot) : cursor.block);
      this.#setLink(address, NEXT, END);
      if (cursor.first === END) cursor.first = address;
      else this.#setLink(cursor.block, NEXT, address);
      cursor.block = address;
      at += SIZES[number];
    }
  }

  readByte(cursor: Cursor): number {
    this.#leaveSpentBlock(cursor);
    const shelf = this.#shelves[cursor.block & END];
    const block = cursor.block >>> SHELF_BITS;
    return shelf.page(block)[shelf.offset(block) + LINKS + cursor.offset++];
  }

  /** Fills `target` with the bytes at the cursor, and moves it on. */
  read(cursor: Cursor, target: Uint8Array): void {
    for (let at = 0; at < target.length; ) {
      this.#leaveSpentBlock(cursor);
      const shelf = this.#shelves[cursor.block & END];
      const block = cursor.block >>> SHELF_BITS;
      const start = shelf.offset(block) + LINKS + cursor.offset;
      const size = Math.min(shelf.blockBytes - LINKS - cursor.offset, target.length - at);
      target.set(shelf.page(block).subarray(start, start + size), at);
      cursor.offset += size;
      at += size;
    }
  }

  skip(cursor: Cursor, length: number): void {
    cursor.offset += length;
    while (cursor.offset > SIZES[cursor.block & END]) this.#leaveSpentBlock(cursor);
  }

  /** A copy of a whole blob, in a temporary. */
  copy(first: number, length: number): Uint8Array {
    const blob = platform.temporary(length);
    this.read({ first, block: first, offset: 0 }, blob);
    return blob;
  }

  /** Frees the blob too, if it is no entry's and nobody else is reading it. */
  close(cursor: Cursor): void {
    const { first } = cursor;
    if (this.#cursors.delete(cursor) && first !== END && this.#isUnowned(first)) this.free(first);
  }

  /** Names the slot that `firstMoved` is called with. `NONE` makes the blob unowned. */
  setSlot(first: number, slot: number): void {
    if (slot > MAX_NUMBER) throw new RangeError('the cold tier is at its limit');
    const change = Number(slot === NONE) - Number(this.#isUnowned(first));
    this.#setLink(first, BACK, linkTo(SLOT, slot));
    if (change === 0) return;
    const addresses = this.#addresses(first);
    for (const address of addresses) this.#count(this.#shelves[address & END], 0, change);
    if (slot !== NONE) this.#setSpare(Math.min(addresses.length, this.#shelves[0].count >> 7));
  }

  /** Frees a blob: now, or when its last reader has closed it. */
  free(first: number): void {
    for (const cursor of this.#cursors) {
      if (cursor.first !== first) continue;
      this.setSlot(first, NONE);
      return;
    }
    const unowned = this.#isUnowned(first) ? -1 : 0;
    // Highest first, so that a block that moves is never one of these.
    for (const address of this.#addresses(first).sort((a, b) => b - a)) {
      const shelf = this.#shelves[address & END];
      this.#count(shelf, -1, unowned);
      if (shelf.count !== address >>> SHELF_BITS) this.#relocate(linkTo(address & END, shelf.count), address);
      shelf.trim();
    }
  }

  dropSpare(): void {
    this.#setSpare(0);
    for (const shelf of this.#shelves) shelf.trim();
  }

  #leaveSpentBlock(cursor: Cursor): void {
    if (cursor.offset < SIZES[cursor.block & END]) return;
    cursor.offset -= SIZES[cursor.block & END];
    cursor.block = this.#link(cursor.block, NEXT);
  }

  #setSpare(blocks: number): void {
    const [largest] = this.#shelves;
    this.bytes -= largest.bytes;
    largest.spare = blocks;
    this.bytes += largest.bytes;
    largest.trim();
  }

  #isUnowned(first: number): boolean {
    return this.#link(first, BACK) === linkTo(SLOT, NONE);
  }

  #addresses(first: number): number[] {
    const addresses: number[] = [];
    for (let address = first; address !== END; address = this.#link(address, NEXT)) addresses.push(address);
    return addresses;
  }

  #count(shelf: Shelf, blocks: number, unowned: number): void {
    this.bytes -= shelf.bytes;
    shelf.count += blocks;
    shelf.unowned += unowned;
    this.bytes += shelf.bytes;
  }

  #relocate(old: number, address: number): void {
    const shelf = this.#shelves[address & END];
    const [from, to] = [old >>> SHELF_BITS, address >>> SHELF_BITS];
    const start = shelf.offset(from);
    shelf.page(to).set(shelf.page(from).subarray(start, start + shelf.blockBytes), shelf.offset(to));
    for (const cursor of this.#cursors) {
      if (cursor.first === old) cursor.first = address;
      if (cursor.block === old) cursor.block = address;
    }
    const back = this.#link(address, BACK);
    const next = this.#link(address, NEXT);
    if ((back & END) !== SLOT) this.#setLink(back, NEXT, address);
    else if (!this.#isUnowned(address)) this.#firstMoved(back >>> SHELF_BITS, address);
    if (next !== END) this.#setLink(next, BACK, address);
  }

  #link(address: number, which: number): number {
    const shelf = this.#shelves[address & END];
    const block = address >>> SHELF_BITS;
    return readUint32(shelf.page(block), shelf.offset(block) + which);
  }

  #setLink(address: number, which: number, link: number): void {
    const shelf = this.#shelves[address & END];
    const block = address >>> SHELF_BITS;
    writeUint32(shelf.page(block), shelf.offset(block) + which, link);
  }
}

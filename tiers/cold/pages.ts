import { readUint32, writeUint32 } from '../codec/bytes.js';
import { type Discard, temporary } from '../temporaries.js';
import { Shelf } from './shelf.js';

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
  readonly #shelves = SIZES.map((size) => new Shelf(size + LINKS));
  readonly #discard: Discard;
  readonly #firstMoved: (slot: number, first: number) => void;
  /** Empty blocks of the largest size that are kept for the next blob. */
  #spare = 0;

  /** `firstMoved` hears when the first block of a slot's blob has a new address. */
  constructor(discard: Discard, firstMoved: (slot: number, first: number) => void) {
    this.#discard = discard;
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
    cut(blob.length, (number, blocks) => {
      const shelf = this.#shelves[number];
      if (shelf.count + blocks > MAX_NUMBER || slot > MAX_NUMBER) throw new RangeError('the cold tier is at its limit');
      this.#account(shelf, () => shelf.reserve(blocks));
    });
    this.#spare = Math.min(Math.floor(blob.length / SIZES[0]), this.#shelves[0].count >> 7);

    let first = END;
    let back = linkTo(SLOT, slot);
    for (let at = 0; at < blob.length; ) {
      const number = shelfFor(blob.length - at);
      const shelf = this.#shelves[number];
      const block = shelf.count++;
      const address = linkTo(number, block);
      shelf.page(block).set(blob.subarray(at, at + SIZES[number]), shelf.offset(block) + LINKS);
      this.#setLink(address, BACK, back);
      this.#setLink(address, NEXT, END);
      if (at === 0) first = address;
      else this.#setLink(back, NEXT, address);
      back = address;
      at += SIZES[number];
    }
    return first;
  }

  /** Copies a blob out, into a temporary. */
  read(first: number, length: number): Uint8Array {
    const blob = temporary(length);
    for (let at = 0, address = first; at < length; address = this.#link(address, NEXT)) {
      const shelf = this.#shelves[address & END];
      const block = address >>> SHELF_BITS;
      const start = shelf.offset(block) + LINKS;
      const size = Math.min(shelf.blockBytes - LINKS, length - at);
      blob.set(shelf.page(block).subarray(start, start + size), at);
      at += size;
    }
    return blob;
  }

  /** Names the slot that `firstMoved` is called with. */
  setSlot(first: number, slot: number): void {
    this.#setLink(first, BACK, linkTo(SLOT, slot));
  }

  free(first: number): void {
    const addresses: number[] = [];
    for (let address = first; address !== END; address = this.#link(address, NEXT)) addresses.push(address);
    // Highest first, so that a block that moves is never one of these.
    for (const address of addresses.sort((a, b) => b - a)) {
      const number = address & END;
      const shelf = this.#shelves[number];
      const last = --shelf.count;
      if (last !== address >>> SHELF_BITS) this.#relocate(shelf, last, address);
      this.#trim(number);
    }
  }

  /** Keeps empty blocks for a blob of this length, and writes to them so that the system maps them now. */
  prefault(length: number): void {
    const [shelf] = this.#shelves;
    const blocks = Math.floor(length / SIZES[0]);
    this.#account(shelf, () => shelf.reserve(blocks));
    this.#spare = blocks;
    for (let block = shelf.count; block < shelf.count + blocks; block++) {
      for (let at = 0; at < shelf.blockBytes; at += 4096) shelf.page(block)[shelf.offset(block) + at] = 0;
    }
  }

  dropSpare(): void {
    this.#spare = 0;
    for (let number = 0; number < SIZES.length; number++) this.#trim(number);
  }

  #trim(number: number): void {
    const shelf = this.#shelves[number];
    this.#account(shelf, () => shelf.trim(number === 0 && shelf.count > 0 ? this.#spare : 0, this.#discard));
  }

  #account(shelf: Shelf, change: () => void): void {
    this.bytes -= shelf.bytes;
    try {
      change();
    } finally {
      this.bytes += shelf.bytes;
    }
  }

  #relocate(shelf: Shelf, from: number, address: number): void {
    const start = shelf.offset(from);
    const to = address >>> SHELF_BITS;
    shelf.page(to).set(shelf.page(from).subarray(start, start + shelf.blockBytes), shelf.offset(to));
    const back = this.#link(address, BACK);
    const next = this.#link(address, NEXT);
    if ((back & END) === SLOT) this.#firstMoved(back >>> SHELF_BITS, address);
    else this.#setLink(back, NEXT, address);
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

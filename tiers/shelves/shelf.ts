import { pageSource } from '../memory/page-source.js';
import { BUFFER_BYTES, VIEW_BYTES } from '../values/heap.js';

const MIN_PAGE_BYTES = 512;
/** Pages grow to whichever is more. Few large pages split the allocator's free space less than many small ones. */
const MAX_PAGE_BYTES = 256 * 1024;
const MAX_PAGE_BLOCKS = 128;
const PAGE_OVERHEAD = BUFFER_BYTES + VIEW_BYTES;

function shiftFor(pageBytes: number, blockBytes: number): number {
  return Math.max(0, Math.floor(Math.log2(pageBytes / blockBytes)));
}

/** Blocks of one size, numbered from 0 with no gaps, in pages off the JavaScript heap. */
export class Shelf {
  readonly blockBytes: number;
  /** Blocks in use. */
  count = 0;
  /** Of those, the ones whose blob is no entry's: it is still being written, or only still being read. */
  unowned = 0;
  /** Empty blocks that may be kept for the next blob. */
  spare = 0;
  readonly #pages: Uint8Array[] = [];
  /** Blocks that the pages have room for. */
  #capacity = 0;
  /** Pages double in size after every 2^octaveBits of them, which bounds the share that a last page wastes. */
  readonly #octaveBits: number;
  readonly #minShift: number;
  readonly #maxShift: number;

  constructor(blockBytes: number) {
    this.blockBytes = blockBytes;
    // Small blocks get fewer, larger pages, since each page has an overhead.
    this.#octaveBits = blockBytes > 4096 ? 6 : 4;
    this.#minShift = shiftFor(MIN_PAGE_BYTES, blockBytes);
    this.#maxShift = Math.max(shiftFor(MAX_PAGE_BYTES, blockBytes), Math.log2(MAX_PAGE_BLOCKS));
  }

  /** What the entries' blobs need. Unowned blocks are work in progress. */
  get bytes(): number {
    return this.count > this.unowned ? this.bytesFor(this.count - this.unowned + this.spare) : 0;
  }

  /** The memory that `count` blocks need. */
  bytesFor(count: number): number {
    if (count === 0) return 0;
    const shift = this.#shift(count - 1);
    const capacity = (((count - 1) >> shift) + 1) << shift;
    return capacity * this.blockBytes + (this.#pageNumber(count - 1) + 1) * PAGE_OVERHEAD;
  }

  page(block: number): Uint8Array {
    return this.#pages[this.#pageNumber(block)];
  }

  offset(block: number): number {
    return (block & ((1 << this.#shift(block)) - 1)) * this.blockBytes;
  }

  /** Makes room for `more` blocks. */
  reserve(more: number): void {
    while (this.#capacity < this.count + more) {
      const blocks = 1 << this.#shift(this.#capacity);
      this.#pages.push(pageSource.allocate(blocks * this.blockBytes));
      this.#capacity += blocks;
    }
  }

  /** Frees the empty pages that are not spare. */
  trim(): void {
    const spare = this.count > this.unowned ? Math.max(this.spare, this.#slack) : 0;
    while (this.#capacity > 0) {
      const blocks = 1 << this.#shift(this.#capacity - 1);
      if (this.#capacity - blocks < this.count + spare) return;
      pageSource.free(this.#pages.pop() as Uint8Array);
      this.#capacity -= blocks;
    }
  }

  /**
   * Empty blocks that are kept uncharged. As values come and go the count swings, and to map a page again costs more
   * than to compress its contents. To unmap it would not lower the peak, since malloc keeps the room of those values.
   */
  get #slack(): number {
    const { count, blockBytes } = this;
    if (blockBytes <= 4096 || count < 256) return count >> 9;
    return Math.max(count >> 4, Math.min(count >> 2, 256));
  }

  /** The page with this block has 2^shift blocks. */
  #shift(block: number): number {
    return Math.min(this.#maxShift, Math.max(this.#minShift, 31 - Math.clz32(block) - this.#octaveBits));
  }

  #pageNumber(block: number): number {
    const shift = this.#shift(block);
    return ((shift - this.#minShift) << this.#octaveBits) + (block >> shift);
  }
}

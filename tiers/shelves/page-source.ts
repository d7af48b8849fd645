// Where pages come from. malloc seldom gives memory back to the system, since one small block keeps all below it.
// A resizable buffer is mapped by itself, and goes back at once. But what malloc is keeping anyway is used first.
import { platform } from '#platform';
import type { Discard } from '../platform/detach.js';

/** Less is not worth a call into the kernel, which also rounds up. */
const WORTH_MAPPING = 32 * 1024;
/** A hole of this size is more than the values that come and go leave between them. */
const LARGE_HOLE = 8 * 1024 * 1024;
const SAMPLES = 8;
/** In a cache that has mapped this much, so many smaller holes count too. Fewer are those of the values under way. */
const LARGE_CACHE = 128 * 1024 * 1024;
const SMALL_HOLE = 1024 * 1024;
const SMALL_HOLES = 32;

/** Memory that malloc has kept still has its old bytes, and new memory has zeros. */
function wasUsed(probe: Uint8Array): boolean {
  let used = 0;
  for (let at = probe.length - 256; at > 0; at -= probe.length / SAMPLES) {
    if (probe.subarray(at, at + 256).some((byte) => byte !== 0)) used++;
  }
  return used > SAMPLES / 2;
}

export class PageSource {
  readonly #discard: Discard;
  /** What is still to be taken from malloc, and then to be mapped, before the next look for a hole. */
  #unusedBytes = 0;
  #mappingBytes = LARGE_HOLE / 2;
  #holesInARow = 0;
  #mappedBytes = 0;

  constructor(discard: Discard) {
    this.#discard = discard;
  }

  /** The page is not zeroed. */
  allocate(length: number): Uint8Array {
    if (length < WORTH_MAPPING) return new Uint8Array(length);
    if (this.#unusedBytes <= 0 && this.#mappingBytes <= 0) {
      // One hole may be chance. Where they come one after another, there are smaller ones between them too.
      const hasHoles =
        this.#hasHoles(1, LARGE_HOLE) || (this.#mappedBytes >= LARGE_CACHE && this.#hasHoles(SMALL_HOLES, SMALL_HOLE));
      this.#holesInARow = hasHoles ? this.#holesInARow + 1 : 0;
      if (this.#holesInARow > 0) this.#unusedBytes = (LARGE_HOLE / 4) * 4 ** Math.min(2, this.#holesInARow - 1);
      else this.#mappingBytes = LARGE_HOLE / 2;
    }
    if (this.#unusedBytes > 0) {
      this.#unusedBytes -= length;
      return new Uint8Array(platform.ownBytes(length).buffer);
    }
    this.#mappingBytes -= length;
    this.#mappedBytes += length;
    return new Uint8Array(new ArrayBuffer(length, { maxByteLength: length }), 0, length);
  }

  /** For when malloc is meant to give its memory back, and so should be left empty. */
  mapNext(bytes: number): void {
    this.#unusedBytes = 0;
    this.#mappingBytes = bytes;
  }

  free(page: Uint8Array): void {
    const buffer = page.buffer as ArrayBuffer;
    if (buffer.resizable) {
      this.#mappingBytes += page.length;
      this.#mappedBytes -= page.length;
      buffer.resize(0);
    } else {
      if (page.length >= WORTH_MAPPING) this.#unusedBytes += page.length;
      this.#discard(buffer);
    }
  }

  #hasHoles(count: number, length: number): boolean {
    const probes: Uint8Array[] = [];
    let isUsed = true;
    while (isUsed && probes.length < count) {
      probes.push(platform.ownBytes(length));
      isUsed = wasUsed(probes[probes.length - 1]);
    }
    for (const probe of probes) this.#discard(probe.buffer);
    return isUsed;
  }
}

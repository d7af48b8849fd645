// Where pages come from. malloc seldom gives memory back to the system, since one small block keeps all below it.
// A resizable buffer is mapped by itself, and goes back at once. But what malloc is keeping anyway is used first.
import { platform } from '#platform';
import type { Discard } from './detach.js';

/** Less is not worth a call into the kernel, which also rounds up. */
const WORTH_MAPPING = 32 * 1024;
const SAMPLES = 8;
/** Holes up to this much in all are those that the values under way leave and fill again. */
const PASSING_HOLES = 8 * 1024 * 1024;
/** Under a ceiling, so are those up to this share of it. A page in one would lower no reading when it went. */
const PASSING_SHARE = 1 / 8;
/** One look for holes decides about this share of what it has to probe. */
const STEP = 1 / 4;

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
  readonly #passingHoles: number;
  /** What is still to be taken from malloc, and then to be mapped, before the next look for a hole. */
  #unusedBytes = 0;
  #mappingBytes = STEP * PASSING_HOLES;

  constructor(discard: Discard, maxRss: number = 0) {
    this.#discard = discard;
    this.#passingHoles = Math.max(PASSING_HOLES, maxRss * PASSING_SHARE);
  }

  /** The page is not zeroed. */
  allocate(length: number): Uint8Array {
    if (length < WORTH_MAPPING) return new Uint8Array(length);
    if (this.#unusedBytes <= 0 && this.#mappingBytes <= 0) {
      if (this.#hasHoles(length)) this.#unusedBytes = STEP * this.#passingHoles;
      else this.#mappingBytes = STEP * this.#passingHoles;
    }
    if (this.#unusedBytes > 0) {
      this.#unusedBytes -= length;
      return new Uint8Array(platform.ownBytes(length).buffer);
    }
    this.#mappingBytes -= length;
    return new Uint8Array(new ArrayBuffer(length, { maxByteLength: length }), 0, length);
  }

  free(page: Uint8Array): void {
    const buffer = page.buffer as ArrayBuffer;
    if (buffer.resizable) buffer.resize(0);
    else this.#discard(buffer);
  }

  #hasHoles(length: number): boolean {
    const probes: Uint8Array[] = [];
    let holes = 0;
    try {
      // Some holes happen to be zeros.
      while (holes * length < this.#passingHoles && probes.length - holes <= 2 + holes / 2) {
        probes.push(platform.ownBytes(length));
        if (wasUsed(probes[probes.length - 1])) holes++;
      }
    } catch {
      // With no room for a probe there are no more holes.
    }
    for (const probe of probes) this.#discard(probe.buffer);
    return holes * length >= this.#passingHoles;
  }
}

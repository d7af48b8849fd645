import { platform } from '#platform';
import type { Discard } from '../temporaries.js';
import { Turnstile } from '../turnstile.js';
import { DEFLATED, NAMED, STORED, type Strip } from './blob.js';
import { damaged, orDamaged, rethrowAsDamaged } from './bytes.js';
import type { Compressor, Content } from './compressor.js';
import { entropyBytes, repeatShare } from './filters/estimate.js';
import { applyFilter, type Filter, undoFilter, unitOf } from './filters/filter.js';

/** The part of a strip that is looked at to decide how to compress it. */
const PROBE_BYTES = 32 * 1024;
/** Photos, recordings and noise repeat themselves less than this. Drawings and text repeat far more. */
const FEW_REPEATS = 0.2;
const MANY_REPEATS = 0.7;

/** Shared by every cache on this thread, as the thread pool is. */
const threads = new Turnstile(platform.threads);
/** One more strip is filtered and ready, so that a thread that comes free does not wait for that. */
const underWay = new Turnstile(platform.threads + 1);

function middle(strip: Uint8Array, unit: number, bytes: number): Uint8Array {
  const units = strip.length / unit;
  const count = Math.min(units, Math.max(2, Math.floor(bytes / unit)));
  const start = (units - count) >> 1;
  return strip.subarray(start * unit, (start + count) * unit);
}

/** Compresses and restores single strips, inline or on the thread pool. */
export class StripCodec {
  readonly #compressor: Compressor;
  readonly #discard: Discard;

  constructor(compressor: Compressor, discard: Discard) {
    this.#compressor = compressor;
    this.#discard = discard;
  }

  encode(strip: Uint8Array, filter: Filter): Strip {
    const content = this.#classify(strip, filter);
    if (!content) return { method: STORED, filtered: false, payload: strip };
    const input = content === 'residuals' ? applyFilter(strip, filter) : strip;
    return this.#toStrip(strip, content, this.#compressor.compress(input, content));
  }

  encodeAsync(strip: Uint8Array, filter: Filter): Promise<Strip> {
    return underWay.run(async () => {
      const compress = this.#compressor.compressAsync?.bind(this.#compressor);
      if (!compress) return this.encode(strip, filter);
      const content = this.#classify(strip, filter);
      if (!content) return { method: STORED, filtered: false, payload: strip };
      // Copy: the next strip reuses the filter's scratch, and the value's owner could detach the original.
      const input = platform.temporary(strip.length);
      input.set(content === 'residuals' ? applyFilter(strip, filter) : strip);
      const compressed = await threads.run(() => compress(input, content));
      const encoded = this.#toStrip(strip, content, compressed);
      this.#discard(input.buffer);
      return encoded;
    });
  }

  decode(strip: Strip, filter: Filter, target: Uint8Array): void {
    const compressor = this.#readerOf(strip);
    const bytes = compressor ? orDamaged(() => compressor.decompress(strip.payload, target.length)) : strip.payload;
    this.#restore(bytes, strip, filter, target);
  }

  decodeAsync(strip: Strip, filter: Filter, target: Uint8Array): Promise<void> {
    return underWay.run(async () => {
      const compressor = this.#readerOf(strip);
      const decompress = compressor?.decompressAsync?.bind(compressor);
      if (!decompress) return this.decode(strip, filter, target);
      const bytes = await threads.run(() => decompress(strip.payload, target.length)).catch(rethrowAsDamaged);
      this.#restore(bytes, strip, filter, target);
    });
  }

  /** Frees an encoded strip, once it has been copied into its blob. */
  release({ method, payload }: Strip): void {
    if (method !== STORED) this.#discard(payload.buffer);
  }

  /** Whether to compress a strip filtered, as it is, or (undefined) not at all. */
  #classify(strip: Uint8Array, filter: Filter): Content | undefined {
    const probe = middle(strip, unitOf(filter), PROBE_BYTES);
    if (filter.kind === 'none') {
      const noise = entropyBytes(strip, 1) > strip.length * 0.99 && repeatShare(probe, 1) < 0.02;
      return noise ? undefined : 'general';
    }
    const repeats = repeatShare(probe, filter.kind === 'pixels' ? filter.channels : filter.size);
    if (repeats < FEW_REPEATS) return 'residuals';
    const filtered = this.#trial(applyFilter(probe, filter), 'residuals');
    // Matches grow more frequent over a whole strip than over its probe, so where they abound they win a near tie.
    return filtered < this.#trial(probe, 'general') * (repeats > MANY_REPEATS ? 0.85 : 1.05) ? 'residuals' : 'general';
  }

  #trial(bytes: Uint8Array, content: Content): number {
    const compressed = this.#compressor.compress(bytes, content);
    const { length } = compressed;
    if (this.#compressor.freshResults) this.#discard(compressed.buffer);
    return length;
  }

  #toStrip(strip: Uint8Array, content: Content, compressed: Uint8Array): Strip {
    const { name, freshResults } = this.#compressor;
    if (!(compressed?.length > 0)) throw new TypeError(`the compressor "${name}" returned no bytes`);
    const named = this.#compressor !== platform.deflate;
    const pays = compressed.length < strip.length * 0.98;
    // Readers rely on deflate's limit on expansion, so a strip that would pass it is deflated.
    const tooDense = named && compressed.length * 1024 < strip.length;
    if (pays && !tooDense) {
      const payload = freshResults ? compressed : new Uint8Array(compressed);
      return { method: named ? NAMED : DEFLATED, filtered: content === 'residuals', payload };
    }
    if (freshResults) this.#discard(compressed.buffer);
    if (!pays) return { method: STORED, filtered: false, payload: strip };
    return { method: DEFLATED, filtered: false, payload: platform.deflate.compress(strip, 'general') };
  }

  #readerOf({ method }: Strip): Compressor | undefined {
    if (method === STORED) return undefined;
    return method === NAMED ? this.#compressor : platform.deflate;
  }

  #restore(bytes: Uint8Array, strip: Strip, filter: Filter, target: Uint8Array): void {
    if (bytes.length !== target.length) throw damaged(`a strip holds ${bytes.length} bytes, not ${target.length}`);
    target.set(strip.filtered ? undoFilter(bytes, filter) : bytes);
    if (this.#readerOf(strip)?.freshResults) this.#discard(bytes.buffer);
  }
}

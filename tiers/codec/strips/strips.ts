import { platform } from '#platform';
import type { Compressor, Content } from '../../platform/compressor.js';
import type { Discard } from '../../platform/detach.js';
import type { Steps } from '../../platform/steps.js';
import { type Filter, NO_FILTER } from '../filters/filter.js';
import { DEFLATED, NAMED, STORED } from '../format/blob.js';
import { damaged, joinInto, orDamaged } from '../format/bytes.js';
import type { Strip } from '../format/long-blob.js';
import { kernel } from '../kernels/best.js';
import { classify } from './classify.js';
import type { Pipeline } from './pipeline.js';

/** Below this, a trip to the thread pool costs more than it saves. */
const THREADED_BYTES = 16 * 1024;

/**
 * A strip that is compressed this many times over is mostly long matches, which the kernel reads
 * sooner than the thread pool answers.
 */
const LONG_MATCHES = 12;

function copyOf(bytes: Uint8Array): Uint8Array {
  return joinInto(platform.temporary(bytes.length), [bytes]);
}

/**
 * Compresses and restores single strips. The kernel deflates residuals quickly enough for the event loop.
 * Given a `pipeline`, a search for matches and any other compressor work on the thread pool.
 */
export class StripCodec {
  readonly #compressor: Compressor;
  readonly #discard: Discard;

  constructor(compressor: Compressor, discard: Discard) {
    this.#compressor = compressor;
    this.#discard = discard;
  }

  /** `add` gets the strips in order, each good only during the call. */
  *encode(strip: Uint8Array, filter: Filter, add: (strip: Strip) => void, pipeline?: Pipeline): Steps<void> {
    const content = classify(strip, filter, (probe, as) => this.#compress(probe, filter, as, ({ length }) => length));
    const compress = this.#compressor.compressAsync?.bind(this.#compressor);
    const isQuick = content === 'residuals' && this.#isOwn;
    if (pipeline && compress && content && !isQuick && strip.length >= THREADED_BYTES) {
      // Copy: the next strip reuses the kernel's scratch, and the value's owner could detach the original.
      const input = copyOf(content === 'residuals' ? kernel().applyFilter(strip, filter) : strip);
      return yield* pipeline.add({
        start: () => compress(input, content),
        finish: (result) => {
          const compressed = result();
          this.#offer(strip, content, compressed, add);
          this.#release(compressed);
          this.#discard(input.buffer);
        },
      });
    }
    if (pipeline) yield* pipeline.drain();
    // It may have been detached meanwhile, which `add` reports.
    if (!content || strip.length === 0) add({ method: STORED, filtered: false, payload: strip });
    else this.#compress(strip, filter, content, (compressed) => this.#offer(strip, content, compressed, add));
  }

  /** `use` gets the strip's `length` bytes, good only during the call, by the time that the pipeline has drained. */
  *decode(
    { method, filtered, payload }: Strip,
    filter: Filter,
    length: number,
    use: (bytes: Uint8Array) => void,
    pipeline?: Pipeline,
  ): Steps<void> {
    const restore = (bytes: Uint8Array): void => {
      if (bytes.length !== length) throw damaged(`a strip holds ${bytes.length} bytes, not ${length}`);
      use(filtered ? kernel().undoFilter(bytes, filter) : bytes);
    };
    if (method === STORED) return restore(payload);
    const suitsKernel = method === DEFLATED && (filtered || (pipeline && payload.length * LONG_MATCHES < length));
    const own = suitsKernel ? kernel().inflate?.(payload, length, filtered ? filter : NO_FILTER) : undefined;
    if (own) return use(own);

    const compressor = method === NAMED ? this.#compressor : platform.deflate;
    const finish = (result: () => Uint8Array): void => {
      const bytes = orDamaged(result);
      restore(bytes);
      if (compressor.freshResults) this.#discard(bytes.buffer);
    };
    const decompress = compressor.decompressAsync?.bind(compressor);
    if (!pipeline || !decompress || length < THREADED_BYTES)
      return finish(() => compressor.decompress(payload, length));
    const input = copyOf(payload);
    yield* pipeline.add({
      start: () => decompress(input, length),
      finish: (result) => {
        finish(result);
        this.#discard(input.buffer);
      },
    });
  }

  get #isOwn(): boolean {
    return this.#compressor === platform.deflate && kernel().deflate !== undefined;
  }

  /** The compressed bytes are good only during the call of `use`. */
  #compress<T>(strip: Uint8Array, filter: Filter, content: Content, use: (compressed: Uint8Array) => T): T {
    const own = this.#isOwn && kernel().deflate?.(strip, filter, content);
    if (own) return use(own);
    const input = content === 'residuals' ? kernel().applyFilter(strip, filter) : strip;
    const compressed = this.#compressor.compress(input, content);
    const result = use(compressed);
    this.#release(compressed);
    return result;
  }

  #release(compressed: Uint8Array): void {
    if (this.#compressor.freshResults) this.#discard(compressed.buffer);
  }

  /** Adds the compressed strip, or the strip as it is if that is about as short. */
  #offer(strip: Uint8Array, content: Content, compressed: Uint8Array, add: (strip: Strip) => void): void {
    if (!(compressed?.length > 0)) throw new TypeError(`the compressor "${this.#compressor.name}" returned no bytes`);
    const named = this.#compressor !== platform.deflate;
    if (compressed.length >= strip.length * 0.98) add({ method: STORED, filtered: false, payload: strip });
    // Readers rely on deflate's limit on expansion, so a strip that would pass it is deflated.
    else if (named && compressed.length * 1024 < strip.length) {
      const payload = platform.deflate.compress(strip, 'general');
      add({ method: DEFLATED, filtered: false, payload });
      this.#discard(payload.buffer);
    } else add({ method: named ? NAMED : DEFLATED, filtered: content === 'residuals', payload: compressed });
  }
}

import { platform } from '#platform';
import type { Scratch } from '../../memory/detach.js';
import type { Compressor } from '../../platform/compressor.js';
import { Semaphore } from '../../platform/semaphore.js';
import type { Steps } from '../../platform/steps.js';
import { type Filter, NO_FILTER } from '../filters/filter.js';
import { DEFLATED, NAMED } from '../format/blob.js';
import { copyOf, orDamaged } from '../format/bytes.js';
import type { Strip } from '../format/long-blob.js';
import { kernel } from '../kernels/best.js';
import { classify } from '../kernels/kernel.js';
import type { Pipeline } from './pipeline.js';
import { restore, StripCodec, shorterOf, THREADED_BYTES, type Use } from './strips.js';

/** Shared by every cache on this thread, as the runtime's thread pool is. */
const pool = new Semaphore(platform.threads);

/** The strips of a cache with a compressor of the user's. Given a `pipeline`, it uses its asynchronous calls. */
export class NamedStripCodec extends StripCodec {
  override readonly name: string;
  readonly #compressor: Compressor;
  /** This cache's part of the pool, if it may use any. */
  readonly #share: Semaphore | undefined;

  constructor(compressor: Compressor, workers: number | undefined, scratch: Scratch) {
    super(workers, scratch);
    this.name = compressor.name;
    this.#compressor = compressor;
    this.#share = workers === 0 ? undefined : new Semaphore(workers ?? Infinity);
  }

  override *encode(strip: Uint8Array, filter: Filter, add: Use<Strip>, pipeline?: Pipeline): Steps<void> {
    const compressor = this.#compressor;
    const content = classify(kernel(), strip, filter);
    const input = (): Uint8Array => (content === 'residuals' ? kernel().applyFilter(strip, filter) : strip);
    const finish = (result: () => Uint8Array): void => {
      const payload = result();
      if (!(payload?.length > 0)) throw new TypeError(`the compressor "${this.name}" returned no bytes`);
      // Readers rely on deflate's limit on expansion, so a strip that would pass it is deflated.
      if (payload.length * 1024 < strip.length) add(shorterOf(strip, DEFLATED, kernel().pack(strip, filter)));
      else add(shorterOf(strip, NAMED, { filtered: content === 'residuals', payload }));
      this.#release(payload);
    };
    const compress = compressor.compressAsync?.bind(compressor);
    if (pipeline && compress && content && this.#isThreaded(strip.length))
      return yield* this.#onPool(pipeline, input(), (bytes) => compress(bytes, content), finish);
    if (pipeline) yield* pipeline.drain();
    if (content && strip.length > 0) finish(() => compressor.compress(input(), content));
    else add(shorterOf(strip, NAMED, undefined));
  }

  override *decode(
    strip: Strip,
    filter: Filter,
    length: number,
    use: Use<Uint8Array>,
    pipeline?: Pipeline,
  ): Steps<void> {
    if (strip.method !== NAMED) return yield* super.decode(strip, filter, length, use, pipeline);
    const compressor = this.#compressor;
    const finish = (result: () => Uint8Array): void => {
      const given: ArrayLike<number> = orDamaged(result);
      const bytes = ArrayBuffer.isView(given) ? (given as Uint8Array) : Uint8Array.from(given);
      use(restore(bytes, length, strip.filtered ? filter : NO_FILTER));
      this.#release(bytes);
    };
    const decompress = compressor.decompressAsync?.bind(compressor);
    if (pipeline && decompress && this.#isThreaded(length))
      return yield* this.#onPool(pipeline, strip.payload, (bytes) => decompress(bytes, length), finish);
    finish(() => compressor.decompress(strip.payload, length));
  }

  #isThreaded(length: number): boolean {
    return this.#share !== undefined && length >= THREADED_BYTES;
  }

  /** The function that `finish` gets gives what `start` did, or throws what it threw. */
  #onPool(
    pipeline: Pipeline,
    input: Uint8Array,
    start: (input: Uint8Array) => Promise<Uint8Array>,
    finish: (result: () => Uint8Array) => void,
  ): Steps<void> {
    // The next strip reuses the kernel's scratch, and the value's owner could detach the original.
    const copy = copyOf(input, this.scratch.take);
    // One more than there are threads, so that a thread that comes free need not wait for it.
    return pipeline.add(platform.threads + 1, async (inOrder) => {
      const [outcome] = await Promise.allSettled([(this.#share as Semaphore).run(() => pool.run(() => start(copy)))]);
      await inOrder(() =>
        finish(() => {
          if (outcome.status === 'rejected') throw outcome.reason;
          return outcome.value;
        }),
      );
      this.scratch.discard(copy.buffer);
    });
  }

  #release(result: Uint8Array): void {
    if (this.#compressor.freshResults) this.scratch.discard(result.buffer);
  }
}

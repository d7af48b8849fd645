import { platform } from '#platform';
import type { Compressor } from '../platform/compressor.js';
import type { Discard } from '../platform/detach.js';
import { atOnce, gently, type Steps } from '../platform/steps.js';
import { type ClassCodec, Classes } from '../values/classes.js';
import { measure, type Sized } from '../values/measure.js';
import type { Dictionary, Learner } from './deflate/dictionary.js';
import * as layout from './format/blob.js';
import { damaged, orDamaged } from './format/bytes.js';
import { MAX_DECODED_BYTES, SHORT_BYTES } from './format/limits.js';
import { type Sink, type Source, sourceOf } from './format/long-blob.js';
import { LongCodec } from './strips/long-codec.js';
import { Pipeline } from './strips/pipeline.js';
import { flatten } from './structure/flatten.js';
import { type Allocate, rebuild } from './structure/rebuild.js';

/** A value in its cold form, in one piece. */
export interface Blob {
  bytes: Uint8Array;
  /** Without one, the blob is complete in itself. */
  dictionary?: Dictionary;
}

/** Below this many decoded bytes, asynchronous calls do their work at once. */
export const INLINE_BYTES = 64 * 1024;

/** Turns values into blobs and back. */
export class Codec {
  /** Time from the start to the end of each call, added up. */
  encodeMs = 0;
  decodeMs = 0;
  /** True while the user's code may be running inside a call: a getter, a class codec or a compressor. */
  busy = false;
  readonly #classes: Classes;
  readonly #long: LongCodec;
  readonly #discard: Discard;

  constructor(classes: readonly ClassCodec[], compressor: Compressor | undefined, discard: Discard) {
    this.#classes = new Classes(classes);
    this.#long = new LongCodec(compressor, discard);
    this.#discard = discard;
  }

  measure(value: unknown): Sized {
    const size = measure(value, this.#classes);
    if (size.decodedBytes > MAX_DECODED_BYTES) {
      throw new RangeError(`value has ${size.decodedBytes} bytes; the limit is ${MAX_DECODED_BYTES}`);
    }
    return size;
  }

  /** Returns a short blob, which with a `learner` may depend on its dictionary. A long one goes to `sink`. */
  encode(value: unknown, sink: Sink, learner?: Learner): Blob | undefined {
    return this.#timed('encodeMs', () => atOnce(this.#encode(value, sink, learner)));
  }

  encodeAsync(value: unknown, sink: Sink): Promise<Blob | undefined> {
    return this.#timedAsync('encodeMs', this.#encode(value, sink, undefined, new Pipeline()));
  }

  /** Checks all that can be checked without inflating. */
  verify(blob: Blob): void {
    if (layout.isLong(blob.bytes) && !blob.dictionary) atOnce(this.#long.decode(sourceOf(blob.bytes), undefined));
    else this.#readShort(blob);
  }

  /** A `Source` must give a long blob. */
  decode(blob: Blob | Source, allocate: Allocate): Sized {
    return this.#timed('decodeMs', () =>
      'bytes' in blob && !layout.isLong(blob.bytes)
        ? this.#decodeShort(blob, allocate)
        : atOnce(this.#decodeLong(blob, allocate)),
    );
  }

  async decodeAsync(blob: Blob | Source, allocate: Allocate): Promise<Sized> {
    if ('bytes' in blob && !layout.isLong(blob.bytes)) return this.decode(blob, allocate);
    return this.#timedAsync('decodeMs', this.#decodeLong(blob, allocate, new Pipeline()));
  }

  #guarded<T>(work: () => T): T {
    this.busy = true;
    try {
      return work();
    } finally {
      this.busy = false;
    }
  }

  #timed<T>(clock: 'encodeMs' | 'decodeMs', work: () => T): T {
    const start = performance.now();
    const result = this.#guarded(work);
    this[clock] += performance.now() - start;
    return result;
  }

  async #timedAsync<T>(clock: 'encodeMs' | 'decodeMs', steps: Steps<T>): Promise<T> {
    const start = performance.now();
    const result = await gently(steps, (step) => this.#guarded(step));
    this[clock] += performance.now() - start;
    return result;
  }

  *#encode(value: unknown, sink: Sink, learner: Learner | undefined, pipeline?: Pipeline): Steps<Blob | undefined> {
    const flat = flatten(value, this.#classes);
    if (flat.binaries.length === 0 && flat.structure.length <= SHORT_BYTES) {
      return this.#encodeShort(flat.structure, learner);
    }
    yield* this.#long.encode(flat, sink, pipeline);
    this.#discard(flat.structure.buffer);
    return undefined;
  }

  #encodeShort(structure: Uint8Array, learner: Learner | undefined): Blob {
    const { length } = structure;
    // Deflate cannot shorten so few bytes by enough to repay the call.
    if (length <= 16) return { bytes: layout.writeShort({ method: layout.STORED, length, payload: structure }, 0) };
    const deflated = learner ? learner.deflate(structure) : platform.deflateShort(structure, undefined);
    const pays = deflated.length < length;
    const dictionary = pays ? learner?.current : undefined;
    const method = dictionary ? layout.PRESET : pays ? layout.DEFLATED : layout.STORED;
    const payload = pays ? deflated : structure;
    const bytes = layout.writeShort({ method, length, payload }, dictionary?.checksum ?? 0);
    learner?.observe(structure, payload.length);
    return { bytes, dictionary };
  }

  #readShort({ bytes, dictionary }: Blob): layout.ShortBlob {
    const parts = layout.readShort(bytes, dictionary?.checksum ?? 0);
    if ((parts.method === layout.PRESET) !== (dictionary !== undefined)) throw damaged('it lacks its dictionary');
    return parts;
  }

  #decodeShort(blob: Blob, allocate: Allocate): Sized {
    const { method, length, payload } = this.#readShort(blob);
    const structure =
      method === layout.STORED
        ? payload
        : orDamaged(() => platform.inflateShort(payload, length, blob.dictionary?.bytes));
    if (structure.length !== length) throw damaged(`it holds ${structure.length} bytes, not ${length}`);
    return rebuild(structure, [], this.#classes, allocate);
  }

  *#decodeLong(blob: Blob | Source, allocate: Allocate, pipeline?: Pipeline): Steps<Sized> {
    const source = 'bytes' in blob ? sourceOf(blob.bytes) : blob;
    const [structure, ...binaries] = yield* this.#long.decode(source, allocate, pipeline);
    const value = rebuild(structure, binaries, this.#classes, allocate);
    this.#discard(structure.buffer);
    return value;
  }
}

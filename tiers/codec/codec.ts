import { platform } from '#platform';
import type { Compressor } from '../platform/compressor.js';
import type { Discard } from '../platform/detach.js';
import { atOnce, gently, type Meter, type Steps } from '../platform/steps.js';
import { type ClassCodec, Classes } from '../values/classes.js';
import { type Box, type Crop, cropOf } from '../values/region.js';
import type { Sized } from '../values/sized.js';
import { type Known, measure, type Walked } from '../values/walk.js';
import type { Dictionary, Learner } from './deflate/dictionary.js';
import * as layout from './format/blob.js';
import { damaged } from './format/bytes.js';
import { NotingReader, SkippingReader } from './format/checkpoints.js';
import { MAX_DECODED_BYTES } from './format/limits.js';
import { LongReader, type Sink, type Source, sourceOf } from './format/long-blob.js';
import { kernel } from './kernels/best.js';
import { Cropper } from './strips/cropper.js';
import { LongCodec } from './strips/long-codec.js';
import { Pipeline } from './strips/pipeline.js';
import { StripCodec } from './strips/strips.js';
import { type Flat, flatten } from './structure/flatten.js';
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
  readonly #cropper: Cropper;
  readonly #discard: Discard;

  constructor(classes: readonly ClassCodec[], compressor: Compressor | undefined, discard: Discard) {
    this.#classes = new Classes(classes);
    const strips = new StripCodec(compressor ?? platform.deflate, discard);
    this.#long = new LongCodec(compressor?.name ?? '', strips);
    this.#cropper = new Cropper(strips, classes);
    this.#discard = discard;
  }

  measure(value: unknown): Walked {
    const size = measure(value, this.#classes);
    if (size.decodedBytes > MAX_DECODED_BYTES) {
      throw new RangeError(`value has ${size.decodedBytes} bytes; the limit is ${MAX_DECODED_BYTES}`);
    }
    return size;
  }

  /** Returns a short blob, which with a `learner` may depend on its dictionary. A long one goes to `sink`. */
  encode(known: Known, sink: Sink, learner?: Learner): Blob | undefined {
    return this.#timed('encodeMs', () => {
      const flat = flatten(known, this.#classes);
      return flat.isShort ? this.#encodeShort(flat.structure, learner) : atOnce(this.#encodeLong(flat, sink));
    });
  }

  encodeAsync(known: Known, sink: Sink, meter?: Meter): Promise<Blob | undefined> {
    return this.#timedAsync('encodeMs', this.#encodeInSteps(known, sink), meter);
  }

  /** Checks all that can be checked without inflating. */
  verify(blob: Blob): void {
    if (layout.isLong(blob.bytes) && !blob.dictionary) this.checkpointsOf(sourceOf(blob.bytes));
    else this.#readShort(blob);
  }

  /** Verifies a long blob, and gives what `crop` needs to verify a part of it. */
  checkpointsOf(source: Source): Uint32Array {
    const reader = new NotingReader(source);
    atOnce(this.#long.decode(reader, undefined));
    return Uint32Array.from(reader.checkpoints);
  }

  /** Crops a long blob. `undefined` if only the whole value can tell whether it is an image. */
  crop(source: Source, checkpoints: Uint32Array, box: Box): Crop | undefined {
    return this.#timed('decodeMs', () => this.#cropper.crop(new SkippingReader(source, checkpoints), box));
  }

  /** Crops a decoded value, which may have getters. */
  cropValue(value: unknown, box: Box): Crop {
    return this.#guarded(() => cropOf(value, box));
  }

  /** A `Source` must give a long blob. */
  decode(blob: Blob | Source, allocate: Allocate): Sized {
    return this.#timed('decodeMs', () =>
      'bytes' in blob && !layout.isLong(blob.bytes)
        ? this.#decodeShort(blob, allocate)
        : atOnce(this.#decodeInSteps(blob, allocate)),
    );
  }

  async decodeAsync(blob: Blob | Source, allocate: Allocate, meter?: Meter): Promise<Sized> {
    return this.#timedAsync('decodeMs', this.#decodeInSteps(blob, allocate, new Pipeline()), meter);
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

  async #timedAsync<T>(clock: 'encodeMs' | 'decodeMs', steps: Steps<T>, meter?: Meter): Promise<T> {
    const start = performance.now();
    const result = await gently(steps, meter, (step) => this.#guarded(step));
    this[clock] += performance.now() - start;
    return result;
  }

  *#encodeInSteps(known: Known, sink: Sink): Steps<Blob | undefined> {
    const flat = flatten(known, this.#classes);
    if (flat.isShort) return this.#encodeShort(flat.structure, undefined);
    return yield* this.#encodeLong(flat, sink, new Pipeline());
  }

  *#encodeLong(flat: Flat, sink: Sink, pipeline?: Pipeline): Steps<undefined> {
    yield* this.#long.encode(flat, sink, pipeline);
    this.#discard(flat.structure.buffer);
  }

  #encodeShort(structure: Uint8Array, learner: Learner | undefined): Blob {
    const { length } = structure;
    // Deflate cannot shorten so few bytes by enough to repay the call.
    if (length <= 16) return { bytes: layout.writeShort({ method: layout.STORED, length, payload: structure }, 0) };
    const deflated = kernel().deflateShort(structure, learner?.current);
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
    const inflated = method === layout.STORED ? payload : kernel().inflateShort(payload, length, blob.dictionary);
    if (inflated.length !== length) throw damaged(`it holds ${inflated.length} bytes, not ${length}`);
    // Copy: a class codec may use another cache, and with it the kernel's scratch.
    const structure = platform.temporary(length);
    structure.set(inflated);
    return rebuild(structure, [], this.#classes, allocate);
  }

  *#decodeInSteps(blob: Blob | Source, allocate: Allocate, pipeline?: Pipeline): Steps<Sized> {
    if ('bytes' in blob && !layout.isLong(blob.bytes)) return this.#decodeShort(blob, allocate);
    const source = 'bytes' in blob ? sourceOf(blob.bytes) : blob;
    const [structure, ...binaries] = yield* this.#long.decode(new LongReader(source), allocate, pipeline);
    const value = rebuild(structure, binaries, this.#classes, allocate);
    this.#discard(structure.buffer);
    return value;
  }
}

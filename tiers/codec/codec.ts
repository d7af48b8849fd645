import type { Scratch } from '../memory/detach.js';
import type { Compressor } from '../platform/compressor.js';
import { atOnce, Meter, runYielding, type Steps } from '../platform/steps.js';
import { type BareClass, type ClassCodec, Classes } from '../values/classes.js';
import { copySimple } from '../values/copy.js';
import { type Known, measure, measuring, type Walked } from '../values/measure.js';
import { type Box, type Crop, cropOf } from '../values/region.js';
import type { Sized } from '../values/sized.js';
import type { Dictionary, Learner } from './deflate/dictionary.js';
import * as format from './format/blob.js';
import { copyOf, damaged } from './format/bytes.js';
import { NotingReader, SkippingReader } from './format/checkpoints.js';
import { MAX_DECODED_BYTES } from './format/limits.js';
import { LongReader, type Sink, type Source, sourceOf } from './format/long-blob.js';
import { kernel } from './kernels/best.js';
import { Cropper } from './strips/cropper.js';
import { decodeLong, encodeLong } from './strips/long-codec.js';
import { NamedStripCodec } from './strips/named.js';
import { Pipeline } from './strips/pipeline.js';
import { StripCodec } from './strips/strips.js';
import { type Flat, flatten } from './structure/flatten.js';
import { unpackLongPlain, unpackPlain } from './structure/plain-reader.js';
import { type Allocate, rebuild, startRebuilding } from './structure/rebuild.js';

/** A value in its cold form, in one piece. */
export interface Blob {
  bytes: Uint8Array;
  /** Without one, the blob is complete in itself. */
  dictionary?: Dictionary;
}

/** Below this many decoded bytes, asynchronous calls do their work at once. */
export const INLINE_BYTES = 64 * 1024;

function withinLimit(walked: Walked): Walked {
  if (walked.decodedBytes <= MAX_DECODED_BYTES) return walked;
  throw new RangeError(`value has ${walked.decodedBytes} bytes; the limit is ${MAX_DECODED_BYTES}`);
}

/** Turns values into blobs and back. */
export class Codec {
  /** Time from the start to the end of each call, added up. */
  encodeMs = 0;
  decodeMs = 0;
  /** True while the user's code may be running inside a call: a getter, a class codec or a compressor. */
  busy = false;
  readonly #classes: Classes;
  readonly #strips: StripCodec;
  readonly #cropper: Cropper;

  constructor(
    classes: readonly (ClassCodec | BareClass)[],
    compressor: Compressor | undefined,
    scratch: Scratch,
    workers?: number,
  ) {
    this.#classes = new Classes(classes);
    this.#strips = compressor ? new NamedStripCodec(compressor, workers, scratch) : new StripCodec(workers, scratch);
    this.#cropper = new Cropper(this.#strips, classes);
  }

  measure(value: unknown): Walked {
    return withinLimit(measure(value, this.#classes));
  }

  *measuring(value: unknown): Steps<Walked> {
    return withinLimit(yield* measuring(value, this.#classes));
  }

  /** An equal value that shares nothing with this one but its strings. */
  copy(known: Known & Omit<Sized, 'binaries'>, allocate: Allocate): Sized {
    const { value, bytes, decodedBytes, isPlain, isSimple } = known;
    if (isSimple) return { value: copySimple(value), bytes, decodedBytes, binaries: [], isPlain, isSimple };
    return this.#guarded(() => {
      const { layout, structure, binaries } = atOnce(flatten({ value, treeObjects: known.treeObjects }, this.#classes));
      const large = binaries.map(({ bytes }) => copyOf(bytes, allocate));
      return rebuild(layout, copyOf(structure), large, this.#classes, allocate);
    });
  }

  /** Returns a short blob, which with a `learner` may depend on its dictionary. A long one goes to `sink`. */
  encode(known: Known, sink: Sink, learner?: Learner): Blob | undefined {
    return this.#timed('encodeMs', () => atOnce(this.#encodeInSteps(known, sink, undefined, learner)));
  }

  encodeAsync(known: Known, sink: Sink, meter?: Meter): Promise<Blob | undefined> {
    return this.#timedAsync('encodeMs', (pipeline) => this.#encodeInSteps(known, sink, pipeline), meter);
  }

  /** Checks all that can be checked without inflating. */
  verify(blob: Blob): void {
    if (format.isLong(blob.bytes) && !blob.dictionary) this.checkpointsOf(sourceOf(blob.bytes));
    else this.#readShort(blob);
  }

  /** Verifies a long blob, and gives what `crop` needs to verify a part of it. */
  checkpointsOf(source: Source): Uint32Array {
    const reader = new NotingReader(source);
    atOnce(decodeLong(this.#strips, reader, undefined));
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
      'bytes' in blob && !format.isLong(blob.bytes)
        ? this.#decodeShort(blob, allocate)
        : atOnce(this.#decodeInSteps(blob, allocate)),
    );
  }

  async decodeAsync(blob: Blob | Source, allocate: Allocate, meter?: Meter): Promise<Sized> {
    return this.#timedAsync('decodeMs', (pipeline) => this.#decodeInSteps(blob, allocate, pipeline), meter);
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

  async #timedAsync<T>(
    clock: 'encodeMs' | 'decodeMs',
    steps: (pipeline: Pipeline) => Steps<T>,
    meter: Meter = new Meter(),
  ): Promise<T> {
    const [start, pipeline] = [performance.now(), new Pipeline(meter)];
    try {
      const result = await runYielding(steps(pipeline), meter, (step) => this.#guarded(step));
      this[clock] += performance.now() - start;
      return result;
    } catch (error) {
      pipeline.fail(error);
      throw error;
    }
  }

  *#encodeInSteps(known: Known, sink: Sink, pipeline?: Pipeline, learner?: Learner): Steps<Blob | undefined> {
    const flat = yield* flatten(known, this.#classes, this.#strips.scratch.take);
    if (flat.isShort) return this.#encodeShort(flat, learner);
    return yield* encodeLong(this.#strips, flat, sink, pipeline);
  }

  #encodeShort(flat: Flat, learner: Learner | undefined): Blob {
    const { layout, structure } = flat;
    const stored = { layout, method: format.STORED, length: structure.length, payload: structure };
    // Deflate cannot shorten so few bytes by enough to repay the call.
    if (structure.length <= 16) return { bytes: format.writeShort(stored, 0) };
    const current = learner?.current;
    const input = current?.suited(flat) ?? structure;
    const payload = kernel().deflateShort(input, current);
    const pays = payload.length < structure.length;
    const dictionary = pays ? current : undefined;
    const deflated = { layout, method: current ? format.PRESET : format.DEFLATED, length: input.length, payload };
    const bytes = format.writeShort(pays ? deflated : stored, dictionary?.checksum ?? 0);
    learner?.observe(flat, Math.min(payload.length, structure.length));
    return { bytes, dictionary };
  }

  #readShort({ bytes, dictionary }: Blob): format.ShortBlob {
    const parts = format.readShort(bytes, dictionary?.checksum ?? 0);
    if ((parts.method === format.PRESET) !== (dictionary !== undefined)) throw damaged('it lacks its dictionary');
    return parts;
  }

  #decodeShort(blob: Blob, allocate: Allocate): Sized {
    const { layout, method, length, payload } = this.#readShort(blob);
    const inflated = method === format.STORED ? payload : kernel().inflateShort(payload, length, blob.dictionary);
    if (inflated.length !== length) throw damaged(`it holds ${inflated.length} bytes, not ${length}`);
    if (layout === format.PLAIN) return unpackPlain(inflated, blob.dictionary?.bytes);
    // Copy: a class codec may use another cache, and with it the kernel's scratch.
    return rebuild(layout, copyOf(inflated), [], this.#classes, allocate);
  }

  *#decodeInSteps(blob: Blob | Source, allocate: Allocate, pipeline?: Pipeline): Steps<Sized> {
    if ('bytes' in blob && !format.isLong(blob.bytes)) return this.#decodeShort(blob, allocate);
    const source = 'bytes' in blob ? sourceOf(blob.bytes) : blob;
    const { layout, wholes } = yield* decodeLong(this.#strips, new LongReader(source), allocate, pipeline);
    const [structure, ...binaries] = wholes;
    const started =
      layout === format.PLAIN
        ? unpackLongPlain(structure, pipeline !== undefined)
        : startRebuilding(layout, structure, binaries, this.#classes, allocate);
    const value = 'value' in started ? started : yield* started;
    this.#strips.scratch.discard(structure.buffer);
    return value;
  }
}

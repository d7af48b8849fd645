import { platform } from '#platform';
import { type Discard, temporary } from '../temporaries.js';
import { type ClassCodec, Classes } from '../values/classes.js';
import { measure, type Sized } from '../values/measure.js';
import * as layout from './blob.js';
import { damaged, orDamaged, totalLength } from './bytes.js';
import type { Compressor } from './compressor.js';
import type { Dictionary, Learner } from './dictionary.js';
import { chooseFilter } from './filters/choose.js';
import { type Filter, NO_FILTER, stripsOf } from './filters/filter.js';
import { type Flat, flatten } from './flatten.js';
import { MAX_DECODED_BYTES, SHORT_BYTES } from './limits.js';
import { type Allocate, rebuild } from './rebuild.js';
import { StripCodec } from './strips.js';

/** A value in its cold form. */
export interface Blob {
  /** A temporary: give it to `Codec.discard` when done. */
  bytes: Uint8Array;
  /** Without one, the blob is complete in itself. */
  dictionary?: Dictionary;
}

/** Below this many decoded bytes, a trip to the thread pool costs more than it saves. */
export const INLINE_BYTES = 64 * 1024;

/** Above this, asynchronous calls let the event loop turn between their steps. */
const PAUSE_BYTES = 2 * 1024 * 1024;

interface Source {
  bytes: Uint8Array;
  length: number;
  filter: Filter;
}

function checkIntact(sources: Source[]): void {
  if (sources.some(({ bytes, length }) => bytes.length !== length)) {
    throw new TypeError('value has a buffer that was detached or resized while it was being compressed');
  }
}

function isShort({ structure, binaries }: Flat): boolean {
  return binaries.length === 0 && structure.length <= SHORT_BYTES;
}

function sourcesOf({ structure, binaries }: Flat): Source[] {
  const total = structure.length + totalLength(binaries.map(({ bytes }) => bytes));
  if (total > MAX_DECODED_BYTES) throw new RangeError(`value has ${total} bytes; the limit is ${MAX_DECODED_BYTES}`);
  return [
    { bytes: structure, length: structure.length, filter: NO_FILTER },
    ...binaries.map(({ bytes, elementSize }) => ({
      bytes,
      length: bytes.length,
      filter: chooseFilter(bytes, elementSize),
    })),
  ];
}

/** Turns values into blobs and back. */
export class Codec {
  /** Time from the start to the end of each call, added up. */
  encodeMs = 0;
  decodeMs = 0;
  /** True while the user's code may be running inside a call: a getter, a class codec or a compressor. */
  busy = false;
  readonly #classes: Classes;
  readonly #compressorName: string;
  readonly #strips: StripCodec;
  readonly #discard: Discard;

  constructor(classes: readonly ClassCodec[], compressor: Compressor | undefined, discard: Discard) {
    this.#classes = new Classes(classes);
    this.#compressorName = compressor?.name ?? '';
    this.#strips = new StripCodec(compressor ?? platform.deflate, discard);
    this.#discard = discard;
  }

  measure(value: unknown): Sized {
    const size = measure(value, this.#classes);
    if (size.decodedBytes > MAX_DECODED_BYTES) {
      throw new RangeError(`value has ${size.decodedBytes} bytes; the limit is ${MAX_DECODED_BYTES}`);
    }
    return size;
  }

  /** With a `learner`, a short blob may depend on its dictionary. */
  encode(value: unknown, learner?: Learner): Blob {
    return this.#timed('encodeMs', () => {
      const flat = flatten(value, this.#classes);
      if (isShort(flat)) return this.#encodeShort(flat.structure, learner);
      const sources = sourcesOf(flat);
      const writer = new layout.LongWriter(this.#compressorName, sources);
      for (const source of sources) {
        writer.startSection(source);
        for (const strip of stripsOf(source.bytes, source.filter))
          this.#add(writer, this.#strips.encode(strip, source.filter));
      }
      return this.#seal(writer, sources);
    });
  }

  async encodeAsync(value: unknown): Promise<Blob> {
    const start = performance.now();
    const flat = this.#guarded(() => flatten(value, this.#classes));
    if (isShort(flat)) return this.#encodeShort(flat.structure, undefined);
    const sources = sourcesOf(flat);
    const writer = new layout.LongWriter(this.#compressorName, sources);
    const isLarge = sources.some(({ length }) => length > PAUSE_BYTES);
    const jobs: Promise<layout.Strip>[][] = sources.map(() => []);
    let started = 0;
    try {
      for (const [i, { bytes, filter }] of sources.entries()) {
        for (const strip of stripsOf(bytes, filter)) {
          // The first strips start at once, and each takes a while before the JIT has seen the code.
          if (isLarge && started++ <= platform.threads) await platform.pause();
          const job = this.#strips.encodeAsync(strip, filter);
          // A failure is thrown below, in its turn.
          job.catch(() => {});
          jobs[i].push(job);
        }
      }
      for (const [i, source] of sources.entries()) {
        writer.startSection(source);
        for (const job of jobs[i]) this.#add(writer, await job);
      }
    } catch (error) {
      await Promise.allSettled(jobs.flat());
      checkIntact(sources);
      throw error;
    }
    const blob = this.#seal(writer, sources);
    this.encodeMs += performance.now() - start;
    return blob;
  }

  /** Checks all that can be checked without inflating, and returns the blob's parts. */
  verify({ bytes, dictionary }: Blob): layout.ShortBlob | layout.LongBlob {
    const parts = layout.readBlob(bytes, dictionary?.checksum ?? 0);
    if ('method' in parts) {
      if ((parts.method === layout.PRESET) !== (dictionary !== undefined)) throw damaged('it lacks its dictionary');
    } else if (parts.compressor !== '' && parts.compressor !== this.#compressorName) {
      throw new Error(`the blob needs the compressor "${parts.compressor}": pass it as the "compressor" option`);
    }
    return parts;
  }

  decode(blob: Blob, allocate: Allocate): Sized {
    return this.#timed('decodeMs', () => {
      const parts = this.verify(blob);
      if ('method' in parts) return this.#decodeShort(parts, blob.dictionary, allocate);
      const targets = this.#inflate(parts, allocate, (strip, filter, target) =>
        this.#strips.decode(strip, filter, target),
      );
      return this.#rebuild(targets, allocate);
    });
  }

  async decodeAsync(blob: Blob, allocate: Allocate): Promise<Sized> {
    if (!layout.isLong(blob.bytes)) return this.decode(blob, allocate);
    const start = performance.now();
    // The caller has just copied the blob, which into fresh memory takes a while too.
    if (blob.bytes.length > PAUSE_BYTES) await platform.pause();
    const parts = this.verify(blob) as layout.LongBlob;
    const jobs: (() => Promise<void>)[] = [];
    const targets = this.#inflate(parts, allocate, (strip, filter, target) => {
      jobs.push(() => this.#strips.decodeAsync(strip, filter, target));
    });
    // All of them, even after a failure: none may still be at work when the caller goes on.
    for (const result of await Promise.allSettled(jobs.map((job) => job())))
      if (result.status === 'rejected') throw result.reason;
    const value = this.#guarded(() => this.#rebuild(targets, allocate));
    this.decodeMs += performance.now() - start;
    return value;
  }

  discard(blob: Blob): void {
    this.#discard(blob.bytes.buffer);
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

  #decodeShort(
    { method, length, payload }: layout.ShortBlob,
    dictionary: Dictionary | undefined,
    allocate: Allocate,
  ): Sized {
    const structure =
      method === layout.STORED ? payload : orDamaged(() => platform.inflateShort(payload, length, dictionary?.bytes));
    if (structure.length !== length) throw damaged(`it holds ${structure.length} bytes, not ${length}`);
    return rebuild(structure, [], this.#classes, allocate);
  }

  #add(writer: layout.LongWriter, strip: layout.Strip): void {
    writer.addStrip(strip);
    this.#strips.release(strip);
  }

  #seal(writer: layout.LongWriter, sources: Source[]): Blob {
    checkIntact(sources);
    this.#discard(sources[0].bytes.buffer);
    return { bytes: writer.seal() };
  }

  /** Allocates each section, and gives `inflate` every strip with its place there. */
  #inflate(
    { sections }: layout.LongBlob,
    allocate: Allocate,
    inflate: (strip: layout.Strip, filter: Filter, target: Uint8Array) => void,
  ): Uint8Array[] {
    return sections.map(({ length, filter, strips }, index) => {
      const whole = index === 0 ? temporary(length) : allocate(length);
      let i = 0;
      for (const target of stripsOf(whole, filter)) inflate(strips[i++], filter, target);
      return whole;
    });
  }

  #rebuild([structure, ...large]: Uint8Array[], allocate: Allocate): Sized {
    const value = rebuild(structure, large, this.#classes, allocate);
    this.#discard(structure.buffer);
    return value;
  }
}

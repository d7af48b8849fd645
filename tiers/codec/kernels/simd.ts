import { platform } from '#platform';
import type { Content } from '../../platform/compressor.js';
import { type Filter, NO_FILTER, planesOf } from '../filters/filter.js';
import { damaged } from '../format/bytes.js';
import type { Kernel, Preset } from './kernel.js';
import { SIMD_CODE } from './simd-code.js';
import { Windows } from './windows.js';

/** What ../assembly/index.ts exports. */
interface Exports {
  memory: { buffer: ArrayBuffer };
  OUTER: { value: number };
  PLANES: { value: number };
  splitPixels(length: number, channels: number, width: number): void;
  joinPixels(length: number, channels: number, width: number): void;
  splitSamples(length: number, size: number, near: number, far: number): void;
  joinSamples(length: number, size: number, near: number, far: number): void;
  deflate(length: number, planes: number): number;
  deflateMatches(length: number): number;
  inflate(inputLength: number, length: number): number;
  windowAt(window: number): number;
  indexWindow(window: number, length: number): void;
  deflateShort(window: number, length: number): number;
  inflateShort(inputLength: number, start: number, length: number, dictionaryLength: number): number;
  entropyBytes(length: number, planes: number): number;
  repeatShare(length: number, step: number): number;
  foldChecksum(length: number, seed: number): number;
}

declare const WebAssembly: {
  Module: new (code: Uint8Array) => object;
  Instance: new (module: object) => { exports: Exports };
};

/** By the result of `inflate`, from 1. */
const FAULTS = [
  'ends too soon',
  'has a block of no known form',
  'has an over-subscribed or incomplete code',
  'has an unknown symbol, or a match that reaches outside it',
  'does not hold the length that it should',
];

/** A checksum of fewer bytes is not worth folding. */
const FOLD_BYTES = 8192;

/** The kernel in WebAssembly SIMD. Its memory never grows, so views of it stay good. */
export class SimdKernel implements Kernel {
  readonly #wasm: Exports;
  readonly #memory: Uint8Array;
  readonly #windows: Windows;
  readonly #outer: Uint8Array;
  readonly #planes: Uint8Array;

  /** Throws if there is no WebAssembly or no SIMD, or a content security policy forbids them. */
  constructor() {
    const text = atob(SIMD_CODE);
    const code = new Uint8Array(text.length);
    for (let i = 0; i < text.length; i++) code[i] = text.charCodeAt(i);
    const { exports } = new WebAssembly.Instance(new WebAssembly.Module(code));
    this.#wasm = exports;
    this.#memory = new Uint8Array(exports.memory.buffer);
    this.#windows = new Windows(this.#memory, exports.windowAt, exports.indexWindow);
    this.#outer = new Uint8Array(exports.memory.buffer, exports.OUTER.value);
    this.#planes = new Uint8Array(exports.memory.buffer, exports.PLANES.value);
  }

  applyFilter(strip: Uint8Array, filter: Filter): Uint8Array {
    const { length } = strip;
    if (filter.kind === 'none') this.#planes.set(strip);
    else if (filter.kind === 'pixels') this.#wasm.splitPixels(this.#load(strip), filter.channels, filter.width);
    else this.#wasm.splitSamples(this.#load(strip), filter.size, filter.near, filter.far);
    return this.#planes.subarray(0, length);
  }

  undoFilter(planes: Uint8Array, filter: Filter): Uint8Array {
    this.#planes.set(planes);
    return this.#join(planes.length, filter);
  }

  entropyBytes(strip: Uint8Array, filter: Filter): number {
    return this.#wasm.entropyBytes(this.applyFilter(strip, filter).length, planesOf(filter));
  }

  repeatShare(bytes: Uint8Array, step: number): number {
    return this.#wasm.repeatShare(this.#load(bytes), step);
  }

  crc32(bytes: Uint8Array, seed: number): number {
    if (bytes.length < FOLD_BYTES) return platform.crc32(bytes, seed);
    return platform.crc32(this.#planes.subarray(0, this.#wasm.foldChecksum(this.#load(bytes), seed)), 0xffffffff);
  }

  inbox(length: number): Uint8Array {
    return this.#outer.subarray(0, length);
  }

  deflateShort(bytes: Uint8Array, preset: Preset | undefined): Uint8Array {
    const window = this.#windows.forWriting(preset);
    this.#memory.set(bytes, this.#windows.startOf(window));
    return this.inbox(this.#wasm.deflateShort(window, bytes.length));
  }

  inflateShort(payload: Uint8Array, length: number, preset: Preset | undefined): Uint8Array {
    const start = this.#windows.startOf(this.#windows.forReading(preset));
    this.#outer.set(payload);
    const fault = this.#wasm.inflateShort(payload.length, start, length, preset?.bytes.length ?? 0);
    if (fault !== 0) throw damaged(`its deflate stream ${FAULTS[fault - 1]}`);
    return this.#memory.subarray(start, start + length);
  }

  deflate(strip: Uint8Array, filter: Filter, content: Content): Uint8Array {
    if (content === 'general') return this.inbox(this.#wasm.deflateMatches(this.applyFilter(strip, NO_FILTER).length));
    return this.inbox(this.#wasm.deflate(this.applyFilter(strip, filter).length, planesOf(filter)));
  }

  inflate(payload: Uint8Array, length: number, filter: Filter): Uint8Array {
    const fault = this.#wasm.inflate(this.#load(payload), length);
    if (fault !== 0) throw damaged(`a strip's deflate stream ${FAULTS[fault - 1]}`);
    return this.#join(length, filter);
  }

  #load(bytes: Uint8Array): number {
    const outer = this.#outer;
    if (bytes.byteOffset !== outer.byteOffset || bytes.buffer !== outer.buffer) outer.set(bytes);
    return bytes.length;
  }

  #join(length: number, filter: Filter): Uint8Array {
    if (filter.kind === 'none') return this.#planes.subarray(0, length);
    if (filter.kind === 'pixels') this.#wasm.joinPixels(length, filter.channels, filter.width);
    else this.#wasm.joinSamples(length, filter.size, filter.near, filter.far);
    return this.inbox(length);
  }
}

import { platform } from '#platform';
import type { Content } from '../../platform/compressor.js';
import { type Filter, planesOf } from '../filters/filter.js';
import { damaged } from '../format/bytes.js';
import { ESTIMATED_PARTS } from '../format/limits.js';
import type { Kernel, Packed, Preset } from './kernel.js';
import { SIMD_CODE } from './simd-code.js';
import { Windows } from './windows.js';

/** What ../assembly/index.ts exports. */
interface Exports {
  memory: { buffer: ArrayBuffer };
  OUTER: { value: number };
  PLANES: { value: number };
  applyFilter(length: number, ...filter: number[]): void;
  undoFilter(length: number, ...filter: number[]): void;
  packStrip(length: number, ...filter: number[]): number;
  unpackStrip(inputLength: number, ...filterAndLength: number[]): number;
  deflate(length: number, planes: number): number;
  packMatches(length: number, unit: number, row: number): number;
  windowAt(window: number): number;
  indexWindow(window: number, length: number): void;
  deflateShort(window: number, length: number): number;
  inflateShort(inputLength: number, start: number, length: number, dictionaryLength: number): number;
  entropyBytes(length: number, planes: number): number;
  matchedBytes(length: number, parts: number, weight: number): number;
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

/** A call of the kernel on one strip, which another thread can make. */
export type Task = [call: 'packStrip' | 'unpackStrip', inputLength: number, ...rest: number[]];

function numbersOf(filter: Filter): number[] {
  if (filter.kind === 'pixels') return [1, filter.channels, filter.width, 0];
  return filter.kind === 'samples' ? [2, filter.size, filter.near, filter.far] : [0, 1, 0, 0];
}

export function packing(strip: Uint8Array, filter: Filter): Task {
  return ['packStrip', strip.length, ...numbersOf(filter)];
}

export function packed(result: number, payload: Uint8Array): Packed | undefined {
  return result === 0 ? undefined : { filtered: result < 0, payload };
}

export function inflating(payload: Uint8Array, length: number, filter: Filter): Task {
  return ['unpackStrip', payload.length, ...numbersOf(filter), length];
}

export function inflated(result: number, bytes: Uint8Array): Uint8Array {
  if (result < 0) throw damaged(`a strip's deflate stream ${FAULTS[-result - 1]}`);
  return bytes;
}

/** A checksum of fewer bytes is not worth folding. */
const FOLD_BYTES = 8192;

/** The kernel in WebAssembly SIMD. Its memory never grows, so views of it stay good. */
export class SimdKernel implements Kernel {
  /** Compiled, for other threads. */
  readonly module: object;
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
    this.module = new WebAssembly.Module(code);
    const { exports } = new WebAssembly.Instance(this.module);
    this.#wasm = exports;
    this.#memory = new Uint8Array(exports.memory.buffer);
    this.#windows = new Windows(this.#memory, exports.windowAt, exports.indexWindow);
    this.#outer = new Uint8Array(exports.memory.buffer, exports.OUTER.value);
    this.#planes = new Uint8Array(exports.memory.buffer, exports.PLANES.value);
  }

  applyFilter(strip: Uint8Array, filter: Filter): Uint8Array {
    this.#wasm.applyFilter(this.#load(strip), ...numbersOf(filter));
    return this.#planes.subarray(0, strip.length);
  }

  undoFilter(planes: Uint8Array, filter: Filter): Uint8Array {
    this.#planes.set(planes);
    this.#wasm.undoFilter(planes.length, ...numbersOf(filter));
    return this.inbox(planes.length);
  }

  entropyBytes(strip: Uint8Array, filter: Filter): number {
    return this.#wasm.entropyBytes(this.applyFilter(strip, filter).length, planesOf(filter));
  }

  matchedBytes(strip: Uint8Array): number {
    return this.#wasm.matchedBytes(this.#load(strip), ESTIMATED_PARTS, 1);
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
    if (content === 'general') return this.inbox(this.#wasm.packMatches(this.#load(strip), 1, 0));
    return this.inbox(this.#wasm.deflate(this.applyFilter(strip, filter).length, planesOf(filter)));
  }

  pack(strip: Uint8Array, filter: Filter): Packed | undefined {
    const result = this.run(packing(strip, filter), strip);
    return packed(result, this.inbox(Math.abs(result)));
  }

  inflate(payload: Uint8Array, length: number, filter: Filter): Uint8Array {
    return inflated(this.run(inflating(payload, length, filter), payload), this.inbox(length));
  }

  /** It leaves as many bytes in the inbox as the result says, whatever its sign. */
  run([call, , ...rest]: Task, input: Uint8Array): number {
    return this.#wasm[call](this.#load(input), ...rest);
  }

  #load(bytes: Uint8Array): number {
    const outer = this.#outer;
    if (bytes.byteOffset !== outer.byteOffset || bytes.buffer !== outer.buffer) outer.set(bytes);
    return bytes.length;
  }
}

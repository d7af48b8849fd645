import { type PixelFilter, plainPixels } from './pixels-plain.js';
import { PIXELS_WASM } from './pixels-wasm.js';

type Pass = (width: number, rows: number, channels: number) => void;

interface Exports {
  memory: { buffer: ArrayBuffer };
  INPUT: { value: number };
  OUTPUT: { value: number };
  forward: Pass;
  inverse: Pass;
}

declare const WebAssembly: {
  Module: new (code: Uint8Array) => object;
  Instance: new (module: object) => { exports: Exports };
};

function loadSimd(): PixelFilter {
  const code = Uint8Array.from(atob(PIXELS_WASM), (character) => character.charCodeAt(0));
  const { exports } = new WebAssembly.Instance(new WebAssembly.Module(code));
  const input = new Uint8Array(exports.memory.buffer, exports.INPUT.value);
  const output = new Uint8Array(exports.memory.buffer, exports.OUTPUT.value);
  const wrap =
    (pass: Pass): PixelFilter['forward'] =>
    (bytes, width, channels) => {
      input.set(bytes);
      pass(width, bytes.length / (width * channels), channels);
      return output.subarray(0, bytes.length);
    };
  return { forward: wrap(exports.forward), inverse: wrap(exports.inverse) };
}

let loaded: PixelFilter | undefined;

/** The fastest pixel filter that runs here, loaded on first use. */
export function pixelFilter(): PixelFilter {
  try {
    loaded ??= loadSimd();
  } catch {
    // No WebAssembly, no SIMD, or a content security policy that forbids them.
    loaded = plainPixels;
  }
  return loaded;
}

/** Whether the pixel filter runs as WebAssembly SIMD. */
export function usesSimd(): boolean {
  return pixelFilter() !== plainPixels;
}

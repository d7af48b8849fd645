// AssemblyScript, which `npm run build:wasm` compiles into ../kernels/simd-code.ts.
export { foldChecksum } from './checksum';
export { deflate } from './deflate';
export { entropyBytes, repeatShare } from './estimate';
export { inflate } from './inflate';
export { OUTER, PLANES } from './memory';
export { joinPixels, splitPixels } from './pixels';
export { joinSamples, splitSamples } from './samples';

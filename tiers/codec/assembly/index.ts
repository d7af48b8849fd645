// AssemblyScript, which `npm run build:wasm` compiles into ../kernels/simd-code.ts.
export { foldChecksum } from './checksum';
export { deflateMatches, deflateShort } from './deflate/blocks';
export { deflate } from './deflate/deflate';
export { inflate, inflateShort } from './deflate/inflate';
export { indexWindow, windowAt } from './deflate/matches';
export { entropyBytes, repeatShare } from './filters/estimate';
export { joinPixels, splitPixels } from './filters/pixels';
export { joinSamples, splitSamples } from './filters/samples';
export { OUTER, PLANES } from './memory';

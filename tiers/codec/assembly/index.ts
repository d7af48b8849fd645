// AssemblyScript, which `npm run generate` compiles into ../kernels/simd-code.ts.
export { foldChecksum } from './checksum';
export { deflateShort } from './deflate/blocks';
export { deflate } from './deflate/deflate';
export { inflateShort } from './deflate/inflate';
export { indexWindow, windowAt } from './deflate/links';
export { entropyBytes, matchedBytes } from './filters/estimate';
export { OUTER, PLANES } from './memory';
export { applyFilter, packMatches, packStrip, undoFilter, unpackStrip } from './strips';

/** Whether a buffer has the length of those that Node cuts small `Buffer`s from. Later versions add some, to align it. */
export function isSlab({ byteLength }: ArrayBufferLike): boolean {
  return typeof Buffer !== 'undefined' && byteLength >= Buffer.poolSize && byteLength <= Buffer.poolSize + 64;
}

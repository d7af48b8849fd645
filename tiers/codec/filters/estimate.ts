// Cheap guesses at how bytes will compress.

const counts = new Uint32Array(256);
const seen = new Int32Array(4096);

/** The bytes that a Huffman code would need, with one code for each of `planes` equal parts. */
export function entropyBytes(bytes: Uint8Array, planes: number): number {
  const length = Math.floor(bytes.length / planes);
  let bits = 0;
  for (let start = 0; start < length * planes; start += length) {
    counts.fill(0);
    for (let i = start; i < start + length; i++) counts[bytes[i]]++;
    for (let symbol = 0; symbol < 256; symbol++) {
      const count = counts[symbol];
      // The second term is the known bias of a small sample, without which more planes always look better.
      if (count > 0) bits += count * Math.log2(length / count) + 0.72;
    }
  }
  return bits / 8;
}

/** The share of positions, `step` bytes apart, whose next twelve bytes were seen at an earlier one. */
export function repeatShare(bytes: Uint8Array, step: number): number {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const end = bytes.length - 12;
  let repeats = 0;
  seen.fill(0);
  for (let at = 0; at < end; at += step) {
    let hash = Math.imul(view.getInt32(at, true), 0x9e3779b1);
    hash = Math.imul(hash ^ (hash >>> 15) ^ view.getInt32(at + 4, true), 0x85ebca6b);
    hash = Math.imul(hash ^ (hash >>> 15) ^ view.getInt32(at + 8, true), 0xc2b2ae35);
    if (seen[hash >>> 20] === hash) repeats++;
    else seen[hash >>> 20] = hash;
  }
  return (repeats * step) / bytes.length;
}

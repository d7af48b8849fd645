// Cheap guesses at how bytes will compress.
import { ESTIMATED_PARTS, TINY_BYTES } from '../format/limits.js';

/** The literals and matches of each part that are counted. */
const TOKENS = 512;
/** Of deflate's window before a part, only places this far apart are noted. That is enough to find long matches. */
const WINDOW = 32768;
const SPACING = 64;

const unmatched = new Uint8Array(TOKENS);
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

function rateOf(bytes: Uint8Array, view: DataView, start: number, end: number): number {
  const placeOf = (at: number): number => Math.imul(view.getInt32(at, true), 0x9e3779b1) >>> 20;
  for (let at = Math.max(0, start - WINDOW); at < start; at += SPACING) seen[placeOf(at)] = at;
  let [bits, literals, at] = [0, 0, start];
  for (let tokens = 0; tokens < TOKENS && at < end; tokens++) {
    const distance = at - seen[placeOf(at)];
    seen[placeOf(at)] = at;
    if (distance < 1 || distance > WINDOW || view.getInt32(at - distance) !== view.getInt32(at)) {
      unmatched[literals++] = bytes[at++];
      continue;
    }
    let length = 4;
    while (at + length < end && bytes[at + length] === bytes[at + length - distance]) length++;
    // Less than a far match takes, since a real search would find longer and nearer ones.
    bits += 4 + 0.625 * (32 - Math.clz32(distance)) + 3 * (29 - Math.clz32(length)) + length / 128;
    at += length;
  }
  return (bits + (literals && 8 * entropyBytes(unmatched.subarray(0, literals), 1))) / (at - start);
}

/** About the bytes that deflate would need, from a quick search at the start of each of several parts. */
export function matchedBytes(bytes: Uint8Array): number {
  const { length } = bytes;
  if (length < TINY_BYTES) return length;
  const parts = Math.min(ESTIMATED_PARTS, (length >> 11) | 1);
  const view = new DataView(bytes.buffer, bytes.byteOffset, length);
  const part = Math.floor((length - 3) / parts);
  let rates = 0;
  seen.fill(length);
  for (let i = 0; i < parts; i++) rates += rateOf(bytes, view, i * part, (i + 1) * part);
  return (rates * length) / (8 * parts);
}

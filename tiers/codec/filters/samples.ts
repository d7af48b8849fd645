import { STRIP_BYTES } from '../format/limits.js';

/** The filter for numbers: up to two rounds of differences, then one plane for each byte of a sample. */
export interface SampleFilter {
  kind: 'samples';
  /** Bytes in a sample: 1, 2, 4 or 8. */
  size: number;
  /** How many samples back the first difference looks, or 0 for none. */
  near: number;
  /** The same for the second: `near` again for smooth signals, a row for grids, or 0. */
  far: number;
}

interface Workspace {
  words: Int32Array;
  bytes: Uint8Array;
}

/** Decoded weakly: a cache of images needs it only to choose their filter. */
let scratch: WeakRef<Workspace> | undefined;

function workspace(length: number): Workspace {
  let space = scratch?.deref();
  if (!space || space.bytes.length < length) {
    const size = length > STRIP_BYTES / 16 ? STRIP_BYTES : STRIP_BYTES / 16;
    space = { words: new Int32Array(size), bytes: new Uint8Array(size) };
    scratch = new WeakRef(space);
  }
  return space;
}

// Both directions hold a sample in the top bits of a 32-bit word, where differences wrap and carry their sign
// at every size. An 8-byte sample is two words.

/** Filters whole samples. The result is a view of scratch memory. */
export function splitSamples(input: Uint8Array, { size, near, far }: SampleFilter): Uint8Array {
  const { words, bytes } = workspace(input.length);
  const width = Math.min(size, 4);
  const count = input.length / width;
  const shift = 32 - 8 * width;
  if (width === 1) for (let i = 0; i < count; i++) words[i] = input[i] << 24;
  else if (width === 2) for (let i = 0; i < count; i++) words[i] = (input[2 * i] << 16) | (input[2 * i + 1] << 24);
  else new Uint8Array(words.buffer).set(input);

  const step = size / width;
  for (const lag of [near * step, far * step]) {
    if (lag > 0) for (let i = count - 1; i >= lag; i--) words[i] -= words[i - lag];
  }
  // Zigzag: small differences of either sign leave the high bytes zero.
  for (let i = 0; i < count; i++) words[i] = ((words[i] >> shift) << 1) ^ (words[i] >> 31);

  let at = 0;
  for (let plane = 0; plane < size; plane++) {
    const down = 8 * (plane % 4);
    for (let i = plane >> 2; i < count; i += step) bytes[at++] = words[i] >>> down;
  }
  return bytes.subarray(0, at);
}

/** Undoes `splitSamples`. The result is a view of scratch memory. */
export function joinSamples(planes: Uint8Array, { size, near, far }: SampleFilter): Uint8Array {
  const { words, bytes } = workspace(planes.length);
  const width = Math.min(size, 4);
  const count = planes.length / width;
  const shift = 32 - 8 * width;
  const step = size / width;

  words.fill(0, 0, count);
  let at = 0;
  for (let plane = 0; plane < size; plane++) {
    const up = 8 * (plane % 4);
    for (let i = plane >> 2; i < count; i += step) words[i] |= planes[at++] << up;
  }
  for (let i = 0; i < count; i++) words[i] = ((words[i] >>> 1) ^ -(words[i] & 1)) << shift;
  for (const lag of [far * step, near * step]) {
    if (lag > 0) for (let i = lag; i < count; i++) words[i] += words[i - lag];
  }

  if (width === 4) return new Uint8Array(words.buffer, 0, planes.length);
  const samples = width === 2 ? new Uint16Array(bytes.buffer) : bytes;
  for (let i = 0; i < count; i++) samples[i] = words[i] >>> shift;
  return bytes.subarray(0, planes.length);
}

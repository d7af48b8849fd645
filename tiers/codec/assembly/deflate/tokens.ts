// A token is a literal or a match in four bytes. From the lowest bit: 9 for the symbol of the literal or length, 5 for the
// symbol of the distance, and 5 and 13 for their extra bits. A literal has a distance of no bits, so both go one way.
import { DISTANCES, END_OF_BLOCK, MAX_MATCH, SYMBOLS } from './alphabet';
import { position, put, seek } from './output';

/** By symbol, and from 288 on by the symbol of a distance: how many extra bits it has. */
const EXTRA_BITS = memory.data(320, 8);
for (let i: u32 = 4; i < 28; i++) store<u8>(EXTRA_BITS + END_OF_BLOCK + 1 + i, (i >> 2) - 1);
for (let i: u32 = 2; i < DISTANCES; i++) store<u8>(EXTRA_BITS + 288 + i, (i >> 1) - 1);

export function literalToken(byte: u32): u32 {
  return byte | (DISTANCES << 9);
}

export function matchToken(length: u32, distance: u32): u32 {
  const over = length - 3;
  const lengthBits = 29 - clz(over | 4);
  const symbol = END_OF_BLOCK + 1 + 4 * lengthBits + (over >> lengthBits);
  const first = length === MAX_MATCH ? SYMBOLS - 1 : symbol | ((over & ((1 << lengthBits) - 1)) << 14);
  const back = distance - 1;
  const distanceBits = 30 - clz(back | 2);
  return first | ((2 * distanceBits + (back >> distanceBits)) << 9) | ((back & ((1 << distanceBits) - 1)) << 19);
}

/** Counts the end of the block too. */
export function countTokens(start: usize, end: usize, counts: usize): void {
  memory.fill(counts, 0, 4 * 320);
  store<u32>(counts + 4 * END_OF_BLOCK, 1);
  for (let at = start; at < end; at += 4) {
    const symbol = counts + 4 * (load<u32>(at) & 511);
    const distance = counts + 4 * (288 + ((load<u32>(at) >> 9) & 31));
    store<u32>(symbol, load<u32>(symbol) + 1);
    store<u32>(distance, load<u32>(distance) + 1);
  }
}

/** Writes the end of the block too. The code of the distance `DISTANCES` must be 0. */
export function putTokens(start: usize, end: usize, codes: usize): void {
  let bit = position;
  let bits = (load<u8>(bit >> 3) as u64) << (0 - (bit & 7));
  for (let at = start; at < end; at += 4) {
    const token = load<u32>(at);
    const symbol = token & 511;
    const distance = 288 + ((token >> 9) & 31);
    const a = load<u64>(codes + 8 * symbol);
    const b = load<u8>(symbol, EXTRA_BITS) as u64;
    const c = load<u64>(codes + 8 * distance);
    const d = load<u8>(distance, EXTRA_BITS) as u64;
    bits = (((bits >> a) | a) >> b) | ((((token >> 14) & 31) as u64) << (0 - b));
    bits = (((bits >> c) | c) >> d) | (((token >> 19) as u64) << (0 - d));
    const length = ((a + b + c + d) as u32) & 63;
    store<u64>(bit >> 3, bits >> (0 - ((bit & 7) + length)));
    bit += length;
  }
  seek(bit);
  put(load<u64>(codes + 8 * END_OF_BLOCK));
}

// Shortens the input of a CRC-32 without changing its result. The CRC's polynomial divides
// x^300 + x^155 + x^117 + x^89 + 1, and every square of that. So a word can be cleared by xor into four later ones.
import { OUTER, PLANES } from './memory';

const WORD = 8;
const SPAN = 300 * WORD;

/** What the cleared words, which are noted in PLANES, add at this offset. */
function foldedAt(i: usize): v128 {
  const near = v128.xor(v128.load(i, PLANES + 155 * WORD), v128.load(i, PLANES + 117 * WORD));
  const far = v128.xor(v128.load(i, PLANES + 89 * WORD), v128.load(i, PLANES));
  return v128.xor(v128.xor(near, far), v128.load(i, OUTER));
}

/**
 * Leaves in PLANES a few bytes whose CRC-32, continued from 0xffffffff, is that of the `length` bytes in OUTER,
 * continued from `seed`. Returns how many. `length` is at least twice `SPAN`.
 */
export function foldChecksum(length: usize, seed: u32): usize {
  const cleared = (length - SPAN) & ~15;
  memory.fill(PLANES, 0, SPAN);
  store<u32>(PLANES, ~seed);
  for (let i: usize = 0; i < cleared; i += 16) v128.store(i, inline.always(foldedAt(i)), PLANES + SPAN);
  memory.fill(PLANES + SPAN + cleared, 0, SPAN + 32);
  for (let i = cleared; i < length; i += 16) v128.store(PLANES + i - cleared, inline.always(foldedAt(i)));
  return length - cleared;
}

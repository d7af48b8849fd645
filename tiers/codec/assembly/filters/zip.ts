// Shuffles that are one instruction on every processor.

export function lowBytes(a: v128, b: v128): v128 {
  return i8x16.shuffle(a, b, 0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23);
}

export function highBytes(a: v128, b: v128): v128 {
  return i8x16.shuffle(a, b, 8, 24, 9, 25, 10, 26, 11, 27, 12, 28, 13, 29, 14, 30, 15, 31);
}

export function lowWords(a: v128, b: v128): v128 {
  return i32x4.shuffle(a, b, 0, 4, 1, 5);
}

export function highWords(a: v128, b: v128): v128 {
  return i32x4.shuffle(a, b, 2, 6, 3, 7);
}

/** Stores the 64 bytes a0 b0 c0 d0 a1 b1 and so on. */
export function storeZipped(to: usize, a: v128, b: v128, c: v128, d: v128): void {
  const ac0 = lowBytes(a, c);
  const ac1 = highBytes(a, c);
  const bd0 = lowBytes(b, d);
  const bd1 = highBytes(b, d);
  v128.store(to, lowBytes(ac0, bd0));
  v128.store(to, highBytes(ac0, bd0), 16);
  v128.store(to, lowBytes(ac1, bd1), 32);
  v128.store(to, highBytes(ac1, bd1), 48);
}

const CONSTANTS = memory.data<u8>([0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15], 16);

/** Each lane's own number. From memory, since V8 builds a constant vector anew at each use. */
export function laneNumbers(): v128 {
  return v128.load(CONSTANTS);
}

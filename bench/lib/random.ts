/** Seeded numbers from 0 up to 1. */
export function random(seed: number): () => number {
  let state = Math.imul(seed + 1, 0x9e3779b1) | 1;
  return () => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) / 2 ** 32;
  };
}

/** Requests for `keys` keys by Zipf's law: the nth most popular has a weight of 1 / n^0.9. */
export function skewedRequests(keys: number, count: number, seed: number): number[] {
  const next = random(seed);
  let total = 0;
  const bounds = Array.from({ length: keys }, (_, rank) => {
    total += (rank + 1) ** -0.9;
    return total;
  });
  return Array.from({ length: count }, () => {
    const point = next() * total;
    return bounds.findIndex((bound) => bound > point);
  });
}

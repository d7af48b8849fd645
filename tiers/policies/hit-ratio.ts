export function hitRatio(hits: number, misses: number): number {
  return hits === 0 ? 0 : hits / (hits + misses);
}

import type { CacheStats } from './stats.js';

export function inUnits(bytes: number): string {
  const power = Math.max(0, Math.min(4, Math.floor(Math.log2(bytes) / 10)));
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${['B', 'KiB', 'MiB', 'GiB', 'TiB'][power]}`;
}

/** The line that `console.log` shows for a cache. */
export function summaryOf({ entries, bytes, limits, hitRatio }: CacheStats): string {
  const memory = `${inUnits(bytes.total)} of ${inUnits(limits.maxBytes)}`;
  return `TieredCache { ${entries.hot} hot, ${entries.cold} cold, ${memory}, hit ratio ${Math.round(100 * hitRatio)}% }`;
}

// The image services at equal memory, with several clients at once.
import { atEqualMemory } from '../lib/equal-memory.js';
import type { Report } from '../lib/report.js';
import { SERVICES } from '../lib/services.js';
import { type Result, tableOf } from './equal.js';

const CROWDS: [service: string, clients: number][] = [
  ['photos from PNG', 8],
  ['photos from JPEG', 8],
  ['photos from JPEG', 32],
  ['screenshots', 4],
];

export async function run(): Promise<Report> {
  const results: Result[] = [];
  for (const [name, clients] of CROWDS)
    results.push({ name: `${name}, ${clients} clients`, ...(await atEqualMemory({ ...SERVICES[name], clients })) });
  return { text: tableOf(results) };
}

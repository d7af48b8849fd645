import { atEqualBudget } from '../lib/equal-memory.js';
import type { Report } from '../lib/report.js';
import { SERVICES } from '../lib/services.js';
import { type Result, tableOf } from './equal.js';

export async function run(): Promise<Report> {
  const results: Result[] = [];
  for (const [name, service] of Object.entries(SERVICES))
    if (service.loader === 'image') results.push({ name, ...(await atEqualBudget(service)) });
  return { text: tableOf(results) };
}

import { CASES } from '../lib/loads.js';
import { type Report, table, times } from '../lib/report.js';
import { FIXED_SHARES } from '../lib/servers.js';
import { serveInTurns } from './service.js';

const SHOWN = ['web12 JPEG 128', 'skewed PNG 128', 'one-off keys JPEG 128', 'shift JPEG 128'];

export async function run(): Promise<Report> {
  const shares = FIXED_SHARES.map(String);
  const rows: (string | number)[][] = [];
  for (const each of CASES.filter(({ load, format, budget }) => SHOWN.includes(`${load} ${format} ${budget}`))) {
    const [auto, ...fixed] = (await serveInTurns(['coldpack', ...shares], each)).map(({ ms }) => ms);
    rows.push([each.load, each.format, `${each.budget} MiB`, auto, ...fixed, times(Math.min(...fixed) / auto)]);
  }
  return { text: table(['load', 'source', 'budget', 'auto', ...shares, 'speed against the best'], rows) };
}

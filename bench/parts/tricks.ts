// Each trick against malloc and the garbage collector, on and off, in a service that it is meant for.
import { Collector } from '../../tiers/memory/collector.js';
import { pageSource } from '../../tiers/memory/page-source.js';
import { platform } from '../../tiers/platform/node.js';
import { type Limit, type Run, runService, withFiles } from '../lib/equal-memory.js';
import { takingTurns } from '../lib/isolate.js';
import { MiB } from '../lib/measure.js';
import { type Report, table } from '../lib/report.js';
import { SERVICES } from '../lib/services.js';

const nothing = (): void => {};

const TRICKS: Record<string, { service: string; clients?: number; switchOff(): void }> = {
  'Scavenging buffers': {
    service: 'screenshots',
    switchOff: () => Object.assign(Collector.prototype, { freeDropped: nothing }),
  },
  'Starting objects young': {
    service: 'photos from JPEG',
    clients: 8,
    switchOff: () => Object.assign(platform, { startYoung: nothing }),
  },
  'Mapping pages': {
    service: 'photos from PNG',
    switchOff: () => Object.assign(pageSource, { allocate: (length: number) => new Uint8Array(length) }),
  },
  'Spacing full collections': {
    service: 'screenshots',
    switchOff: () => Object.assign(platform, { allowGrowth: nothing }),
  },
  'Prompting full collections': {
    service: 'photos from PNG',
    switchOff: () => Object.assign(Collector.prototype, { prompt: nothing }),
  },
};

export function withTrick(name: string, isOn: boolean, folder: string, limit: Limit): Promise<Run> {
  if (!isOn) TRICKS[name].switchOff();
  return runService(folder, limit);
}

export async function run(): Promise<Report> {
  const rows: string[][] = [];
  for (const [name, { service, clients = SERVICES[service].clients }] of Object.entries(TRICKS)) {
    const runs = await withFiles({ ...SERVICES[service], clients }, async (folder) => {
      const [{ peak: maxRss }] = await takingTurns(import.meta.url, withTrick, [[name, true, folder, null]], []);
      const calls = [true, false].map((isOn): Parameters<typeof withTrick> => [name, isOn, folder, { maxRss }]);
      return takingTurns(import.meta.url, withTrick, calls, []);
    });
    const both = (show: (run: Run) => string): string => runs.map(show).join(' / ');
    rows.push([
      name,
      `${service}, ${clients} at a time`,
      both(({ ms }) => ms.toPrecision(3)),
      both(({ misses }) => `${(100 * misses).toFixed(1)}%`),
      both(({ collections }) => `${collections}`),
      both(({ peak }) => (peak / MiB).toFixed(0)),
    ]);
  }
  return { text: table(['trick', 'service', 'ms a request', 'misses', 'full collections', 'peak RSS, MiB'], rows) };
}

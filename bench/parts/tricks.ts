// Each trick against malloc and the garbage collector, on and off, in the load that it is meant for.
import { MessagePort } from 'node:worker_threads';
import { Garbage } from '../../tiers/memory/garbage.js';
import { Holes } from '../../tiers/memory/holes.js';
import { PageSource } from '../../tiers/memory/page-source.js';
import { isolated } from '../lib/isolate.js';
import { MiB } from '../lib/measure.js';
import { type Report, table } from '../lib/report.js';
import { churn } from './budget.js';
import { underCeiling } from './ceiling.js';
import { churnRecords, giveBack } from './resident.js';

interface Trick {
  figure: string;
  measure(): Promise<number>;
  switchOff(): void;
}

const peakOf = (contender: string) => async (): Promise<number> => (await churn(contender, 128 * MiB)).peak;
const nothing = (): void => {};

const TRICKS: Record<string, Trick> = {
  'Freeing buffers at once': {
    figure: 'peak, images through leases',
    measure: peakOf('coldpack, leases'),
    switchOff: () => Object.assign(MessagePort.prototype, { postMessage: nothing }),
  },
  'Mapping pages': {
    figure: 'left after a resize',
    measure: () => giveBack('coldpack', 'resize'),
    switchOff: () => Object.assign(PageSource.prototype, { allocate: (length: number) => new Uint8Array(length) }),
  },
  "Putting pages in malloc's holes": {
    figure: 'peak, images through leases',
    measure: peakOf('coldpack, leases'),
    switchOff() {
      const allocate = (length: number): Uint8Array =>
        new Uint8Array(new ArrayBuffer(length, { maxByteLength: length }));
      Object.assign(PageSource.prototype, { allocate });
    },
  },
  'Leaving room for holes': {
    figure: 'peak, images through get',
    measure: peakOf('coldpack, get'),
    switchOff: () => Object.assign(Holes.prototype, { noteFreed: nothing }),
  },
  'Prompting a collection of objects': {
    figure: 'peak, records',
    measure: async () => (await churnRecords('coldpack', 800_000))[1],
    switchOff: () => Object.assign(Garbage.prototype, { prompt: nothing }),
  },
  'Prompting one of buffers, under a ceiling': {
    figure: 'held, shifting sizes',
    measure: async () => (await underCeiling('coldpack', 'shifting sizes'))[3],
    switchOff: () => Object.assign(Garbage.prototype, { addUnderCeiling: nothing }),
  },
};

export async function withTrick(name: string, isOn: boolean): Promise<number> {
  if (!isOn) TRICKS[name].switchOff();
  return (await TRICKS[name].measure()) / MiB;
}

export async function run(): Promise<Report> {
  const rows: (string | number)[][] = [];
  for (const [name, { figure }] of Object.entries(TRICKS)) {
    const measure = (isOn: boolean): Promise<number> => isolated(import.meta.url, withTrick, name, isOn);
    rows.push([name, figure, await measure(true), await measure(false)]);
  }
  return { text: table(['trick', 'MiB', 'on', 'off'], rows) };
}

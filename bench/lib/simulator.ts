// Replays traces of keys through `LRU` under any policy.
import { readFileSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';
import { LRU, type Policy, type PolicyName } from 'coldpack';
import { MaxHeap } from 'mnemonist';

export const TRACE_CAPACITIES: Record<string, number[]> = {
  web07: [300, 1200, 3000],
  web12: [300, 1200, 3000],
  glimpse: [500, 1000, 1500],
};

/** Reads a text file, gzipped or not, whose lines each start with a key. */
export function readTrace(path: string): string[] {
  const file = readFileSync(path);
  const bytes = file[0] === 0x1f && file[1] === 0x8b ? gunzipSync(file) : file;
  const encoding = bytes[0] === 0xff && bytes[1] === 0xfe ? 'utf-16le' : bytes[0] === 0xfe ? 'utf-16be' : 'utf-8';
  const keys = new TextDecoder(encoding)
    .decode(bytes)
    .split(/[\r\n]+/)
    .flatMap((line) => line.match(/[^\s,;]+/) ?? []);
  if (keys.length === 0) throw new Error(`${path} has no requests: a trace has one key a line`);
  return keys;
}

/** The clairvoyant optimum: evicts the key whose next use is furthest off. Each request is one call to it. */
export class Belady implements Policy<string> {
  readonly #nextUse: number[] = [];
  readonly #resident = new Map<string, number>();
  /** Also holds uses that have passed, which `victim` skips. */
  readonly #furthest = new MaxHeap<[number, string]>((a, b) => a[0] - b[0]);
  /** The key being requested. It has to come in, so it is no candidate until the next request. */
  #current: [number, string] | undefined;
  #clock = 0;

  constructor(trace: string[]) {
    const seen = new Map<string, number>();
    for (let i = trace.length - 1; i >= 0; i--) {
      this.#nextUse.push(seen.get(trace[i]) ?? trace.length + i);
      seen.set(trace[i], i);
    }
    this.#nextUse.reverse();
  }

  added(key: string): void {
    this.accessed(key);
  }

  accessed(key: string): void {
    if (this.#current) this.#furthest.push(this.#current);
    this.#current = [this.#nextUse[this.#clock++], key];
    this.#resident.set(key, this.#current[0]);
  }

  removed(key: string): void {
    this.#resident.delete(key);
  }

  victim(): string {
    for (;;) {
      const [use, key] = this.#furthest.pop() as [number, string];
      if (this.#resident.get(key) === use) return key;
    }
  }
}

export function hitRatio(trace: string[], maxEntries: number, policy: PolicyName | Policy<string>): number {
  const cache = new LRU<string, true>({ maxEntries, policy });
  for (const key of trace) if (!cache.get(key)) cache.set(key, true);
  return cache.stats().hitRatio;
}

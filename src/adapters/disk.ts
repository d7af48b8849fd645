import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { SharedTier } from '../../tiers/shared/contract.js';
import { parseByteSize } from '../input/byte-size.js';
import * as is from '../input/check.js';
import { DiskBackend } from './disk/backend.js';
import { INDEX_FILE } from './disk/protocol.js';
import { findSqlite } from './disk/thread.js';
import type { Host } from './shared/backend.js';
import { checkLoadWait } from './shared/load-wait.js';
import { sharedTier } from './shared/tier.js';
import { Timeouts } from './shared/timeout.js';

/** The options of `diskTier`. */
export interface DiskTierOptions {
  /** What the folder may take: bytes, or text such as `'10GiB'`, from 1 MB. It stays within 1.25 times this. */
  maxBytes: number | string;
  /** Milliseconds that a fetch waits for another process's load of its key, before it loads for itself. Default 5,000. */
  loadWait?: is.Duration;
}

/** What a folder holds. */
export interface DiskTierStats {
  /** Of all versions, less those that have expired. */
  entries: number;
  /** What they take, with the index. */
  bytes: number;
}

/** A folder as a shared tier. */
export interface DiskTier extends SharedTier {
  /** Counts what all processes have written so far. It needs no cache, and does not make a folder that is not there. */
  stats(): Promise<DiskTierStats>;
}

const LEAST_BYTES = 1_000_000;

const nothing = (): void => {};
const NO_CACHE: Host = {
  distrust: nothing,
  failed: nothing,
  discard: nothing,
  heard: nothing,
  released: nothing,
  clear: nothing,
  detaches: false,
  hits: () => 0,
  recentKeys: () => [],
  drain: async () => {},
};

function folderOf(path: unknown): string {
  if (path instanceof URL || (typeof path === 'string' && /^file:\//i.test(path))) return fileURLToPath(path);
  if (typeof path !== 'string' || path === '' || path.includes('\0')) throw is.wrong('path', path, "a folder's path");
  if (/^~([/\\]|$)/.test(path)) return join(homedir(), path.slice(1));
  if (path.startsWith('~'))
    throw new TypeError(`path ${is.quote(path)} is ambiguous: write it in full, or start it with "./"`);
  return resolve(path);
}

/**
 * A folder on a local disk as the `shared` tier of one cache. It outlasts the process, and any number of processes may
 * use it at once. It needs `node:sqlite`, from Node 22.13, or else the package better-sqlite3.
 *
 * Expiry goes by the time of day. A blob may take three quarters
 * of `maxBytes`. While another process holds the lock, hits go on, a miss waits for a second and a write for five.
 *
 * @example
 * const cache = new TieredCache({ maxBytes: '128MiB', shared: diskTier('./.cache/images', { maxBytes: '10GiB' }) });
 */
export function diskTier(path: string | URL, options: DiskTierOptions): DiskTier {
  const folder = folderOf(path);
  const { loadWait = 5000 } = is.checkOptions('diskTier', options, {
    maxBytes: is.parsedLater,
    loadWait: checkLoadWait,
  });
  if (String(options.maxBytes).includes('%'))
    throw is.wrong(
      'the maxBytes of a disk',
      options.maxBytes,
      'a size such as "10GiB", since a percentage is of memory',
    );
  const maxBytes = parseByteSize('maxBytes', options.maxBytes);
  if (maxBytes < LEAST_BYTES)
    throw new RangeError(`the maxBytes of a disk must be 1 MB or more, not ${maxBytes} bytes`);
  const setup = { path: folder, maxBytes, sqlite: findSqlite() };
  const settings = {
    name: 'the disk',
    timeout: 5000,
    maxQueueBytes: 32 * 1024 * 1024,
    advice: 'use setAsync',
    loadWait,
  };
  let own: DiskBackend | undefined;
  const tier = sharedTier('diskTier', settings, (host) => {
    own = new DiskBackend(setup, host);
    return own;
  });
  async function stats(): Promise<DiskTierStats> {
    if (!existsSync(join(folder, INDEX_FILE))) return { entries: 0, bytes: 0 };
    const backend = own?.isClosed === false ? own : new DiskBackend(setup, NO_CACHE);
    try {
      return await new Timeouts(settings.timeout).run(() => backend.stats(), backend.complaint);
    } finally {
      if (backend !== own) await backend.rest().then(() => backend.close());
    }
  }
  return Object.assign(tier, { stats });
}

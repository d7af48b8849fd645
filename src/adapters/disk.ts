import { resolve } from 'node:path';
import type { SharedTier } from '../../tiers/shared/contract.js';
import { parseByteSize } from '../input/byte-size.js';
import * as is from '../input/check.js';
import { DiskBackend } from './disk/backend.js';
import { findSqlite } from './disk/thread.js';
import { checkLoadWait } from './shared/load-wait.js';
import { sharedTier } from './shared/tier.js';

/** The options of `diskTier`. */
export interface DiskTierOptions {
  /** What the folder may take: bytes, or text such as `'10GiB'`, from 1 MB. It stays within 1.25 times this. */
  maxBytes: number | string;
  /** Milliseconds that a fetch waits for another process's load of its key, before it loads for itself. Default 5,000. */
  loadWait?: number;
}

const LEAST_BYTES = 1_000_000;

/**
 * A folder on a local disk as the `shared` tier of one cache. It outlasts the process, and any number of processes may
 * use it at once. It needs `node:sqlite`, from Node 22.13, or else the package better-sqlite3.
 *
 * Expiry goes by the time of day, and only a read from the folder counts as a use there. A blob may take three quarters
 * of `maxBytes`. While another process holds the lock, hits go on, a miss waits for a second and a write for five.
 *
 * @example
 * const cache = new TieredCache({ maxBytes: '128MiB', shared: diskTier('./.cache/images', { maxBytes: '10GiB' }) });
 */
export function diskTier(path: string, options: DiskTierOptions): SharedTier {
  if (typeof path !== 'string' || path === '' || path.includes('\0')) throw is.wrong('path', path, "a folder's path");
  is.checkOptions('diskTier', options, { maxBytes: is.parsedLater, loadWait: checkLoadWait });
  if (String(options.maxBytes).includes('%'))
    throw is.wrong(
      'the maxBytes of a disk',
      options.maxBytes,
      'a size such as "10GiB", since a percentage is of memory',
    );
  const { loadWait = 5000 } = options;
  const maxBytes = parseByteSize('maxBytes', options.maxBytes);
  if (maxBytes < LEAST_BYTES)
    throw new RangeError(`the maxBytes of a disk must be 1 MB or more, not ${maxBytes} bytes`);
  const setup = { path: resolve(path), maxBytes, sqlite: findSqlite() };
  const settings = {
    name: 'the disk',
    timeout: 5000,
    maxQueueBytes: 32 * 1024 * 1024,
    advice: 'use setAsync',
    loadWait,
  };
  return sharedTier('diskTier', settings, (host) => new DiskBackend(setup, host));
}

// Folders, caches and a look at the index, for the tests of the disk tier. Each ends with its test.
import { mkdtempSync, readdirSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { diskTier } from 'coldpack/disk';
import { onTestFinished } from 'vitest';
import { findSqlite } from '../../src/adapters/disk/thread.js';
import { Sql } from '../../src/adapters/disk/worker/sql.js';
import { cacheWith } from './shared-setup.js';

export { hasSqlite } from '../support/needs.js';

/** Its path has yet to be made. */
export function newFolder() {
  const home = mkdtempSync(`${tmpdir()}/coldpack-disk-`);
  onTestFinished(() => rmSync(home, { recursive: true, force: true }));
  return `${home}/cache`;
}

export const cacheIn = (folder, options, own) => cacheWith(diskTier(folder, { maxBytes: '64MiB', ...options }), own);

export function openIndex(folder) {
  const sql = new Sql(findSqlite(), `${folder}/coldpack.sqlite`);
  sql.exec('PRAGMA busy_timeout = 20000');
  return sql;
}

export function query(folder, text) {
  const sql = openIndex(folder);
  try {
    return sql.all(text);
  } finally {
    sql.close();
  }
}

/** The files and folders in it, with their stats. */
export function listing(folder) {
  const stats = readdirSync(folder, { recursive: true }).map((name) => [
    name,
    statSync(join(folder, name), { throwIfNoEntry: false }),
  ]);
  return stats.filter(([, stat]) => stat);
}

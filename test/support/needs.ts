import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { findSqlite } from '../../src/adapters/disk/thread.js';
import { Sql } from '../../src/adapters/disk/worker/sql.js';

/** Finds a program on PATH. Its tests are skipped without it, but .ci/run sets COLDPACK_NO_SKIPS. */
export function findProgram(...names) {
  const folders = (process.env.PATH ?? '').split(delimiter);
  const found = names.flatMap((name) => folders.map((folder) => join(folder, name))).find(existsSync);
  if (!found && process.env.COLDPACK_NO_SKIPS) throw new Error(`${names[0]} is not on PATH`);
  return found;
}

/** better-sqlite3 is installed unbuilt, so that a fresh clone does not wait for it. */
export const hasSqlite = (() => {
  try {
    new Sql(findSqlite(), ':memory:').close();
    return true;
  } catch (error) {
    if (process.env.COLDPACK_NO_SKIPS) throw error;
    return false;
  }
})();

// Reads a disk tier's folder without changing a byte of it, whether or not services are using it.
import { existsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { INDEX_FILE, keyOf } from '../adapters/disk/protocol.js';
import { findSqlite } from '../adapters/disk/thread.js';
import { BlobFiles } from '../adapters/disk/worker/blob-files.js';
import { type Row, tagNamesOf } from '../adapters/disk/worker/entries.js';
import { isEmptyIndex, PAGE_BYTES } from '../adapters/disk/worker/folder.js';
import { Sql } from '../adapters/disk/worker/sql.js';
import { unseal } from '../cache/envelope.js';
import { statOf } from './values.js';

export interface Listed {
  key: unknown;
  /** Of its blob. */
  bytes: number;
  /** `''` for none, and `undefined` if the blob is damaged or has just gone. */
  version: string | undefined;
  tags: readonly string[];
  /** By the time of day. */
  expiresAt: number;
}

/** The longest envelope, and a little of its blob. */
const ENVELOPE_BYTES = 1040;
/** Each query is short, since a reader keeps the services from reusing their write-ahead log. */
const ROWS_A_QUERY = 64;

function versionOf(start: Uint8Array | null | undefined): string | undefined {
  try {
    return unseal(start as Uint8Array).version;
  } catch {
    return undefined;
  }
}

export class FolderReader {
  readonly #sql: Sql;
  readonly #files: BlobFiles;

  /** Throws unless the folder is a disk tier's. */
  constructor(path: string) {
    const index = join(path, INDEX_FILE);
    if (!statOf(path).isDirectory()) throw new Error(`${path} is not a folder`);
    if (!existsSync(index)) throw new Error(`${path} is not a coldpack cache: it has no ${INDEX_FILE}`);
    const [log, logIndex] = ['-wal', '-shm'].map((suffix) => statSync(index + suffix, { throwIfNoEntry: false }));
    // SQLite would make its other files if they are missing. But then nobody has the index open.
    const uri = `${pathToFileURL(index)}?mode=ro&${log && (logIndex || log.size > 0) ? 'readonly_shm' : 'immutable'}=1`;
    // better-sqlite3 takes a URI only with this.
    process.env.SQLITE_USE_URI = '1';
    try {
      this.#sql = new Sql(findSqlite(), uri);
      this.#sql.exec('PRAGMA busy_timeout = 5000');
      if (isEmptyIndex(this.#sql)) throw new Error(`its ${INDEX_FILE} is empty`);
    } catch (error) {
      throw new Error(`${path} cannot be read as a coldpack cache: ${(error as Error).message}`);
    }
    this.#files = new BlobFiles(path);
  }

  /** As `diskTier(…).stats()` counts them. */
  get bytes(): number {
    const { fileBytes } = this.#sql.get('SELECT fileBytes FROM state') as { fileBytes: number };
    return fileBytes + PAGE_BYTES * (this.#sql.pragma('page_count') - this.#sql.pragma('freelist_count'));
  }

  /** The entries that have not expired, and if `tagNames` are given have one of those. */
  count(tagNames?: string[]): number {
    const tagged = `AND position IN (SELECT position FROM tags WHERE tag IN (${tagNames?.map(() => '?')}))`;
    const query = `SELECT count(*) AS count FROM entries WHERE (expires IS NULL OR expires > ?) ${tagNames ? tagged : ''}`;
    return (this.#sql.get(query, Date.now(), ...(tagNames ?? [])) as { count: number }).count;
  }

  /** In order of key, so that one that is written meanwhile is not seen twice. */
  *entries(): Generator<Listed> {
    const query = `SELECT name, length, expires, tags, file, substr(blob, 1, ${ENVELOPE_BYTES}) AS blob FROM entries
      WHERE name > ? ORDER BY name LIMIT ${ROWS_A_QUERY}`;
    for (let after: string | undefined = ''; after !== undefined; ) {
      const rows: Row[] = this.#sql.all(query, after);
      for (const { name, length, expires, tags, file, blob } of rows) {
        const version = versionOf(file === null ? blob : this.#files.read(file, Math.min(length, ENVELOPE_BYTES)));
        const names = tagNamesOf(tags).map((tag): string => JSON.parse(tag));
        yield { key: keyOf(name), bytes: length, version, tags: names, expiresAt: expires ?? Infinity };
      }
      after = rows.at(-1)?.name;
    }
  }

  close(): void {
    this.#sql.close();
  }
}

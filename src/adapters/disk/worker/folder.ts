// The folder as docs/format.md specifies it: how it is opened, checked and changed.
import { chmodSync, mkdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import type { Setup } from '../protocol.js';
import { BlobFiles, removeFile } from './blob-files.js';
import { isDamage, Sql } from './sql.js';

/** 'cpak'. */
const APPLICATION_ID = 0x6370616b;
const VERSION = 1;
export const PAGE_BYTES = 4096;
/** SQLite maps this much of its `-shm` file at least, and touching a part that has been cut off would crash. */
const MAPPED_BYTES = 32 * 1024;
const MOST_WAL_BYTES = 32 * 1024 * 1024;

const SCHEMA = `
CREATE TABLE state (clock INTEGER, position INTEGER, lastFile INTEGER, fileBytes INTEGER);
INSERT INTO state VALUES (0, 0, 0, 0);
CREATE TABLE entries (position INTEGER PRIMARY KEY, name TEXT UNIQUE, used INTEGER, expires REAL, length INTEGER,
  checksum INTEGER, file INTEGER, tags TEXT, blob BLOB);
CREATE INDEX byUse ON entries (used);
CREATE INDEX byExpiry ON entries (expires) WHERE expires IS NOT NULL;
CREATE TABLE tags (tag TEXT, position INTEGER, PRIMARY KEY (tag, position)) WITHOUT ROWID;
CREATE TABLE claims (name TEXT PRIMARY KEY, token INTEGER, loads INTEGER, renewed REAL, isHeld INTEGER) WITHOUT ROWID;
CREATE TABLE changes (position INTEGER PRIMARY KEY, name TEXT, kind INTEGER);
CREATE INDEX deletedTags ON changes (name) WHERE kind = 3;
CREATE TABLE trash (file INTEGER PRIMARY KEY);
PRAGMA application_id = ${APPLICATION_ID};
PRAGMA user_version = ${VERSION};`;

/** `clock` counts uses, and `position` is the end of the log of changes. */
type State = Record<'clock' | 'position' | 'lastFile' | 'fileBytes', number>;

const statOf = (path: string): { ino: number; size: number } | undefined => statSync(path, { throwIfNoEntry: false });

export class Folder {
  readonly sql: Sql;
  readonly files: BlobFiles;
  /** Good within a transaction, which saves it. */
  state!: State;
  /** Whether the last transaction found no room. The next then starts by emptying the write-ahead log. */
  isFull = false;
  readonly #index: string;
  readonly #mostWalBytes: number;
  /** Other processes may put new files in the place of those that are open here. */
  readonly inode: number | undefined;
  #walInode: number | undefined;

  /** Creates what is missing. A damaged index is removed before this throws. */
  constructor({ path, maxBytes, sqlite }: Setup) {
    mkdirSync(path, { recursive: true, mode: 0o700 });
    this.#index = join(path, 'coldpack.sqlite');
    this.#mostWalBytes = Math.min(maxBytes / 16, MOST_WAL_BYTES);
    this.files = new BlobFiles(path);
    this.sql = new Sql(sqlite, this.#index);
    this.inode = statOf(this.#index)?.ino;
    try {
      if (this.#isNew()) this.#create();
      const walPages = Math.floor(this.#mostWalBytes / PAGE_BYTES / 2);
      this.sql.exec(`PRAGMA synchronous = NORMAL; PRAGMA wal_autocheckpoint = ${walPages}; PRAGMA cache_size = -4096`);
      this.readState();
      this.#walInode = statOf(`${this.#index}-wal`)?.ino;
    } catch (error) {
      this.close(isDamage(error));
      throw error;
    }
  }

  /** Whether the index that is open is still the folder's, or another has taken its place, or some of it has gone. */
  get condition(): 'sound' | 'replaced' | 'lost' {
    const [index, wal, shm] = ['', '-wal', '-shm'].map((suffix) => statOf(this.#index + suffix));
    if (index?.ino !== this.inode) return index ? 'replaced' : 'lost';
    return wal?.ino === this.#walInode && Number(shm?.size) >= MAPPED_BYTES ? 'sound' : 'lost';
  }

  readState(): State {
    const state = this.sql.get<State>('SELECT clock, position, lastFile, fileBytes FROM state');
    if (!state || !Object.values(state).every((count) => Number.isSafeInteger(count) && count >= 0))
      throw new Error('the index is malformed');
    return state;
  }

  /** Throws at once if another has the lock. First clears away what earlier transactions have left. */
  transaction(work: () => void): void {
    const { sql, files } = this;
    // SQLite's own checkpoints never catch up with several busy writers.
    const isWalLong = this.isFull || Number(statOf(`${this.#index}-wal`)?.size) > this.#mostWalBytes;
    if (isWalLong && sql.pragma('wal_checkpoint(TRUNCATE)')) throw new Error('database is locked');
    this.#locked(() => {
      if (sql.pragma('user_version') !== VERSION) this.#isNew();
      const before = this.readState();
      this.state = { ...before };
      files.removeAfter(before.lastFile);
      for (const { file } of sql.all<{ file: number }>('DELETE FROM trash RETURNING file')) files.remove(file);
      work();
      const { clock, position, lastFile, fileBytes } = this.state;
      sql.run(
        'UPDATE state SET clock = ?, position = ?, lastFile = ?, fileBytes = ?',
        clock,
        position,
        lastFile,
        fileBytes,
      );
    });
  }

  /** A damaged index is removed, unless someone else has been first. The next to open the folder removes its blobs. */
  close(isDamaged: boolean): void {
    try {
      const isCut = Number(statOf(`${this.#index}-shm`)?.size) < MAPPED_BYTES;
      if (isDamaged && statOf(this.#index)?.ino === this.inode && (isCut || !this.#laterVersion))
        for (const suffix of ['-wal', '-shm', '']) removeFile(this.#index + suffix);
    } finally {
      this.sql.close();
    }
  }

  /** From the header alone, since a later version's tables may look like damage. */
  get #laterVersion(): number | undefined {
    try {
      const version = this.sql.pragma('user_version');
      return version > VERSION && this.sql.pragma('application_id') === APPLICATION_ID ? version : undefined;
    } catch {
      return undefined;
    }
  }

  /** Throws if the index is neither empty nor ours to use. */
  #isNew(): boolean {
    const later = this.#laterVersion;
    if (later)
      throw new Error(`it has format version ${later}, and this coldpack reads ${VERSION}, so it is left alone`);
    const { id, version, tables } = this.sql.get<Record<string, number>>(
      `SELECT application_id AS id, user_version AS version, (SELECT count(*) FROM sqlite_master) AS tables
       FROM pragma_application_id, pragma_user_version`,
    ) as Record<string, number>;
    if (id === 0 && version === 0 && tables === 0) return true;
    if (id === APPLICATION_ID && version === VERSION) return false;
    throw new Error("its coldpack.sqlite is another program's, so it is left alone");
  }

  #create(): void {
    // Before SQLite makes its other files, which get the same mode.
    chmodSync(this.#index, 0o600);
    this.sql.exec(`PRAGMA page_size = ${PAGE_BYTES}; PRAGMA auto_vacuum = FULL; PRAGMA journal_mode = WAL`);
    this.#locked(() => {
      if (!this.#isNew()) return;
      this.files.removeAll();
      this.sql.exec(SCHEMA);
    });
  }

  #locked(work: () => void): void {
    this.sql.run('BEGIN IMMEDIATE');
    try {
      work();
      this.sql.run('COMMIT');
    } catch (error) {
      try {
        this.sql.run('ROLLBACK');
      } catch {
        // After some errors SQLite has done it already.
      }
      throw error;
    }
  }
}

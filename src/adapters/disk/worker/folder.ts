// The folder as docs/format.md specifies it: how it is opened, checked and changed.
import { chmodSync, mkdirSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { INDEX_FILE, type Setup } from '../protocol.js';
import { BlobFiles } from './blob-files.js';
import { handOver, removeFile, statOf } from './files.js';
import { Mark, syncFile } from './mark.js';
import { isDamage, Sql } from './sql.js';

/** 'cpak'. */
const APPLICATION_ID = 0x6370616b;
const VERSION = 1;
export const PAGE_BYTES = 4096;
/** SQLite maps this much of its `-shm` file at least, and touching a part that has been cut off would crash. */
const MAPPED_BYTES = 32 * 1024;
const MOST_WAL_BYTES = 32 * 1024 * 1024;
/** How far a log that a reader holds may take the folder. The rest, up to 1.25, is for the transaction that comes last. */
const MOST_SHARE = 1 + 1 / 16;
/** How much further it may go once the read has proved long, as a backup's is. Writes cannot wait for that. */
const LONG_READ_BYTES = 256 * 1024 * 1024;
/** SQLite's own files beside the index. */
const COMPANIONS = ['-wal', '-shm'];
/** Another process removes or makes those one after the other, well within this time. */
const SETTLE_MS = 20;
/** A new index and its log fit in files of this size. */
const NEW_INDEX_BYTES = 128 * 1024;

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

/** The write-ahead log has taken all the room that there is, and cannot start anew while someone reads from it. */
export class LogFullError extends Error {}

/** From the header alone, since a later version's tables may look like damage. */
function laterVersionOf(sql: Sql): number | undefined {
  try {
    const version = sql.pragma('user_version');
    return version > VERSION && sql.pragma('application_id') === APPLICATION_ID ? version : undefined;
  } catch {
    return undefined;
  }
}

/** Throws if the index is neither empty nor ours to use. */
export function isEmptyIndex(sql: Sql): boolean {
  const later = laterVersionOf(sql);
  if (later) throw new Error(`it has format version ${later}, and this coldpack reads ${VERSION}, so it is left alone`);
  const { id, version, tables } = sql.get(
    `SELECT application_id AS id, user_version AS version, (SELECT count(*) FROM sqlite_master) AS tables
     FROM pragma_application_id, pragma_user_version`,
  ) as Record<string, number>;
  if (id === 0 && version === 0 && tables === 0) return true;
  if (id === APPLICATION_ID && version === VERSION) return false;
  throw new Error("its coldpack.sqlite is another program's, so it is left alone");
}

export class Folder {
  readonly sql: Sql;
  readonly files: BlobFiles;
  /** Good within a transaction, which saves it. */
  state!: State;
  /** Whether the last transaction found no room. The next then starts the write-ahead log anew. */
  isFull = false;
  /** Whether a reader has kept the log from starting anew for longer than writes can wait. */
  isReadLong = false;
  readonly #index: string;
  readonly #sqlite: string;
  readonly #mark: Mark;
  readonly #mostWalBytes: number;
  readonly #mostBytes: number;
  /** A connection cannot run a checkpoint while it holds the lock. */
  #checkpointer: Sql | undefined;
  /** Other processes may put new files in the place of those that are open here. */
  readonly inode: number | undefined;
  #isMarked = false;
  #companions: ReturnType<typeof statOf>[] = [];

  /** Creates what is missing. A damaged index is removed before this throws. */
  constructor({ path, maxBytes, sqlite }: Setup) {
    mkdirSync(path, { recursive: true, mode: 0o700 });
    this.#index = join(path, INDEX_FILE);
    this.#sqlite = sqlite;
    this.#mostWalBytes = Math.floor(Math.min(maxBytes / 32, MOST_WAL_BYTES));
    this.#mostBytes = MOST_SHARE * maxBytes - MAPPED_BYTES;
    this.files = new BlobFiles(path);
    this.#mark = new Mark(path);
    this.sql = new Sql(sqlite, this.#index);
    this.inode = statOf(this.#index)?.ino;
    try {
      if (isEmptyIndex(this.sql)) this.#create();
      this.sql.exec(`PRAGMA synchronous = NORMAL; PRAGMA cache_size = -4096;
        PRAGMA wal_autocheckpoint = 0; PRAGMA journal_size_limit = ${this.#mostWalBytes}`);
      // In this order, since others may add to both meanwhile.
      if ((this.#mark.read()?.position ?? 0) > this.readState().position)
        throw new Error('the index is malformed: it has lost its latest changes');
      this.#companions = COMPANIONS.map((suffix) => statOf(this.#index + suffix));
    } catch (error) {
      this.close(isDamage(error));
      throw error;
    }
  }

  /**
   * Whether the index that is open is still the folder's, or another has taken its place, or some of it has gone. It has
   * been `'closed'` by another process that took itself for the last: ours loses its locks if any code in it reads the files.
   */
  get condition(): 'sound' | 'replaced' | 'closed' | 'lost' {
    if (this.#look() === 'sound') return 'sound';
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, SETTLE_MS);
    return this.#look();
  }

  /** Whether files may be as large as a new index needs, so that to start again would make room. */
  get mayStartAgain(): boolean {
    const path = `${this.#index}-trial`;
    try {
      writeFileSync(path, '');
      truncateSync(path, NEW_INDEX_BYTES);
      return true;
    } catch (error) {
      return (error as NodeJS.ErrnoException).code !== 'EFBIG';
    } finally {
      removeFile(path);
    }
  }

  readState(): State {
    const state = this.sql.get<State>('SELECT clock, position, lastFile, fileBytes FROM state');
    if (!state || !Object.values(state).every((count) => Number.isSafeInteger(count) && count >= 0))
      throw new Error('the index is malformed');
    return state;
  }

  /** Throws at once if another has the lock. Work that can wait gives the `bytes` that it adds, and may get a `LogFullError`. */
  transaction(work: () => void, bytes?: number): void {
    // The first try may only start the log anew.
    if (!this.#try(work, bytes) && !this.#try(work, bytes))
      throw new LogFullError('its write-ahead log is full, and cannot start anew while the index is being read');
  }

  /** Within a transaction. Clears away what earlier ones have left. */
  tidy(): void {
    this.files.removeAfter(this.state.lastFile);
    for (const { file } of this.sql.all<{ file: number }>('DELETE FROM trash RETURNING file')) this.files.remove(file);
    if (!this.#isMarked) this.#isMarked = Boolean(this.#mark.read() ?? this.#mark.write(0));
  }

  /** Within a transaction. All earlier ones then outlast a power cut. Gives the new mark. */
  sync(): string {
    syncFile(`${this.#index}-wal`);
    return this.#mark.write(this.readState().position);
  }

  /** A damaged index is removed, unless someone else has been first. The next to open the folder removes its blobs. */
  close(isDamaged: boolean): void {
    const isCut = Number(statOf(`${this.#index}-shm`)?.size) < MAPPED_BYTES;
    const isDoomed = isDamaged && (isCut || !laterVersionOf(this.sql));
    const remove = (): void => {
      if (isDoomed && statOf(this.#index)?.ino === this.inode)
        for (const suffix of [...COMPANIONS, '']) removeFile(this.#index + suffix);
    };
    try {
      // SQLite would touch the part that has been cut off, unless its files have gone.
      if (isCut) remove();
    } finally {
      this.#checkpointer?.close();
      this.sql.close();
    }
    // Windows cannot remove a file that is open.
    if (!isCut) remove();
  }

  /** After the last close. Without these, SQLite could not open the folder once it is read-only. */
  leaveCompanions(): void {
    for (const path of statOf(this.#index) ? COMPANIONS.map((suffix) => this.#index + suffix) : []) {
      try {
        writeFileSync(path, '', { flag: 'wx', mode: 0o600 });
        handOver(path);
      } catch {
        // Another process still has them.
      }
    }
  }

  #try(work: () => void, bytes: number | undefined): boolean {
    const { sql } = this;
    const isCopied = (this.isFull || this.#sizeOf('-wal') > this.#mostWalBytes) && this.#checkpoint();
    let hasRoom = true;
    this.#locked(() => {
      if (sql.pragma('user_version') !== VERSION) isEmptyIndex(this.sql);
      this.state = { ...this.readState() };
      hasRoom = bytes === undefined || this.#hasRoom(isCopied ? 0 : bytes);
      if (hasRoom) work();
      // The least of writes. If a reader still holds the log, no checkpoint copies all of it until that has left.
      else if (isCopied) this.state.clock++;
      else return;
      const { clock, position, lastFile, fileBytes } = this.state;
      sql.run(
        'UPDATE state SET clock = ?, position = ?, lastFile = ?, fileBytes = ?',
        clock,
        position,
        lastFile,
        fileBytes,
      );
    });
    return hasRoom;
  }

  /** By the sizes of the files, since the room that eviction makes in the index is free only after a checkpoint. */
  #hasRoom(bytes: number): boolean {
    const walBytes = this.#sizeOf('-wal');
    if (walBytes <= this.#mostWalBytes) this.isReadLong = false;
    const most = this.#mostBytes + (this.isReadLong ? LONG_READ_BYTES : 0);
    return walBytes <= this.#mostWalBytes || walBytes + this.#sizeOf('') + this.state.fileBytes + bytes <= most;
  }

  #sizeOf(suffix: string): number {
    return statOf(this.#index + suffix)?.size ?? 0;
  }

  #look(): Folder['condition'] {
    const [index, ...companions] = ['', ...COMPANIONS].map((suffix) => statOf(this.#index + suffix));
    if (index?.ino !== this.inode) return index ? 'replaced' : 'lost';
    const same = companions.filter((each, i) => each?.ino === this.#companions[i]?.ino).length;
    const isCut = Number(companions[1]?.size) < Math.min(MAPPED_BYTES, Number(this.#companions[1]?.size));
    return same === 0 ? 'closed' : same < COMPANIONS.length || isCut ? 'lost' : 'sound';
  }

  /**
   * Under the lock, since up to SQLite 3.51.2 a checkpoint can lose a write that another process makes meanwhile. The next
   * write starts the log anew. A reader only puts that off, and so does a disk that has no room for it. True if all was copied.
   */
  #checkpoint(): boolean {
    let isCopied = false;
    this.#locked(() => {
      try {
        this.#checkpointer ??= new Sql(this.#sqlite, this.#index);
        const frames = this.#checkpointer.get('PRAGMA wal_checkpoint(PASSIVE)') as Record<string, number>;
        isCopied = !frames.busy && frames.checkpointed === frames.log;
      } catch (error) {
        if (isDamage(error)) throw error;
      }
    });
    return isCopied;
  }

  #create(): void {
    // Before SQLite makes its other files, which get the same mode and owner.
    chmodSync(this.#index, 0o600);
    handOver(this.#index);
    this.sql.exec(`PRAGMA page_size = ${PAGE_BYTES}; PRAGMA auto_vacuum = FULL; PRAGMA journal_mode = WAL`);
    this.#locked(() => {
      if (!isEmptyIndex(this.sql)) return;
      this.files.removeAll();
      this.#mark.write(0);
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

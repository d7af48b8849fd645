import { crc32 } from '../../../../tiers/platform/crc32.js';
import { nameOf, type Write } from '../protocol.js';
import { fileBytes } from './blob-files.js';
import { type Folder, PAGE_BYTES } from './folder.js';

/** A longer blob is quicker in a file of its own. */
const MOST_INLINE_BYTES = 32 * 1024;
/** Left out of `maxBytes` for what even a small index needs beside its pages. */
const RESERVED_BYTES = 128 * 1024;

/** An entry is known by the position of its write in the log. */
export interface Row {
  position: number;
  name: string;
  expires: number | null;
  length: number;
  checksum: number;
  file: number | null;
  tags: string | null;
  blob?: Uint8Array | null;
}

const HEAD = 'position, name, expires, length, checksum, file, tags';

/** Ties a blob to its row. The blob ends in a checksum of its own, which the cache verifies. */
function checksumOf({ position, name, expires, tags }: Omit<Row, 'checksum'>, blob: Uint8Array): number {
  return crc32(blob.subarray(-4), crc32(Buffer.from(`${position} ${name} ${expires} ${tags} ${blob.length}`), 0)) >>> 0;
}

export function tagsOf(json: string | null | undefined): string[] {
  try {
    return json ? JSON.parse(json).map(String) : [];
  } catch {
    throw new Error('the index is malformed');
  }
}

/** The entries and their blobs, within `maxBytes`. Only `find`, `blobOf` and `hasExpired` work outside a transaction. */
export class Entries {
  /** The rows of entries and tags that this transaction has added and removed, and what the removed files still take. */
  added = 0;
  removed = 0;
  trashBytes = 0;
  /** The most rows for one transaction to add, or to remove. The pages that it changes take room twice. */
  readonly mostChanged: number;
  readonly #folder: Folder;
  readonly #maxBytes: number;

  constructor(folder: Folder, maxBytes: number) {
    this.#folder = folder;
    this.#maxBytes = maxBytes;
    this.mostChanged = Math.min(512, Math.ceil(maxBytes / (64 * PAGE_BYTES)));
  }

  get hasExpired(): boolean {
    return this.#expired() !== undefined;
  }

  find(name: string, withBlob: boolean = false): Row | undefined {
    return this.#folder.sql.get(`SELECT ${HEAD}${withBlob ? ', blob' : ''} FROM entries WHERE name = ?`, name);
  }

  /** Undefined if it has gone, or is not the row's. */
  blobOf(row: Row, name: string): Uint8Array | undefined {
    const blob = row.file === null ? row.blob : this.#folder.files.read(row.file, row.length);
    return blob instanceof Uint8Array && checksumOf({ ...row, name }, blob) === row.checksum ? blob : undefined;
  }

  touch(position: number): void {
    this.#folder.sql.run('UPDATE entries SET used = ? WHERE position = ?', ++this.#folder.state.clock, position);
  }

  /** For a name that has no entry. */
  add(position: number, { name, expires, tags }: Write, blob: Uint8Array): void {
    const { sql, files, state } = this.#folder;
    const { length } = blob;
    const file = length > Math.min(MOST_INLINE_BYTES, this.#maxBytes / 64) ? ++state.lastFile : null;
    const row = { position, name, length, file, expires: expires ?? null, tags: tags ?? null };
    if (file) files.write(file, blob);
    if (file) state.fileBytes += fileBytes(length);
    const fields = [position, name, ++state.clock, row.expires, length, checksumOf(row, blob), file, row.tags];
    sql.run('INSERT INTO entries VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)', ...fields, file ? null : blob);
    this.added += 1 + tagsOf(tags).length;
    for (const tag of tagsOf(tags)) sql.run('INSERT OR IGNORE INTO tags VALUES (?, ?)', nameOf(tag), position);
  }

  /** Its file stays until the next transaction, since this one may yet fail. */
  remove({ position, file, length, tags }: Row): void {
    const { sql, state } = this.#folder;
    if (!sql.get('DELETE FROM entries WHERE position = ? RETURNING 1', position))
      throw new Error('the index is malformed');
    for (const tag of tagsOf(tags)) sql.run('DELETE FROM tags WHERE tag = ? AND position = ?', nameOf(tag), position);
    this.removed += 1 + tagsOf(tags).length;
    if (file === null) return;
    sql.run('INSERT OR IGNORE INTO trash VALUES (?)', file);
    state.fileBytes -= fileBytes(length);
    this.trashBytes += fileBytes(length);
  }

  /** Removes some of the entries with this tag, up to the position `until`. True if there may be more. */
  removeTagged(tag: string, until: number): boolean {
    const query = `SELECT ${HEAD} FROM tags JOIN entries USING (position) WHERE tag = ? AND position <= ? LIMIT ${this.mostChanged}`;
    const rows = this.#folder.sql.all<Row>(query, tag, until);
    for (const row of rows) if (this.removed < this.mostChanged) this.remove(row);
    return this.removed >= this.mostChanged;
  }

  removeExpired(): void {
    for (let row = this.#expired(); row && this.removed < this.mostChanged; row = this.#expired()) this.remove(row);
  }

  /** False if the rest has to wait for the next transaction. */
  makeRoom(bytes: number): boolean {
    const { sql, state } = this.#folder;
    while (this.removed < this.mostChanged && this.trashBytes < this.#maxBytes / 16) {
      const used = state.fileBytes + PAGE_BYTES * (sql.pragma('page_count') - sql.pragma('freelist_count'));
      if (used + bytes + RESERVED_BYTES <= this.#maxBytes) return true;
      const victim = this.#expired() ?? sql.get<Row>(`SELECT ${HEAD} FROM entries ORDER BY used LIMIT 1`);
      if (!victim && state.fileBytes > 0) throw new Error('the index is malformed');
      if (!victim) return true;
      this.remove(victim);
    }
    return false;
  }

  #expired(): Row | undefined {
    return this.#folder.sql.get(`SELECT ${HEAD} FROM entries WHERE expires <= ? LIMIT 1`, Date.now());
  }
}

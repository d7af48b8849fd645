import { crc32 } from '../../../../tiers/platform/crc32.js';
import type { Write } from '../protocol.js';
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
  used: number;
  expires: number | null;
  length: number;
  checksum: number;
  file: number | null;
  tags: string | null;
  blob?: Uint8Array | null;
}

type Listing = { tag: string; position: number };

const HEAD = 'position, used, expires, length, checksum, file, tags';

const NAMES_A_PAGE = 256;

/** Ties a blob to its row. The blob ends in a checksum of its own, which the cache verifies. */
function checksumOf(
  { position, expires, tags }: Pick<Row, 'position' | 'expires' | 'tags'>,
  name: string,
  blob: Uint8Array,
): number {
  return crc32(blob.subarray(-4), crc32(Buffer.from(`${position} ${name} ${expires} ${tags} ${blob.length}`), 0)) >>> 0;
}

/** The name of each tag, which is its JSON. These are slices, since copies of long tags would be megabytes of garbage. */
export function tagNamesOf(json: string | null | undefined): string[] {
  const names: string[] = [];
  if (!json) return names;
  let start = 1;
  for (let at = start + 1; at < json.length; at++) {
    if (json[at] === '\\') at++;
    else if (json[at] === '"') {
      names.push(json.slice(start, at + 1));
      start = at += 2;
    }
  }
  if (start !== json.length) throw new Error('the index is malformed');
  return names;
}

/** The entries and their blobs, within `maxBytes`. Only what changes nothing works outside a transaction. */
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
    if (!(blob instanceof Uint8Array) || checksumOf(row, name, blob) !== row.checksum) return undefined;
    // A deletion of its tags would not have found it otherwise.
    const isListed = (tag: string): unknown =>
      this.#folder.sql.get('SELECT 1 FROM tags WHERE tag = ? AND position = ?', tag, row.position);
    return tagNamesOf(row.tags).every(isListed) ? blob : undefined;
  }

  names(table: 'claims' | 'entries', after: string): string[] {
    const query = `SELECT name FROM ${table} WHERE name > ? ORDER BY name LIMIT ${NAMES_A_PAGE}`;
    return this.#folder.sql.all<Row>(query, after).map(({ name }) => name);
  }

  /** About when the last entry was used that would leave if half of `maxBytes` were written. */
  halfway(): number {
    const { clock, fileBytes } = this.#folder.readState();
    const oldest = this.#folder.sql.get<Row>('SELECT min(used) AS used FROM entries')?.used ?? 0;
    return oldest + (clock - oldest) * (1 - this.#maxBytes / 2 / (fileBytes + this.#indexBytes));
  }

  stats(): { entries: number; bytes: number } {
    const query =
      'SELECT (SELECT count(*) FROM entries) - (SELECT count(*) FROM entries WHERE expires <= ?) AS entries';
    const { entries } = this.#folder.sql.get(query, Date.now()) as { entries: number };
    return { entries, bytes: this.#folder.readState().fileBytes + this.#indexBytes };
  }

  touch(position: number): void {
    this.#folder.sql.run('UPDATE entries SET used = ? WHERE position = ?', ++this.#folder.state.clock, position);
  }

  /** Writes a large blob to a file, and gives its number. If that fails, nothing has changed. */
  fileFor(blob: Uint8Array): number | null {
    const { files, state } = this.#folder;
    if (blob.length <= Math.min(MOST_INLINE_BYTES, this.#maxBytes / 64)) return null;
    files.write(state.lastFile + 1, blob);
    state.fileBytes += fileBytes(blob.length);
    return ++state.lastFile;
  }

  /** For a name that has no entry. */
  add(position: number, { name, expires, tags }: Write, blob: Uint8Array, file: number | null): void {
    const { sql, state } = this.#folder;
    const row = { position, expires: expires ?? null, tags: tags ?? null };
    const fields = [
      position,
      name,
      ++state.clock,
      row.expires,
      blob.length,
      checksumOf(row, name, blob),
      file,
      row.tags,
    ];
    sql.run('INSERT INTO entries VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)', ...fields, file ? null : blob);
    const names = tagNamesOf(tags);
    this.added += 1 + names.length;
    for (const tag of names) sql.run('INSERT OR IGNORE INTO tags VALUES (?, ?)', tag, position);
  }

  /** Its file stays until the next transaction, since this one may yet fail. */
  remove({ position, file, length, tags }: Row): void {
    const { sql, state } = this.#folder;
    if (!sql.get('DELETE FROM entries WHERE position = ? RETURNING 1', position))
      throw new Error('the index is malformed');
    const names = tagNamesOf(tags);
    for (const tag of names) sql.run('DELETE FROM tags WHERE tag = ? AND position = ?', tag, position);
    this.removed += 1 + names.length;
    if (file === null) return;
    sql.run('INSERT OR IGNORE INTO trash VALUES (?)', file);
    state.fileBytes -= fileBytes(length);
    this.trashBytes += fileBytes(length);
  }

  /** Removes some of the entries with this tag, up to the position `until`. True if there may be more. */
  removeTagged(tag: string, until: number): boolean {
    const { sql } = this.#folder;
    const query = `SELECT position FROM tags WHERE tag = ? AND position <= ? LIMIT ${this.mostChanged}`;
    // One row at a time, since its tags can take megabytes.
    for (const { position } of sql.all<Row>(query, tag, until)) {
      if (this.removed >= this.mostChanged) return true;
      this.remove(this.#listed({ tag, position }));
    }
    if (this.removed >= this.mostChanged) return true;
    // A damaged row can end the search early or lead it astray. It is then one of the two between which it has ended.
    for (const side of ['>= ? ORDER BY tag, position', '< ? ORDER BY tag DESC, position DESC']) {
      const neighbour = sql.get<Listing>(`SELECT tag, position FROM tags WHERE tag ${side} LIMIT 1`, tag);
      if (neighbour) this.#listed(neighbour);
    }
    return false;
  }

  /** The files stay until the next transaction. */
  removeAll(): void {
    this.#folder.sql.exec(`INSERT OR IGNORE INTO trash SELECT file FROM entries WHERE file IS NOT NULL;
      DELETE FROM entries; DELETE FROM tags; DELETE FROM claims`);
    this.trashBytes += this.#folder.state.fileBytes;
    this.#folder.state.fileBytes = 0;
  }

  removeExpired(): void {
    for (let row = this.#expired(); row && this.removed < this.mostChanged; row = this.#expired()) this.remove(row);
  }

  /** False if the rest has to wait for the next transaction. */
  makeRoom(bytes: number): boolean {
    const { sql, state } = this.#folder;
    while (this.removed < this.mostChanged && this.trashBytes < this.#maxBytes / 16) {
      if (state.fileBytes + this.#indexBytes + bytes + RESERVED_BYTES <= this.#maxBytes) return true;
      const victim = this.#expired() ?? sql.get<Row>(`SELECT ${HEAD} FROM entries ORDER BY used LIMIT 1`);
      if (!victim && state.fileBytes > 0) throw new Error('the index is malformed');
      if (!victim) return true;
      this.remove(victim);
    }
    return false;
  }

  get #indexBytes(): number {
    return PAGE_BYTES * (this.#folder.sql.pragma('page_count') - this.#folder.sql.pragma('freelist_count'));
  }

  /** The entry that a row of the index of tags stands for. */
  #listed({ tag, position }: Listing): Row {
    const row = this.#folder.sql.get<Row>(`SELECT ${HEAD} FROM entries WHERE position = ?`, position);
    if (!row || !tagNamesOf(row.tags).includes(tag)) throw new Error('the index is malformed');
    return row;
  }

  #expired(): Row | undefined {
    return this.#folder.sql.get(`SELECT ${HEAD} FROM entries WHERE expires <= ? LIMIT 1`, Date.now());
  }
}

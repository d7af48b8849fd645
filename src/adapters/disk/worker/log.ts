import { type Notice, RELEASED, TAG_DELETED } from '../protocol.js';
import type { Folder } from './folder.js';

const MOST_BYTES = 4 * 1024 * 1024;

const bytesOf = (name: string): number => 24 + name.length;

/** The latest changes, from which processes hear of each other's. A position counts the bytes up to a row's end. */
export class Log {
  /** Up to where this process has read, or written. */
  seen: number;
  readonly #folder: Folder;

  constructor(folder: Folder) {
    this.#folder = folder;
    this.seen = folder.readState().position;
  }

  /** The changes that have not been seen, or `undefined` if some of them have left the log. */
  read(): Notice[] | undefined {
    const notices = this.#folder.sql.all<Notice>(
      'SELECT * FROM changes WHERE position > ? ORDER BY position',
      this.seen,
    );
    let isWhole = true;
    for (const { position, name } of notices) {
      isWhole &&= typeof name === 'string' && position === this.seen + bytesOf(name);
      this.seen = position;
    }
    return isWhole ? notices : undefined;
  }

  /** Returns the change's position. */
  add(name: string, kind: number): number {
    const { sql, state } = this.#folder;
    state.position += bytesOf(name);
    sql.run('INSERT INTO changes VALUES (?, ?, ?)', state.position, name, kind);
    return state.position;
  }

  /** Leaves a gap, which has the other caches drop all that they hold. */
  skip(): void {
    this.#folder.state.position++;
    this.add('0', RELEASED);
  }

  trim(maxBytes: number): void {
    const kept = Math.floor(Math.min(maxBytes / 16, MOST_BYTES));
    this.#folder.sql.run('DELETE FROM changes WHERE position < ?', this.#folder.state.position - kept);
  }

  /** Whether one of these tags, as `add` named them, may have been deleted after the position `since`. */
  hasDeleted(names: string[], since: number): boolean {
    const { sql, state } = this.#folder;
    if (names.length === 0 || since === state.position) return false;
    const next = sql.get<Notice>('SELECT * FROM changes WHERE position > ? ORDER BY position LIMIT 1', since);
    if (!next || next.position !== since + bytesOf(next.name)) return true;
    const query = `SELECT 1 FROM changes WHERE kind = ${TAG_DELETED} AND name = ? AND position > ?`;
    return names.some((name) => sql.get(query, name, since));
  }
}

import type { Folder } from './folder.js';

/** The loads of a key that are under way. Any write or delete removes the claim, and their values are then refused. */
type Claim = Record<'token' | 'loads' | 'renewed' | 'isHeld', number>;

/** A claim that is this old counts as that of a process that has died. */
const CLAIM_MS = 10 * 60 * 1000;
/** Claims take up to this share of the folder, and these bytes. Beyond that the oldest go, as if their process had died. */
const [MOST_SHARE, MOST_BYTES] = [1 / 16, 4 * 1024 * 1024];
/** What a row takes beside its name, in pages that are two thirds full. */
const ROW_BYTES = 48;

export class Claims {
  readonly #folder: Folder;
  readonly #mostBytes: number;
  /** What this process has claimed since it last swept. */
  #addedBytes = 0;
  #sweepAt = 0;

  constructor(folder: Folder, maxBytes: number) {
    this.#folder = folder;
    this.#mostBytes = Math.min(MOST_BYTES, MOST_SHARE * maxBytes);
  }

  of(name: string): Claim | undefined {
    return this.#folder.sql.get('SELECT token, loads, renewed, isHeld FROM claims WHERE name = ?', name);
  }

  /** Joins an earlier claim, or replaces any. Gives its token. */
  hold(name: string, earlier: Claim | undefined): number {
    const [token, loads] = [earlier?.token ?? 2 ** 32 + Math.floor(Math.random() * 2 ** 48), (earlier?.loads ?? 0) + 1];
    this.#folder.sql.run('INSERT OR REPLACE INTO claims VALUES (?, ?, ?, ?, 1)', name, token, loads, Date.now());
    this.#addedBytes += ROW_BYTES + name.length;
    return token;
  }

  /** False if the key no longer has that claim. */
  release(name: string, token: number): boolean {
    const claim = this.of(name);
    if (claim?.token !== token) return false;
    if (claim.loads > 1) this.#folder.sql.run('UPDATE claims SET loads = loads - 1, isHeld = 0 WHERE name = ?', name);
    else this.remove(name);
    return true;
  }

  remove(name: string): void {
    this.#folder.sql.run('DELETE FROM claims WHERE name = ?', name);
  }

  sweep(): void {
    if (this.#addedBytes < this.#mostBytes / 4 && performance.now() < this.#sweepAt) return;
    [this.#addedBytes, this.#sweepAt] = [0, performance.now() + CLAIM_MS / 10];
    const newer = `SELECT name, sum(${ROW_BYTES} + length(name)) OVER (ORDER BY renewed DESC, name) AS bytes FROM claims`;
    const query = `DELETE FROM claims WHERE renewed < ? OR name IN (SELECT name FROM (${newer}) WHERE bytes > ?)`;
    this.#folder.sql.run(query, Date.now() - CLAIM_MS, this.#mostBytes);
  }
}

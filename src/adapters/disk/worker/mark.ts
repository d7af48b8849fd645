// SQLite takes damage in its write-ahead log for the log's end, and silently forgets all that follows. So a file outside
// the index says how far the log of changes had got at the last sync. An index that is behind it has lost changes.
import { closeSync, constants, fsyncSync, openSync, readFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { MARK_FILE } from '../protocol.js';
import { handOver } from './files.js';

export function syncFile(path: string): void {
  const file = openSync(path, 'r+');
  try {
    fsyncSync(file);
  } finally {
    closeSync(file);
  }
}

export class Mark {
  readonly #path: string;

  constructor(folder: string) {
    this.#path = join(folder, MARK_FILE);
  }

  /** Undefined if it is missing or cannot be read. */
  read(): { id: string; position: number } | undefined {
    try {
      const [, id, position] = /^([0-9a-f-]{36}) (\d{16})\n/.exec(readFileSync(this.#path, 'latin1')) as string[];
      return { id, position: Number(position) };
    } catch {
      return undefined;
    }
  }

  /** Under the index's lock. In place and at one length, so that it needs no room and no reader sees half. Gives the text. */
  write(position: number): string {
    const id = this.read()?.id;
    const text = `${id ?? crypto.randomUUID()} ${String(position).padStart(16, '0')}\n`;
    const file = openSync(this.#path, constants.O_WRONLY | constants.O_CREAT | (id ? 0 : constants.O_TRUNC), 0o600);
    try {
      writeSync(file, text, 0);
    } finally {
      closeSync(file);
    }
    if (!id) handOver(this.#path);
    return text;
  }
}

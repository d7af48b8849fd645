import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { MARK_FILE } from './protocol.js';

/** A fetch trusts a look at the mark for this long. A flush waits for longer, so any fetch after it looks again. */
const TRUSTED_MS = 2;

/** Tells within a fetch whether any process has flushed changes. The thread's own looks at the log would be too late. */
export class MarkWatch {
  readonly #path: string;
  /** The text that stood there when the log was last read, and when that was last seen there. */
  #heard: string;
  #seenAt = 0;

  constructor(folder: string) {
    this.#path = join(folder, MARK_FILE);
    this.#heard = this.read();
  }

  read(): string {
    try {
      return readFileSync(this.#path, 'latin1');
    } catch {
      // The thread reports what is wrong with the folder.
      return '';
    }
  }

  /** The mark, if it has moved. */
  news(): string | undefined {
    const now = performance.now();
    if (now - this.#seenAt < TRUSTED_MS) return undefined;
    const text = this.read();
    if (text !== this.#heard) return text;
    this.#seenAt = now;
    return undefined;
  }

  /** The log has been read since the mark was so. */
  heard(text: string): void {
    this.#heard = text;
  }

  /** Resolves when no fetch anywhere still trusts a look from before this call. Timers can be early by a millisecond. */
  outlast(): Promise<void> {
    return setTimeout(TRUSTED_MS + 2);
  }
}

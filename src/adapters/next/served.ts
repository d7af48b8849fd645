// With partial prerendering, Next.js answers a miss with the route's shell, which has the build's data and always a
// status of 200. Its own cache misses a page once, and ours after every eviction, so we remember which pages have been
// served: one byte for each hash, in memory and in a file that processes share. A page whose hash is taken only does
// without the shell.
import { closeSync, constants, openSync, readSync, writeSync } from 'node:fs';
import { digest } from '../digest.js';
import { attempt, type Build } from './build.js';

const SLOTS = 2 ** 20;
const FILE = 'served';

const slotOf = (key: string): number => Buffer.from(digest(key), 'base64url').readUInt32LE() % SLOTS;

export class Served {
  readonly #build: Build;
  readonly #slots = new Uint8Array(SLOTS);

  constructor(build: Build) {
    this.#build = build;
  }

  add(key: string): void {
    const slot = slotOf(key);
    if (this.#slots[slot]) return;
    this.#slots[slot] = 1;
    this.#build.change(FILE, (file) =>
      this.#copy(slot, writeSync, openSync(file, constants.O_WRONLY | constants.O_CREAT)),
    );
  }

  has(key: string): boolean {
    const slot = slotOf(key);
    if (!this.#slots[slot])
      attempt(() => this.#copy(slot, readSync, openSync(`${this.#build.folder}/coldpack/${FILE}`, 'r')));
    return this.#slots[slot] === 1;
  }

  /** To or from an open file, which it closes. */
  #copy(
    slot: number,
    move: (fd: number, bytes: Uint8Array, ...range: [number, number, number]) => void,
    fd: number,
  ): void {
    try {
      move(fd, this.#slots, slot, 1, slot);
    } finally {
      closeSync(fd);
    }
  }
}

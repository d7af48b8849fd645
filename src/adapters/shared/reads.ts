import { Semaphore } from '../../../tiers/platform/semaphore.js';
import type {
  Abortable,
  ReadPurpose,
  SharedEntry,
  SharedKey,
  SharedListener,
  Stamp,
} from '../../../tiers/shared/contract.js';
import { KeyMap } from '../../../tiers/table/key-map.js';
import type { Answer, Backend, Query, Version } from './backend.js';
import type { Calls } from './calls.js';
import type { Changes } from './changes.js';
import type { Debt } from './deletes.js';
import type { LoadWait } from './load-wait.js';

/** The blobs of all reads in flight take up to this, unless one alone is larger. */
const TOTAL_BYTES = 16 * 1024 * 1024;
/** A read cannot know the length of its blob, so it gets this much, and asks again if that is too little. */
const USUAL_BYTES = 32 * 1024;
/** While few reads are in flight, each gets this much, which saves a large one the second trip. */
const GENEROUS_BYTES = TOTAL_BYTES / 8;

/** A read that is under way. Word of a write often arrives during the very read that finds it. */
interface Read extends Pick<Query, 'key' | 'purpose'> {
  readonly fetch: Abortable;
  /** The last change to its key that has been heard of. */
  heard?: Version;
  /** Known once it has an answer. */
  isLater?: (version: Version) => boolean;
}

interface Parts {
  backend: Backend;
  calls: Calls;
  changes: Changes;
  timeout: number;
  loadWait: LoadWait | undefined;
  listener: SharedListener;
  release(key: SharedKey, stamp: Stamp): void;
}

/** A link's reads: after its own changes, within the allowance, and waiting for the loads of others. */
export class Reads {
  readonly #parts: Parts;
  readonly #allowance = new Semaphore(TOTAL_BYTES);
  /** The latest read of each key that is in flight. */
  readonly #underWay = new KeyMap<SharedKey, Read>();

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  async read(key: SharedKey, purpose: ReadPurpose, fetch: Abortable): Promise<SharedEntry | undefined> {
    const { backend, loadWait, listener, release } = this.#parts;
    const read: Read = { key, purpose, fetch };
    this.#underWay.set(key, read);
    try {
      if (!loadWait || purpose === 'look') return (await this.#ask(read, undefined)) as SharedEntry | undefined;
      const ask = (patience: number): Promise<SharedEntry | number | undefined> => this.#ask(read, patience);
      return await loadWait.read(key, fetch, ask, (stamp) => release(key, stamp));
    } catch (error) {
      listener.failed(error, key);
      return undefined;
    } finally {
      // While the read is still known, or the notices from before its answer would pass for later ones.
      backend.catchUp?.(false);
      if (read.heard !== undefined && read.isLater?.(read.heard)) listener.overtaken(key);
      if (this.#underWay.get(key) === read) this.#underWay.delete(key);
    }
  }

  /** Whether another's change comes after what a fetch of this key has found. If that cannot be told yet, it will be. */
  isOvertaken(key: SharedKey, version: Version): boolean {
    const read = this.#underWay.get(key);
    if (!read) return true;
    read.heard = version;
    return read.isLater?.(version) === true;
  }

  /** This cache's own changes come first, or the read would bring back what they replace. */
  async #ask(read: Read, patience: number | undefined): Promise<SharedEntry | number | undefined> {
    const { calls, changes } = this.#parts;
    const { deletes, outbox } = changes;
    calls.checkAnswering();
    for (let tags: readonly string[] = []; ; ) {
      // Before the write too, which may be waiting for one of them.
      if (deletes.size > 0 && !(await this.#outlast(deletes.covering(read.key, tags)))) return undefined;
      const written = outbox?.tried(read.key);
      if (written) await written;
      if (written && !(await this.#outlast(deletes.covering(read.key, tags)))) return undefined;
      const [wasOwing, { sweeps }] = [deletes.size > 0, deletes];
      const answer = await this.#askInTurn(read, patience);
      if (typeof answer !== 'object' || !wasOwing || !answer.tags?.length) return answer;
      const isNew = answer.tags.some((tag) => !tags.includes(tag));
      tags = answer.tags;
      if (!isNew || (deletes.sweeps === sweeps && deletes.covering(read.key, tags).length === 0)) return answer;
      answer.end?.();
    }
  }

  /** A fetch does not wait long for a delete. It goes to its loader, and shares nothing. */
  #outlast(debts: Debt[]): Promise<boolean> {
    const { backend, changes, timeout } = this.#parts;
    return changes.deletes.outlast(debts, ({ triedAt }) => !backend.isLocked && performance.now() < triedAt + timeout);
  }

  /** A blob keeps its part of the allowance until the entry's `end`. */
  async #askInTurn(
    read: Read,
    patience: number | undefined,
    bytes: number = 0,
  ): Promise<SharedEntry | number | undefined> {
    const isQuiet = this.#allowance.free > TOTAL_BYTES - 2 * GENEROUS_BYTES;
    const mostBytes = Math.max(bytes, isQuiet ? GENEROUS_BYTES : USUAL_BYTES);
    const turn = this.#allowance.acquire(mostBytes);
    if (turn) await turn;
    let answer: Answer | undefined;
    let heldBytes = 0;
    try {
      if (!read.fetch.isAbandoned) answer = await this.#call(read, patience, mostBytes);
      if (answer && 'ttl' in answer && answer.blob) heldBytes = answer.blob.length;
    } finally {
      this.#allowance.release(mostBytes - heldBytes);
    }
    if (!answer || 'waitMs' in answer) return answer?.waitMs;
    if ('neededBytes' in answer) return this.#askInTurn(read, patience, answer.neededBytes);
    const free = answer.end;
    answer.end = (): void => {
      this.#allowance.release(heldBytes);
      heldBytes = 0;
      free?.();
    };
    return answer;
  }

  #call(read: Read, patience: number | undefined, mostBytes: number): Promise<Answer | undefined> {
    const { backend, calls, release } = this.#parts;
    const { key, purpose } = read;
    calls.checkAnswering();
    read.heard = read.isLater = undefined;
    const answered: Query['answered'] = (isLater) => {
      read.isLater = isLater;
    };
    return calls.run(
      (countdown) => backend.read({ key, purpose, patience, mostBytes, answered }, countdown),
      (late) => {
        if (!late || !('ttl' in late)) return;
        late.end?.();
        // Nobody will load under its claim, and others would wait for that.
        if (patience !== undefined && late.stamp && !late.blob) release(key, late.stamp);
      },
    );
  }
}

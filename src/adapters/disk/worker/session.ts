import type { Report, Request, Result, Setup } from '../protocol.js';
import { Claims } from './claims.js';
import { Entries } from './entries.js';
import { Folder } from './folder.js';
import type { Job } from './jobs.js';
import { Log } from './log.js';
import { Requests } from './requests.js';

const UPKEEP_MS = 500;

const lengthOf = (request: Request): number => (request.type === 'write' && request.blob?.length) || 0;

/** One opening of a folder. */
export class Session {
  readonly folder: Folder;
  readonly requests: Requests;
  readonly #entries: Entries;
  readonly #claims: Claims;
  readonly log: Log;
  readonly #maxBytes: number;
  readonly #report: Report;
  /** There are files to remove, or entries to evict. A folder may have been left so, or have had a larger `maxBytes`. */
  isUntidy = true;
  #upkeepAt = 0;

  /** What it has to tell is added to `report`. */
  constructor(setup: Setup, report: Report, complain: (message: string) => void) {
    this.folder = new Folder(setup);
    this.#maxBytes = setup.maxBytes;
    this.#report = report;
    this.#entries = new Entries(this.folder, setup.maxBytes);
    this.log = new Log(this.folder);
    this.#claims = new Claims(this.folder, setup.maxBytes);
    this.requests = new Requests(this.folder, this.#entries, this.#claims, this.log, complain);
  }

  /** Whether there is enough upkeep to start a transaction with no job in it. */
  get needsUpkeep(): boolean {
    const { waiting } = this.requests.uses;
    if (this.isUntidy || waiting.size >= this.#entries.mostChanged) return true;
    if (performance.now() < this.#upkeepAt) return false;
    this.#upkeepAt = performance.now() + UPKEEP_MS;
    return waiting.size > 0 || this.#entries.hasExpired;
  }

  listen(): void {
    const notices = this.log.read();
    if (!notices) this.#report.hasGap = true;
    else for (const notice of notices) this.#report.notices.push(notice);
  }

  /** Does the first few deletes, or a sync, in a transaction that has nothing else that could fail. Gives their results. */
  delete(jobs: Job[]): Result[] {
    const [entries, results] = [this.#entries, [] as Result[]];
    this.#transaction(() => {
      if (jobs[0][1].type === 'sync') {
        results.push({ mark: this.folder.sync() });
        return;
      }
      for (const [, request] of jobs.slice(0, entries.mostChanged)) {
        if (request.type === 'sync' || entries.removed >= entries.mostChanged) break;
        results.push(this.requests.answer(request));
      }
      this.log.trim(this.#maxBytes);
      this.isUntidy ||= entries.trashBytes > 0;
    });
    return results;
  }

  /** The same for the other jobs, with the upkeep. */
  work(jobs: Job[]): Result[] {
    const [{ folder, requests }, entries, results] = [this, this.#entries, [] as Result[]];
    const requested = jobs.slice(0, entries.mostChanged).map(([, request]) => request);
    const longest = Math.max(0, ...requested.map(lengthOf));
    this.#transaction(() => {
      folder.tidy();
      requests.uses.record();
      let bytes = 0;
      for (const request of requested) {
        const length = lengthOf(request);
        if (bytes > this.#maxBytes / 32 || Math.max(entries.added, entries.removed) >= entries.mostChanged) break;
        // Room for a small blob is made afterwards, for all of them at once.
        if (length > 0 && (this.isUntidy || length > this.#maxBytes / 1024) && !entries.makeRoom(length)) break;
        results.push(requests.answer(request));
        bytes += length + ('name' in request ? request.name.length : 0);
      }
      this.log.trim(this.#maxBytes);
      this.#claims.sweep();
      entries.removeExpired();
      this.isUntidy = !entries.makeRoom(0) || entries.trashBytes > 0;
    }, longest);
    return results;
  }

  #transaction(work: () => void, bytes?: number): void {
    const [{ folder }, entries] = [this, this.#entries];
    folder.transaction(() => {
      this.listen();
      entries.added = entries.removed = entries.trashBytes = 0;
      work();
    }, bytes);
    this.log.seen = folder.state.position;
    folder.isFull = false;
  }
}

import { free } from '../../../../tiers/memory/detach.js';
import { now } from '../../shared/clock.js';
import { isLarge } from '../parcel.js';
import type { Request, Result } from '../protocol.js';

export type Job = [id: number, request: Request, arrivedAt: number];

/** The requests that have no result yet. */
export class Jobs {
  /** Those that have just come. */
  arrived: Job[] = [];
  /** Those that need the lock: the deletes and syncs, which go first, and the rest. */
  urgent: Job[] = [];
  waiting: Job[] = [];
  /** Those that have not been sent. */
  results: [id: number, Result][] = [];

  get size(): number {
    return this.arrived.length + this.urgent.length + this.waiting.length;
  }

  add(requests: [id: number, request: Request][]): void {
    const time = now();
    for (const [id, request] of requests) ('isAsked' in request ? this.urgent : this.arrived).push([id, request, time]);
  }

  /** Gives the first jobs of a list their results. */
  finish(jobs: Job[], results: Result[]): void {
    for (const [i, job] of jobs.splice(0, results.length).entries()) this.answer(job, results[i]);
  }

  answer([id, request]: Job, result: Result): void {
    this.results.push([id, result]);
    if (request.type === 'write' && request.blob && isLarge(request.blob)) free(request.blob.buffer);
  }

  /** Answers each job for which there is a result. */
  end(resultOf: (job: Job) => Result | false): void {
    const stays = (job: Job): boolean => {
      const result = resultOf(job);
      if (result) this.answer(job, result);
      return !result;
    };
    for (const list of ['urgent', 'waiting', 'arrived'] as const) this[list] = this[list].filter(stays);
  }
}

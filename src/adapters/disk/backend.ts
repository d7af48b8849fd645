import type { SharedKey } from '../../../tiers/shared/contract.js';
import { type Answer, type Backend, type Change, type Host, type Query, replaces, tagOf } from '../shared/backend.js';
import { Backoff } from '../shared/calls.js';
import { now } from '../shared/clock.js';
import { bytesOf } from '../shared/outbox.js';
import type { Countdown } from '../shared/timeout.js';
import {
  keyOf,
  nameOf,
  RELEASED,
  type Report,
  type Request,
  type Result,
  SET,
  type Setup,
  type Stamp,
} from './protocol.js';
import { Thread } from './thread.js';

/** A smaller blob is quicker to copy than to hand over. */
const WORTH_TRANSFER = 16 * 1024;
const CLOSE_MS = 5000;

const toBytes = (stamp: Stamp): Uint8Array => new Uint8Array(Float64Array.from(stamp).buffer);
const toStamp = (bytes: Uint8Array): Stamp => [...new Float64Array(bytes.buffer)] as Stamp;

/** Reads, writes and deletes in a folder, by way of a thread. */
export class DiskBackend implements Backend {
  readonly #setup: Setup;
  readonly #host: Host;
  #thread: Thread | undefined;
  readonly #backoff = new Backoff();
  #startAt = 0;
  #lastError: unknown;
  /** The names whose replacement has been sent and not answered. Any change that is heard meanwhile is older. */
  readonly #replacing = new Set<string>();
  /** The stamps of loads whose claim has gone with their write. */
  readonly #spent = new WeakSet<Uint8Array>();

  constructor(setup: Setup, host: Host) {
    this.#setup = setup;
    this.#host = host;
    this.#start();
  }

  readonly changes = async (change: Change, countdown: Countdown): Promise<'beaten' | undefined> => {
    const { key, blob, tags = [], expiresAt = Infinity, stamp } = change;
    const [name, tag] = [nameOf(key), tagOf(key)];
    if (tag !== undefined) return this.#deleteTag(name, tag, countdown);
    const [ttl, deadline] = [expiresAt - performance.now(), countdown.endsAt - performance.now() + now()];
    const value = blob && ttl > 0 ? { blob, expires: ttl < Infinity ? Date.now() + ttl : undefined } : undefined;
    const write = { name, deadline, replaces: replaces(change), stamp: stamp && toStamp(stamp), ...value };
    if (!stamp && !change.isRetry) this.#replacing.add(name);
    const request: Request = { type: 'write', tags: tags.length > 0 ? JSON.stringify(tags) : undefined, ...write };
    const { outcome } = await this.#ask(request, () => this.#replacing.delete(name));
    if (outcome === 'beaten') return outcome;
    if (stamp && outcome) this.#spent.add(stamp);
    if (outcome) this.#host.heard(key, { isDeleted: outcome === 'deleted', isOwn: true, version: 0 });
    return undefined;
  };

  async read({ key, purpose, patience = 0, mostBytes, answered }: Query): Promise<Answer> {
    const { blob, tags, expires, stamp, waitMs, neededBytes } = await this.#ask(
      { type: 'read', name: nameOf(key), purpose, patience, mostBytes },
      ({ stamp }) => stamp && answered((version) => Number(version) > stamp[1]),
    );
    if (waitMs) return { waitMs };
    if (neededBytes) return { neededBytes };
    const ttl = Math.max(0, (expires ?? Infinity) - Date.now());
    const end = blob && ((): void => this.#host.discard(blob.buffer));
    return { blob, ttl, end, tags: tags ? JSON.parse(tags) : undefined, stamp: stamp && toBytes(stamp) };
  }

  async release(key: SharedKey, stamp: Uint8Array): Promise<void> {
    if (!this.#spent.has(stamp)) await this.#ask({ type: 'release', name: nameOf(key), stamp: toStamp(stamp) });
  }

  refusal(change: Change): Error | undefined {
    const { maxBytes } = this.#setup;
    // They stand in several tables, and in the log.
    if (bytesOf({ ...change, blob: undefined }) > maxBytes / 32)
      return new RangeError(`a key and its tags may take a thirty-second of the disk's maxBytes of ${maxBytes}`);
    if (bytesOf(change) <= 0.75 * maxBytes) return undefined;
    return new RangeError(`a blob of ${change.blob?.length} bytes does not fit in the disk's maxBytes of ${maxBytes}`);
  }

  complaint(): string {
    return 'the disk did not answer';
  }

  catchUp(isOverdue: boolean): void {
    this.#thread?.catchUp(isOverdue);
  }

  async close(): Promise<void> {
    this.#startAt = Infinity;
    await this.#thread?.close(CLOSE_MS);
  }

  async #deleteTag(name: string, tag: string, countdown: Countdown): Promise<undefined> {
    let until: number | undefined;
    do {
      ({ until } = await this.#ask({ type: 'tag', name, tag: nameOf(tag), until }));
      countdown.renew();
    } while (until !== undefined && !countdown.isOver);
  }

  /** `onResult` runs as soon as there is one, before any later notice. */
  #ask(request: Request, onResult?: (result: Result) => void): Promise<Result> {
    if (!this.#thread && performance.now() >= this.#startAt) this.#start();
    const blob = request.type === 'write' && this.#host.detaches ? request.blob : undefined;
    const transfer = blob && blob.length >= WORTH_TRANSFER ? (blob.buffer as ArrayBuffer) : undefined;
    return new Promise((resolve, reject) => {
      const answer = (result: Result): void => {
        onResult?.(result);
        if (result.error) reject(new Error(result.error));
        else resolve(result);
      };
      if (this.#thread && !this.#thread.error) this.#thread.ask(request, transfer, answer);
      else answer({ error: `the disk tier has no thread: ${this.#thread?.error ?? this.#lastError}` });
    });
  }

  #start(): void {
    const failed = (error: unknown): void => {
      this.#thread = undefined;
      this.#lastError = error;
      this.#startAt = Math.max(this.#startAt, performance.now() + this.#backoff.next());
      this.#host.failed(error);
    };
    const died = (error: Error): void => {
      failed(error);
      this.#host.distrust();
    };
    try {
      this.#thread = new Thread(this.#setup, (report) => this.#hear(report), died);
      // Changes have gone unheard since the last one.
      if (this.#lastError) queueMicrotask(this.#host.distrust);
    } catch (error) {
      failed(error);
    }
  }

  #hear({ notices, hasGap, errors }: Report): void {
    const host = this.#host;
    for (const message of errors) host.failed(new Error(message));
    if (hasGap) host.distrust();
    for (const { position: version, name, kind } of notices) {
      if (kind === RELEASED) host.released(keyOf(name));
      else host.heard(keyOf(name), { isDeleted: kind !== SET, isOwn: this.#replacing.has(name), version });
    }
  }
}

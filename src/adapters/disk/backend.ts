import type { Deletion, SharedKey } from '../../../tiers/shared/contract.js';
import { KeyMap } from '../../../tiers/table/key-map.js';
import {
  type Answer,
  type Backend,
  type Change,
  type Host,
  KnownError,
  type Query,
  replaces,
  type Send,
} from '../shared/backend.js';
import { Backoff } from '../shared/calls.js';
import { now } from '../shared/clock.js';
import { bytesOf } from '../shared/outbox.js';
import type { Countdown } from '../shared/timeout.js';
import { requestsFor } from './deletion.js';
import { MarkWatch } from './mark-watch.js';
import { isLarge } from './parcel.js';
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

/** How long a close, or a process that is ending, waits for the disk. */
const CLOSE_MS = 5000;
/**
 * The keys that memory has served last count as used on the disk too. It is told each time that this share of it has been
 * written, and this often while others write. A disk gets one key for so many bytes of it, up to the most.
 */
const [USES_SHARE, USES_MS, BYTES_A_USE, MOST_USES] = [1 / 8, 1000, 2048, 2048];

const errorOf = ({ error, isKnown }: Result): Error => new (isKnown ? KnownError : Error)(error);

/** Reads, writes and deletes in a folder, by way of a thread. */
export class DiskBackend implements Backend {
  readonly #setup: Setup;
  readonly #host: Host;
  #thread: Thread | undefined;
  readonly #backoff = new Backoff();
  #startAt = 0;
  #lastError: unknown;
  /** The names whose replacement has been sent and not answered. Any change that is heard meanwhile is older. */
  readonly #replacing = new KeyMap<string, true>();
  /** The stamps of loads whose claim has gone with their write. */
  readonly #spent = new WeakSet<object>();
  readonly #mark: MarkWatch;
  /** Since the disk last heard of uses: what has been written, and the cache's hits at that time. */
  #written = 0;
  #hits = 0;
  readonly #timer = setInterval(() => this.#written > 0 && this.#tellUses(), USES_MS).unref();

  constructor(setup: Setup, host: Host) {
    this.#setup = setup;
    this.#host = host;
    this.#mark = new MarkWatch(setup.path);
    this.#start();
  }

  get isClosed(): boolean {
    return this.#startAt === Infinity;
  }

  get isLocked(): boolean {
    return this.#thread?.isLocked === true;
  }

  readonly writes: Send = (writes, end, countdown) =>
    new Promise<void>((done) => {
      const [start, deadline] = [performance.now(), countdown.endsAt - performance.now() + now()];
      let left = writes.length;
      for (const write of writes) {
        const { key, blob, tags, expiresAt, stamp } = write;
        const [name, ttl] = [nameOf(key), expiresAt - start];
        this.#written += bytesOf(write);
        if (this.#written > USES_SHARE * this.#setup.maxBytes) this.#tellUses(true);
        if (!stamp) this.#replacing.set(name, true);
        const request: Request = { type: 'write', name, deadline, replaces: replaces(write) };
        if (ttl > 0) request.blob = blob;
        if (ttl < Infinity) request.expires = Date.now() + ttl;
        if (tags.length > 0) request.tags = JSON.stringify(tags);
        if (stamp) request.stamp = stamp as Stamp;
        this.#post(request, (result) => {
          const { outcome, error } = result;
          this.#replacing.delete(name);
          countdown.renew();
          if (stamp && outcome) this.#spent.add(stamp);
          if (outcome) this.#host.heard(key, { isDeleted: outcome !== 'stored', isOwn: true, version: 0 });
          end(write, error ? errorOf(result) : outcome === 'beaten' ? outcome : 'done');
          if (--left === 0) done();
        });
      }
    });

  async delete(deletion: Deletion, countdown: Countdown, isAsked: boolean): Promise<void> {
    const requests = requestsFor(deletion, isAsked);
    for (let next = requests.next(); !next.done && !countdown.isOver; countdown.renew())
      next = requests.next(await this.#ask(next.value));
    if (deletion.kind === 'key') this.#host.heard(deletion.key, { isDeleted: true, isOwn: true, version: 0 });
    else if (deletion.kind !== 'tag') this.#host.released();
  }

  deleteNow(deletions: Deletion[]): void {
    const deadline = performance.now() + CLOSE_MS;
    const ask = (request: Request): Result => {
      let result: Result = { error: 'the disk did not answer' };
      this.#post(request, (answer) => {
        result = answer;
      });
      this.#thread?.block(deadline);
      if (result.error) throw errorOf(result);
      return result;
    };
    // The writes that are on their way must not land afterwards.
    this.#thread?.block(deadline);
    const names = deletions.flatMap((deletion) => (deletion.kind === 'key' ? [nameOf(deletion.key)] : []));
    if (names.length > 0) ask({ type: 'delete', names, isAsked: true });
    for (const deletion of deletions.filter(({ kind }) => kind !== 'key')) {
      const requests = requestsFor(deletion, true);
      for (let next = requests.next(); !next.done; ) next = requests.next(ask(next.value));
    }
    ask({ type: 'sync', isAsked: false });
  }

  async settle(): Promise<void> {
    await this.#ask({ type: 'sync', isAsked: false }, ({ mark }) => mark && this.#mark.heard(mark));
    await this.#mark.outlast();
  }

  lag(): (() => Promise<unknown>) | undefined {
    const text = this.#mark.news();
    return text === undefined ? undefined : () => this.#ask({ type: 'listen' }, () => this.#mark.heard(text));
  }

  async identify(): Promise<string | undefined> {
    await this.#ask({ type: 'listen' });
    return this.#mark.read().split(' ')[0] || undefined;
  }

  async stats(): Promise<NonNullable<Result['stats']>> {
    return (await this.#ask({ type: 'stats' })).stats as NonNullable<Result['stats']>;
  }

  async read({ key, purpose, patience = 0, mostBytes, answered }: Query): Promise<Answer> {
    const { blob, tags, expires, stamp, waitMs, neededBytes } = await this.#ask(
      { type: 'read', name: nameOf(key), purpose, patience, mostBytes },
      ({ stamp }) => stamp && answered((version) => Number(version) > stamp[1]),
    );
    if (waitMs) return { waitMs };
    if (neededBytes) return { neededBytes };
    const ttl = Math.max(0, (expires ?? Infinity) - Date.now());
    const end = blob && isLarge(blob) ? (): void => this.#host.discard(blob.buffer) : undefined;
    return { blob, ttl, end, tags: tags ? JSON.parse(tags) : undefined, stamp };
  }

  async release(key: SharedKey, stamp: object): Promise<void> {
    if (!this.#spent.has(stamp)) await this.#ask({ type: 'release', name: nameOf(key), stamp: stamp as Stamp });
  }

  refusal(change: Change): Error | undefined {
    const { maxBytes } = this.#setup;
    // They stand in several tables, and in the log.
    if (bytesOf(change) - change.blob.length > maxBytes / 32)
      return new RangeError(`a key and its tags may take a thirty-second of the disk's maxBytes of ${maxBytes}`);
    if (bytesOf(change) <= 0.75 * maxBytes) return undefined;
    return new RangeError(`a blob of ${change.blob.length} bytes does not fit in the disk's maxBytes of ${maxBytes}`);
  }

  complaint(): string {
    return 'the disk did not answer';
  }

  catchUp(isOverdue: boolean): void {
    this.#thread?.catchUp(isOverdue);
  }

  async rest(): Promise<void> {
    if (this.#thread) this.#tellUses();
    const thread = this.#thread;
    this.#thread = undefined;
    await thread?.close(CLOSE_MS);
  }

  close(): void {
    clearInterval(this.#timer);
    this.#startAt = Infinity;
    this.rest();
  }

  /** Marks the cache's recent keys as used on the disk. If it `isDue` they are sent even with no new hit, as writes may have queued. */
  #tellUses(isDue: boolean = false): void {
    const hits = this.#host.hits();
    const count = Math.min(MOST_USES, this.#setup.maxBytes / BYTES_A_USE);
    for (const key of hits > (isDue ? 0 : this.#hits) ? this.#host.recentKeys(count) : [])
      this.#post({ type: 'touch', name: nameOf(key) }, () => {});
    [this.#written, this.#hits] = [0, hits];
  }

  /** `onResult` runs as soon as there is one, before any later notice. */
  #ask(request: Request, onResult?: (result: Result) => unknown): Promise<Result> {
    return new Promise((resolve, reject) => {
      this.#post(request, (result) => {
        onResult?.(result);
        if (result.error) reject(errorOf(result));
        else resolve(result);
      });
    });
  }

  #post(request: Request, answer: (result: Result) => void): void {
    if (!this.#thread && performance.now() >= this.#startAt) this.#start();
    if (this.#thread && !this.#thread.error) this.#thread.ask(request, answer);
    else answer({ error: `the disk tier has no thread: ${this.#thread?.error ?? this.#lastError}` });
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
      this.#thread = new Thread(this.#setup, this.#host.detaches, (report) => this.#hear(report), died);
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
    this.#written += notices.length;
    for (const { position: version, name, kind } of notices) {
      if (kind === RELEASED) host.released(keyOf(name));
      else host.heard(keyOf(name), { isDeleted: kind !== SET, isOwn: this.#replacing.has(name), version });
    }
  }
}

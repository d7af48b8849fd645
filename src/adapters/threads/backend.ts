import type { Deletion, SharedKey, Stamp } from '../../../tiers/shared/contract.js';
import {
  type Answer,
  anyOf,
  type Backend,
  type Change,
  type Host,
  keyOfTag,
  type Pipe,
  type Query,
} from '../shared/backend.js';
import { now } from '../shared/clock.js';
import { blobBytes, recordBytes } from './blobs.js';
import { Connection } from './connection.js';
import { IS_CHANGE_DROPPED, type Notice, PROGRESS, type Request, type ThreadHandle } from './protocol.js';

/** The most memory for the writes of one tier that the hub has yet to take. */
export const MAX_BACKLOG_BYTES = 32 * 1024 * 1024;
/** Deletes go on up to this, which is about 100,000 of them. */
const OVERRUN_BYTES = 4 * MAX_BACKLOG_BYTES;
/** One more would clear the hub, so it waits this long for a hub that may only be taking them all in. */
const OVERRUN_PATIENCE_MS = 2000;

const toStamp = (number: number): Stamp => [number];
const fromStamp = (stamp: Stamp): number => (stamp as number[])[0];

/** Reads, writes and deletes in a hub. */
export class HubBackend implements Backend, Pipe {
  readonly writes: Pipe = this;
  readonly #handle: ThreadHandle;
  readonly #host: Host;
  readonly #connection: Connection;
  #flushing: Promise<void> | undefined;

  constructor(handle: ThreadHandle, host: Host) {
    this.#handle = handle;
    this.#host = host;
    this.#connection = new Connection(handle, (notice, isOwn) => this.#hear(notice, isOwn), host.distrust);
  }

  get isGone(): boolean {
    return this.#connection.isClosed;
  }

  get progress(): number {
    return Atomics.load(this.#handle.counters, PROGRESS);
  }

  get bytes(): number {
    return this.#connection.backlogBytes;
  }

  async read({ key, purpose, patience = 0, mostBytes, answered }: Query): Promise<Answer | undefined> {
    const reply = await this.#connection.ask(
      (id) => ({ type: 'read', id, key, purpose, patience, mostBytes }),
      ({ waitMs, neededBytes, version }) => waitMs ?? neededBytes ?? answered((heard) => Number(heard) > version),
    );
    if (!reply) return undefined;
    const { blob, tags, expiresAt = Infinity, stamp, waitMs, neededBytes } = reply;
    if (waitMs) return { waitMs };
    if (neededBytes) return { neededBytes };
    const end = blob && ((): void => this.#host.discard(blob.buffer));
    return { blob, tags, ttl: Math.max(0, expiresAt - now()), stamp: stamp ? toStamp(stamp) : undefined, end };
  }

  pace(mostBytes: number): void {
    this.#connection.pace(mostBytes);
  }

  post(change: Parameters<Pipe['post']>[0]): void {
    if ('blob' in change) {
      const { key, blob, tags, stamp } = change;
      const expiresAt = change.expiresAt - performance.now() + now();
      if (this.#send({ type: 'write', key, blob, tags, expiresAt, stamp: stamp && fromStamp(stamp) }))
        this.#host.discard(blob.buffer);
    } else if (this.#isOverrun()) Atomics.store(this.#handle.counters, IS_CHANGE_DROPPED, 1);
    else if (change.kind === 'all') this.#send({ type: 'clear' });
    else this.#send({ type: 'write', key: change.kind === 'key' ? change.key : keyOfTag(change.tag) });
  }

  async delete(deletion: Deletion): Promise<unknown> {
    if (deletion.kind !== 'where') return this.post(deletion);
    const [connection, matches] = [this.#connection, anyOf(deletion.tests)];
    let page = await connection.ask((id) => ({ type: 'keys', id }));
    const until = page?.stamp ?? 0;
    while (page) {
      const { keys = [], slot } = page;
      await connection.ask((id) => ({ type: 'sweep', id, keys: keys.filter(matches), until, isLast: !slot }));
      page = slot ? await connection.ask((id) => ({ type: 'keys', id, slot })) : undefined;
    }
    return undefined;
  }

  /** Only a `deleteWhere` can be waiting here. There is no time left to run its test, so all is cleared. */
  deleteNow(): void {
    this.post({ kind: 'all' });
  }

  settle(): Promise<unknown> {
    return this.#connection.ask((id) => ({ type: 'flush', id }));
  }

  async identify(): Promise<string> {
    return this.#handle.name;
  }

  async release(key: SharedKey, stamp: Stamp): Promise<void> {
    this.#send({ type: 'release', key, stamp: fromStamp(stamp) });
  }

  refusal({ key, blob, tags }: Change): Error | undefined {
    const { maxBytes } = this.#handle;
    if ([key, ...tags].reduce<number>((sum, name) => sum + recordBytes(name), blobBytes(blob)) <= maxBytes) return;
    return new RangeError(`a blob of ${blob.length} bytes does not fit in the hub's maxBytes of ${maxBytes}`);
  }

  complaint(): string {
    return "the hub's thread did not answer";
  }

  catchUp(isOverdue: boolean): void {
    if (isOverdue) this.#connection.takeReplies();
    this.#connection.takeNotices();
  }

  close(): void {
    this.#connection.close();
  }

  #isOverrun(): boolean {
    if (this.bytes > OVERRUN_BYTES) this.#connection.pace(OVERRUN_BYTES, OVERRUN_PATIENCE_MS);
    return this.bytes > OVERRUN_BYTES;
  }

  #send(request: Request): boolean {
    const hasLeft = this.#connection.send(request);
    // A flush keeps the thread alive until its line is open.
    if (!hasLeft && !this.#flushing) {
      this.#flushing = Promise.resolve()
        .then(this.#host.drain)
        .then(() => {
          this.#flushing = undefined;
        });
    }
    return hasLeft;
  }

  #hear({ event, key, version }: Notice, isOwn: boolean): void {
    const host = this.#host;
    if (event === 'overrun')
      host.failed(new Error('the hub fell 100,000 changes behind, so all is cleared: keep its thread free'));
    if (event === 'cleared' && isOwn) host.released();
    else if (event === 'overrun' || event === 'cleared') host.distrust();
    else if (event === 'closed') host.released();
    else if (event === 'released') host.released(key);
    else {
      // An answer from before this change has arrived by now, and no later fetch may join the one that gets it.
      if (!isOwn) this.#connection.takeReplies();
      host.heard(key, { isDeleted: event === 'deleted', isOwn, version });
    }
  }
}

import type { SharedKey } from '../../../tiers/shared/contract.js';
import type { Answer, Backend, Change, Host, Pipe, Query } from '../shared/backend.js';
import { now } from '../shared/clock.js';
import { blobBytes, recordBytes } from './blobs.js';
import { Connection } from './connection.js';
import { HANDLED, IS_CHANGE_DROPPED, type Notice, type Request, type ThreadHandle } from './protocol.js';

/** The most memory for the writes of one tier that the hub has yet to take. */
export const MAX_BACKLOG_BYTES = 32 * 1024 * 1024;
/** Deletes go on up to this, which is about 100,000 of them. */
const OVERRUN_BYTES = 4 * MAX_BACKLOG_BYTES;

const toStamp = (number: number): Uint8Array => Buffer.from(String(number));
const fromStamp = (stamp: Uint8Array): number => Number(String(stamp));

/** Reads, writes and deletes in a hub. */
export class HubBackend implements Backend, Pipe {
  readonly changes: Pipe = this;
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
    return Atomics.load(this.#handle.counters, HANDLED);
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

  post({ key, blob, tags, expiresAt = 0, stamp }: Change): void {
    if (!blob && this.bytes > OVERRUN_BYTES) {
      Atomics.store(this.#handle.counters, IS_CHANGE_DROPPED, 1);
      return;
    }
    const value = blob && { blob, tags, expiresAt: expiresAt - performance.now() + now() };
    const hasLeft = this.#send({ type: 'write', key, stamp: stamp && fromStamp(stamp), ...value });
    if (blob && hasLeft) this.#host.discard(blob.buffer);
  }

  readonly drain = (): Promise<unknown> => this.#connection.ask((id) => ({ type: 'flush', id }));

  async release(key: SharedKey, stamp: Uint8Array): Promise<void> {
    this.#send({ type: 'release', key, stamp: fromStamp(stamp) });
  }

  refusal({ key, blob, tags = [] }: Change): Error | undefined {
    const { maxBytes } = this.#handle;
    if (!blob || [key, ...tags].reduce<number>((sum, name) => sum + recordBytes(name), blobBytes(blob)) <= maxBytes)
      return;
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

  #send(request: Request): boolean {
    const hasLeft = this.#connection.send(request);
    // A flush keeps the thread alive until its line is open.
    if (!hasLeft && !this.#flushing) {
      this.#flushing = Promise.resolve()
        .then(this.#host.flush)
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
    if (event === 'overrun' || event === 'cleared') host.distrust();
    else if (event === 'closed') host.released();
    else if (event === 'released') host.released(key);
    else {
      // An answer from before this change has arrived by now, and no later fetch may join the one that gets it.
      if (!isOwn) this.#connection.takeReplies();
      host.heard(key, { isDeleted: event === 'deleted', isOwn, version });
    }
  }
}

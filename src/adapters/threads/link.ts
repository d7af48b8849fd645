import type {
  Abortable,
  ReadPurpose,
  SharedEntry,
  SharedKey,
  SharedLink,
  SharedListener,
} from '../../../tiers/shared/contract.js';
import { LoadWait } from '../shared/load-wait.js';
import { unshared } from '../shared/tier.js';
import { entryBytes } from './blobs.js';
import { Connection } from './connection.js';
import { type Notice, now, type Reply, type Request, type ThreadHandle } from './protocol.js';

/** The most memory for the writes of one tier that the hub has yet to take. */
const MAX_BACKLOG_BYTES = 32 * 1024 * 1024;

const toStamp = (number: number): Uint8Array => Buffer.from(String(number));
const fromStamp = (stamp: Uint8Array): number => Number(String(stamp));

/** A read that is under way. */
interface Read {
  /** That of its result, or `Infinity` until it has one. Only a change of a later version overtakes it. */
  version: number;
}

/** One cache's link to a hub. */
export class ThreadLink implements SharedLink {
  readonly #maxBytes: number;
  readonly #listener: SharedListener;
  readonly #connection: Connection;
  readonly #loadWait: LoadWait;
  /** Each key's latest. */
  readonly #reads = new Map<SharedKey, Read>();
  #flushing: Promise<void> | undefined;
  #isClosed = false;

  constructor(handle: ThreadHandle, loadWait: number, listener: SharedListener) {
    this.#maxBytes = handle.maxBytes;
    this.#listener = listener;
    this.#loadWait = new LoadWait(loadWait);
    this.#connection = new Connection(
      handle,
      (notice, isOwn) => this.#hear(notice, isOwn),
      () => this.#distrust(),
    );
  }

  /** From half full, which leaves room for the writes of those who cannot wait. */
  get isFull(): boolean {
    return !this.#connection.isSilent && this.#connection.backlogBytes > MAX_BACKLOG_BYTES / 2;
  }

  catchUp(): void {
    this.#connection.catchUp();
  }

  async read(key: SharedKey, purpose: ReadPurpose, { signal }: Abortable): Promise<SharedEntry | undefined> {
    if (!this.#isUsable()) return undefined;
    const read = { version: Infinity };
    this.#reads.set(key, read);
    try {
      const ask = (patience: number): Promise<SharedEntry | number | undefined> =>
        this.#read(key, purpose, purpose === 'load' ? patience : 0, read);
      return await this.#loadWait.read(key, signal, ask, (stamp) => this.#release(key, fromStamp(stamp)));
    } catch (error) {
      this.#listener.failed(error, key);
      return undefined;
    } finally {
      // While the read is still known, or the notices from before its result would pass for later ones.
      this.#connection.catchUp();
      if (this.#reads.get(key) === read) this.#reads.delete(key);
    }
  }

  write(key: SharedKey, given: Uint8Array, ttl: number, stamp: Uint8Array | undefined, hasWaited: boolean): void {
    if (!this.#isUsable()) return;
    const refusal = this.#refusal(key, given, hasWaited);
    if (refusal) this.#listener.failed(refusal, key);
    const blob = refusal ? undefined : unshared(given);
    const hasLeft = this.#send({ type: 'write', key, blob, expiresAt: now() + ttl, stamp: stamp && fromStamp(stamp) });
    if (blob && hasLeft) this.#listener.discard(blob.buffer);
  }

  delete(key: SharedKey): void {
    if (this.#isUsable()) this.#send({ type: 'write', key });
  }

  async flush(): Promise<void> {
    const connection = this.#connection;
    connection.catchUp();
    if (connection.backlogBytes === 0) return;
    await connection.ask((id) => ({ type: 'flush', id })).catch((error) => this.#listener.failed(error));
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    this.#loadWait.close();
    await this.flush();
    this.#connection.close();
  }

  /** The first use of a hub that has been closed is reported. */
  #isUsable(): boolean {
    if (!this.#isClosed && this.#connection.isClosed) {
      this.#isClosed = true;
      this.#listener.failed(new Error('the hub is closed, so this cache no longer shares anything'));
    }
    return !this.#isClosed;
  }

  async #read(
    key: SharedKey,
    purpose: ReadPurpose,
    patience: number,
    read: Read,
  ): Promise<SharedEntry | number | undefined> {
    const onReply = ({ blob, stamp, wait, version }: Reply, isLate: boolean): void => {
      if (!wait) read.version = version;
      if (isLate && stamp && !blob) this.#release(key, stamp);
    };
    const reply = await this.#connection.ask((id) => ({ type: 'read', id, key, purpose, patience }), onReply);
    if (!reply || reply.wait) return reply?.wait;
    const { blob, expiresAt = Infinity, stamp } = reply;
    return {
      blob,
      ttl: Math.max(0, expiresAt - now()),
      stamp: stamp ? toStamp(stamp) : undefined,
      end: blob && (() => this.#listener.discard(blob.buffer)),
    };
  }

  #refusal(key: SharedKey, blob: Uint8Array, hasWaited: boolean): Error | undefined {
    if (entryBytes(key, blob) > this.#maxBytes)
      return new RangeError(`a blob of ${blob.length} bytes does not fit in the hub's maxBytes of ${this.#maxBytes}`);
    const { backlogBytes, isSilent } = this.#connection;
    if ((hasWaited && !isSilent) || backlogBytes < MAX_BACKLOG_BYTES) return undefined;
    return new Error('32 MiB of writes are waiting for the hub: use setAsync, and keep the thread of the hub free');
  }

  #release(key: SharedKey, stamp: number): void {
    this.#send({ type: 'release', key, stamp });
  }

  #send(request: Request): boolean {
    const hasLeft = this.#connection.send(request);
    // A flush keeps the thread alive until its line is open, and tells one that only writes that the hub has stalled.
    if (!hasLeft || this.isFull) {
      this.#flushing ??= this.flush().then(() => {
        this.#flushing = undefined;
      });
    }
    return hasLeft;
  }

  #distrust(): void {
    this.#loadWait.wakeAll();
    this.#listener.distrust();
  }

  #hear({ event, key, version }: Notice, isOwn: boolean): void {
    if (event === 'cleared') {
      this.#listener.failed(new Error('the hub fell 100,000 changes behind, so all is cleared: keep its thread free'));
      this.#distrust();
    } else if (event === 'closed') this.#loadWait.close();
    else this.#loadWait.wake(key);
    if (isOwn || (event !== 'set' && event !== 'deleted')) return;
    const read = this.#reads.get(key);
    // A result from before this change has arrived by now, and no later fetch may join the one that gets it.
    if (read) this.#connection.takeReplies();
    if (!read || read.version < version) this.#listener.overtaken(key);
    this.#listener.changed(key, event === 'deleted');
  }
}

import type {
  Abortable,
  ReadPurpose,
  SharedEntry,
  SharedKey,
  SharedLink,
  SharedListener,
  SharedWrite,
} from '../../../tiers/shared/contract.js';
import {
  type Backend,
  type Change,
  type Host,
  keyOfTag,
  type Pipe,
  replaces,
  type Settings,
  tagOf,
} from './backend.js';
import { Calls } from './calls.js';
import { LoadWait } from './load-wait.js';
import { bytesOf, Outbox } from './outbox.js';
import { Reads } from './reads.js';

/** A view would take all of its buffer along, uncounted. */
function unshared(blob: Uint8Array): Uint8Array {
  return blob.length === blob.buffer.byteLength ? blob : new Uint8Array(blob);
}

/** One cache's link to a shared tier of any kind. */
export class Link implements SharedLink {
  readonly hasOldReaders: boolean;
  readonly #settings: Settings;
  readonly #listener: SharedListener;
  readonly #backend: Backend;
  readonly #calls: Calls;
  readonly #reads: Reads;
  readonly #loadWait: LoadWait | undefined;
  /** It has one of these two. */
  readonly #outbox: Outbox | undefined;
  readonly #pipe: Pipe | undefined;
  /** How each stamp that a load holds was come by. */
  readonly #claims = new WeakMap<Uint8Array, Pick<Change, 'claimedAt' | 'isForced'>>();
  readonly #releases = new Set<Promise<unknown>>();
  #isClosed = false;

  constructor(settings: Settings, listener: SharedListener, connect: (host: Host) => Backend) {
    const { name, timeout } = settings;
    this.hasOldReaders = settings.hasOldReaders === true;
    this.#settings = settings;
    this.#listener = listener;
    const loadWait = settings.loadWait === undefined ? undefined : new LoadWait(settings.loadWait);
    const backend = connect({
      failed: listener.failed,
      detaches: listener.detaches,
      discard: listener.discard,
      heard: (key, change) => this.#hear(key, change),
      released: (key) => loadWait?.release(key),
      flush: () => this.flush(),
      distrust: () => {
        loadWait?.wakeAll();
        this.#outbox?.noteDeleted();
        listener.distrust();
      },
    });
    const [calls, { changes }] = [new Calls(backend, name, timeout), backend];
    if (typeof changes !== 'function') this.#pipe = changes;
    else this.#outbox = new Outbox(name, (change) => calls.run((countdown) => changes(change, countdown)), listener);
    const release = (key: SharedKey, stamp: Uint8Array): void => this.#release(key, stamp);
    this.#reads = new Reads({ backend, calls, outbox: this.#outbox, loadWait, listener, release });
    this.#backend = backend;
    this.#calls = calls;
    this.#loadWait = loadWait;
  }

  /** From half full, which leaves room for the writes of those who cannot wait. */
  get isFull(): boolean {
    return this.#isWorthWaitingFor && this.#queuedBytes > this.#settings.maxQueueBytes / 2;
  }

  get isImmediate(): boolean {
    return this.#pipe !== undefined;
  }

  catchUp(): void {
    this.#backend.catchUp?.(this.#calls.isSilent);
  }

  async read(key: SharedKey, purpose: ReadPurpose, fetch: Abortable): Promise<SharedEntry | undefined> {
    if (!this.#isUsable()) return undefined;
    const entry = await this.#reads.read(key, purpose, fetch);
    if (entry?.stamp) this.#claims.set(entry.stamp, { claimedAt: performance.now(), isForced: purpose === 'refresh' });
    return entry;
  }

  write(key: SharedKey, { blob, ttl, tags, stamp }: SharedWrite, hasWaited: boolean): void {
    if (!this.#isUsable()) return;
    const change = { key, stamp, ...(stamp && this.#claims.get(stamp)) };
    const write = { blob: unshared(blob), tags, expiresAt: performance.now() + ttl, ...change };
    const refusal = this.#backend.refusal(write);
    if (refusal) this.#listener.failed(refusal, key);
    this.#add(refusal ? change : write, hasWaited);
  }

  delete(key: SharedKey): void {
    if (this.#isUsable()) this.#add({ key }, false);
  }

  deleteTag(tag: string): void {
    this.delete(keyOfTag(tag));
  }

  async flush(): Promise<void> {
    this.catchUp();
    try {
      if (this.#pipe?.bytes) {
        this.#calls.checkAnswering();
        await this.#calls.run(this.#pipe.drain);
      } else if (!this.#isClosed || this.#queuedBytes > 0) await this.#outbox?.flush();
    } catch (error) {
      this.#listener.failed(error);
    }
    if (this.#releases.size > 0) await Promise.all(this.#releases);
  }

  async close(): Promise<void> {
    if (!this.isImmediate) await this.#listener.settled();
    this.#loadWait?.close();
    this.#outbox?.stopRetrying();
    const flushed = this.flush();
    this.#isClosed = true;
    await flushed;
    await this.#backend.close();
  }

  get #queuedBytes(): number {
    return (this.#outbox ?? this.#pipe)?.bytes ?? 0;
  }

  /** An outbox always empties in the end, if only by failing. */
  get #isWorthWaitingFor(): boolean {
    return !this.#pipe || !this.#calls.isSilent;
  }

  /** The first use of a tier that has gone is reported. */
  #isUsable(): boolean {
    if (!this.#isClosed && this.#backend.isGone) {
      this.#isClosed = true;
      this.#listener.failed(new Error(`${this.#settings.name} is closed, so this cache no longer shares anything`));
    }
    return !this.#isClosed;
  }

  /** A write for which there is no room is reported, and only takes the older value away. */
  #add(change: Change, hasWaited: boolean): void {
    const { name, maxQueueBytes, advice } = this.#settings;
    const [mostBytes, { key, blob }] = [Math.max(0, maxQueueBytes - bytesOf(change)), change];
    const isWelcome = hasWaited && this.#isWorthWaitingFor;
    this.#pipe?.pace(isWelcome ? Infinity : mostBytes);
    const fits = isWelcome || this.#queuedBytes <= mostBytes;
    if (!fits && blob) this.#listener.failed(new Error(`the queue of writes to ${name} is full: ${advice}`), key);
    if (fits) this.#outbox?.add(change);
    else if (replaces(change)) this.#outbox?.defer(key);
    if (fits || replaces(change)) this.#pipe?.post(fits ? change : { key });
  }

  #release(key: SharedKey, stamp: Uint8Array): void {
    if (this.#isClosed || this.#backend.isDown) return;
    const send = (): Promise<unknown> => this.#calls.run((countdown) => this.#backend.release(key, stamp, countdown));
    // After the loaded value, if there is one, or a waiter would take over a load that has succeeded.
    const release: Promise<unknown> = (this.#outbox?.settled(key)?.then(send, send) ?? send())
      .catch((error) => this.#listener.failed(error, key))
      .then(() => this.#releases.delete(release));
    this.#releases.add(release);
  }

  #hear(key: SharedKey, { isDeleted, isOwn, version }: Parameters<Host['heard']>[1]): void {
    const tag = tagOf(key);
    this.#loadWait?.wake(key);
    if (isOwn) return;
    if (tag === undefined) {
      if (this.#reads.isOvertaken(key, version)) this.#listener.overtaken(key);
      this.#listener.changed(key, isDeleted);
    } else {
      this.#outbox?.noteDeleted(tag);
      this.#listener.tagDeleted(tag);
    }
  }
}

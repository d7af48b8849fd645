import type {
  Abortable,
  Deletion,
  ReadPurpose,
  SharedEntry,
  SharedKey,
  SharedLink,
  SharedListener,
  SharedWrite,
  Stamp,
} from '../../../tiers/shared/contract.js';
import { type Backend, type Change, type Host, KnownError, type Settings, tagOf } from './backend.js';
import { Calls } from './calls.js';
import { Changes } from './changes.js';
import { atExit, isEnding } from './exit.js';
import { LoadWait } from './load-wait.js';
import { Reads } from './reads.js';

/** Copies a view, which would otherwise keep its whole buffer alive without being counted. */
function unshared(blob: Uint8Array): Uint8Array {
  return blob.length === blob.buffer.byteLength ? blob : new Uint8Array(blob);
}

/** One cache's link to a shared tier of any kind. */
export class Link implements SharedLink {
  readonly #name: string;
  readonly #listener: SharedListener;
  readonly #backend: Backend;
  readonly #calls: Calls;
  readonly #changes: Changes;
  readonly #reads: Reads;
  readonly #loadWait: LoadWait | undefined;
  /** How each stamp that a load holds was come by. */
  readonly #claims = new WeakMap<Stamp, Pick<Change, 'claimedAt' | 'isForced'>>();
  readonly #releases = new Set<Promise<unknown>>();
  readonly #forgetExit: () => void;
  /** While it is closing, only deletes go on. Once it has been `'heard'` that it is closed, nothing more is said. */
  #state: 'open' | 'closing' | 'closed' | 'heard' = 'open';
  #closing: Promise<void> | undefined;

  constructor(settings: Settings, own: SharedListener, connect: (host: Host) => Backend) {
    const failed: SharedListener['failed'] = (error, ...rest) => {
      if (![error, (error as Error | undefined)?.cause].some((each) => each instanceof KnownError))
        own.failed(error, ...rest);
    };
    const [listener, { name, timeout }] = [{ ...own, failed }, settings];
    const loadWait = settings.loadWait === undefined ? undefined : new LoadWait(settings.loadWait);
    const distrust = (): void => {
      loadWait?.wake();
      this.#changes.outbox?.noteDeleted();
      listener.distrust();
    };
    const backend = connect({
      ...listener,
      distrust,
      heard: (key, change) => this.#hear(key, change),
      released: (key) => loadWait?.release(key),
      drain: () => this.drain(),
      clear: () => {
        this.#changes.deletes.add({ kind: 'all' }, false);
        distrust();
      },
    });
    const calls = new Calls(backend, name, timeout);
    const changes = new Changes(settings, backend, calls, listener);
    const release = (key: SharedKey, stamp: Stamp): void => this.#release(key, stamp);
    this.#reads = new Reads({ backend, calls, changes, loadWait, listener, release, timeout });
    [this.#name, this.#listener, this.#loadWait] = [name, listener, loadWait];
    [this.#backend, this.#calls, this.#changes] = [backend, calls, changes];
    this.#forgetExit = atExit(() => this.#end());
  }

  get isFull(): boolean {
    return this.#changes.isFull;
  }

  get isImmediate(): boolean {
    return this.#changes.pipe !== undefined;
  }

  catchUp(): void {
    this.#backend.catchUp?.(this.#calls.isSilent);
  }

  lag(): Promise<void> | undefined {
    this.catchUp();
    const hear = this.#state === 'open' && this.#backend.lag?.();
    if (!hear) return undefined;
    const heard = this.#calls.isSilent ? Promise.reject() : this.#calls.run(hear);
    return heard.then(() => {}, this.#listener.distrust);
  }

  async read(key: SharedKey, purpose: ReadPurpose, fetch: Abortable): Promise<SharedEntry | undefined> {
    if (!this.#isOpen()) return undefined;
    const entry = await this.#reads.read(key, purpose, fetch);
    if (entry?.stamp && !entry.blob)
      this.#claims.set(entry.stamp, { claimedAt: performance.now(), isForced: purpose === 'refresh' });
    return entry;
  }

  write(key: SharedKey, { blob, ttl, tags, stamp }: SharedWrite, hasWaited: boolean): void {
    const { claimedAt, isForced } = (stamp && this.#claims.get(stamp)) ?? {};
    const change = { key, blob: unshared(blob), tags, expiresAt: performance.now() + ttl, stamp, claimedAt, isForced };
    if (this.#isOpen() && !(isEnding && !this.isImmediate)) this.#changes.write(change, hasWaited);
    else if (!stamp || isForced) this.delete({ kind: 'key', key }, false);
  }

  delete(deletion: Deletion, isAsked: boolean): void {
    if (this.#isOpen() || this.#state === 'closing') {
      this.#changes.delete(deletion, isAsked);
      if (isEnding) this.#end();
    } else if (isAsked && this.#state === 'closed') {
      this.#state = 'heard';
      this.#listener.failed(
        new Error(`the tier is closed, so a delete has not reached ${this.#name}`),
        undefined,
        isEnding,
      );
    }
  }

  async identify(): Promise<string | undefined> {
    return this.#isOpen() ? this.#calls.run(() => this.#backend.identify()).catch(() => undefined) : undefined;
  }

  drain(): Promise<void> {
    this.catchUp();
    return this.#changes.drain();
  }

  async flush(): Promise<void> {
    if (this.#state === 'closed' || this.#state === 'heard') return;
    this.catchUp();
    const cause = await this.#changes.flush();
    if (this.#releases.size > 0) await Promise.all(this.#releases);
    if (cause) throw new Error(`a delete has not reached ${this.#name}: ${cause.message}`, { cause });
  }

  /** Rejects if a delete is lost. Calls after it has ended resolve. */
  close(): Promise<void> {
    this.#closing ??= this.#close().finally(() => {
      this.#closing = Promise.resolve();
    });
    return this.#closing;
  }

  async #close(): Promise<void> {
    if (!this.isImmediate) await this.#listener.settled();
    this.#loadWait?.close();
    if (this.#state === 'open') this.#state = 'closing';
    try {
      // A delete may come at any moment of this.
      for (let isDone = false; !isDone; isDone = !this.#changes.hasDeletes) {
        await this.flush().finally(() => this.#backend.rest?.());
      }
    } finally {
      if (this.#state === 'closing') this.#state = 'closed';
      this.#forgetExit();
      this.#changes.close();
      this.#backend.close();
    }
  }

  #end(): void {
    const cause = this.#changes.end();
    const message = `the process has ended before a delete reached ${this.#name}: ${cause?.message}`;
    if (cause) this.#listener.failed(new Error(message, { cause }), undefined, true);
  }

  /** The first use of a tier that has gone is reported. */
  #isOpen(): boolean {
    if (this.#state === 'open' && this.#backend.isGone) {
      this.#state = 'heard';
      this.#listener.failed(new Error(`${this.#name} is closed, so this cache no longer shares anything`));
    }
    return this.#state === 'open';
  }

  #release(key: SharedKey, stamp: Stamp): void {
    if (this.#state !== 'open' || this.#backend.isDown) return;
    const send = (): Promise<unknown> => this.#calls.run((countdown) => this.#backend.release(key, stamp, countdown));
    // After the loaded value, if there is one, or a waiter would take over a load that has succeeded.
    const release: Promise<unknown> = (this.#changes.outbox?.tried(key)?.then(send) ?? send())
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
      this.#changes.outbox?.noteDeleted(tag);
      this.#listener.tagDeleted(tag);
    }
  }
}

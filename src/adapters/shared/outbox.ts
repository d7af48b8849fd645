import { Fifo } from '../../../tiers/platform/fifo.js';
import type { SharedKey, SharedListener } from '../../../tiers/shared/contract.js';
import { type Change, replaces, tagOf } from './backend.js';
import { Backoff } from './calls.js';
import { TimeoutError } from './timeout.js';

interface Queued extends Change {
  readonly bytes: number;
  /** The tag that it deletes, if it does. */
  readonly tag: string | undefined;
  /** Resolves to the error, if there was one. */
  readonly tried: Promise<unknown>;
  finish(error: unknown): void;
}

const MOST_SENT_BYTES = 1024 * 1024;
const MOST_SENT = 128;
const MOST_PARKED = 512;
const MOST_OWED = 100_000;

/** What a change takes while it waits. */
export function bytesOf({ key, blob, tags = [] }: Pick<Change, 'key' | 'blob' | 'tags'>): number {
  return tags.reduce((sum, tag) => sum + 32 + tag.length, 512 + String(key).length + (blob?.length ?? 0));
}

/** Whether two changes have to keep their order, which a cluster's redirects or a change's several steps could upset. */
function conflict(a: Queued, b: Queued): boolean {
  if (a.key === b.key) return true;
  return (a.tag !== undefined && !!b.tags?.includes(a.tag)) || (b.tag !== undefined && !!a.tags?.includes(b.tag));
}

/**
 * Sends changes in order, a bounded number at a time. A change that cannot be sent is never sent late, when it could
 * bury a newer one. Instead a delete of its key is owed, so that the older value does not live on.
 */
export class Outbox {
  bytes = 0;
  readonly #name: string;
  readonly #send: (change: Change) => Promise<'beaten' | undefined>;
  readonly #listener: SharedListener;
  readonly #queue = new Fifo<Queued>();
  readonly #sent = new Set<Queued>();
  #sentBytes = 0;
  /** Those that wait for an earlier change, in order. Others pass them, since a tag can take long to delete. */
  readonly #parked: Queued[] = [];
  #last: Queued | undefined;
  #isSendDue = false;
  #isRepayDue = false;
  /** Each key's last change, until it has been tried. */
  readonly #latest = new Map<SharedKey, Queued>();
  readonly #taggedLoads = new Set<Queued>();
  readonly #owed = new Set<SharedKey>();
  /** The tags whose deletion is queued or owed. */
  readonly #deletedTags = new Set<SharedKey>();
  readonly #backoff = new Backoff();
  /** Undefined while no try is planned, and null once none will be. */
  #timer: ReturnType<typeof setTimeout> | undefined | null;

  constructor(name: string, send: (change: Change) => Promise<'beaten' | undefined>, listener: SharedListener) {
    this.#name = name;
    this.#send = send;
    this.#listener = listener;
  }

  get isDeletingTags(): boolean {
    return this.#deletedTags.size > 0;
  }

  add(change: Change): Promise<unknown> {
    let finish: Queued['finish'] = () => {};
    const tried = new Promise((resolve) => {
      finish = resolve;
    });
    const queued: Queued = { bytes: bytesOf(change), tag: tagOf(change.key), tried, finish, ...change };
    this.#queue.push(queued);
    this.#last = queued;
    this.#latest.set(change.key, queued);
    if (!change.stamp) this.#owed.delete(change.key);
    else if (change.tags?.length) this.#taggedLoads.add(queued);
    if (queued.tag !== undefined) this.#deletedTags.add(change.key);
    this.bytes += queued.bytes;
    this.#planSend();
    return tried;
  }

  /** For a change that found no room. Its delete goes once the queue has emptied, when the process would be free to end. */
  async defer(key: SharedKey): Promise<void> {
    this.#owe(key);
    if (this.#isRepayDue) return;
    this.#isRepayDue = true;
    await this.#last?.tried;
    this.#isRepayDue = false;
    await this.#repay();
  }

  /** For a change that was not made: the tier may still hold what it was to replace. */
  #owe(key: SharedKey): void {
    if (this.#owed.size >= MOST_OWED && !this.#owed.has(key)) {
      this.#listener.failed(
        new Error(`too many changes have not reached ${this.#name}: it may keep an older value`),
        key,
      );
      return;
    }
    this.#owed.add(key);
    if (tagOf(key) !== undefined) this.#deletedTags.add(key);
    this.#planRetry();
  }

  /** Another cache has deleted this tag, or with none may have deleted any. */
  noteDeleted(tag?: string): void {
    for (const load of this.#taggedLoads) load.hasDeletedTag ||= tag === undefined || load.tags?.includes(tag);
  }

  /** Resolves when this key's changes have been tried, if it has any. Rejects if the tier is still behind on it. */
  settled(key: SharedKey): Promise<void> | undefined {
    if (this.#owed.has(key)) this.add({ key, isRetry: true });
    return this.#latest.get(key)?.tried.then(() => {
      if (this.#owed.has(key)) throw new Error(`an earlier change to this key has not reached ${this.#name}`);
    });
  }

  /** Resolves when all that is queued has been tried, and then what is owed. */
  async flush(): Promise<void> {
    const hasOwed = this.#owed.size > 0;
    // Once the last has left the queue, so have all before it.
    await this.#last?.tried;
    await Promise.all([...this.#sent, ...this.#parked].map((change) => change.tried));
    if (hasOwed) await this.#repay();
  }

  /** Only `flush` tries what is owed from now on. */
  stopRetrying(): void {
    clearTimeout(this.#timer ?? undefined);
    this.#timer = null;
  }

  /** Sends one of the owed deletes, and only if that succeeds the rest. Resolves to the first error. */
  async #repay(): Promise<unknown> {
    for (let count = 1, left = this.#owed.size; left > 0 && this.#owed.size > 0; left -= count, count = MOST_SENT) {
      const tries: Promise<unknown>[] = [];
      for (const key of this.#owed) if (tries.push(this.add({ key, isRetry: true })) === count) break;
      const error = (await Promise.all(tries)).find(Boolean);
      if (error) return error;
    }
    return undefined;
  }

  #planRetry(): void {
    if (this.#timer !== undefined || this.#owed.size === 0) return;
    this.#timer = setTimeout(async () => {
      const cause = (await this.#repay()) as Error | undefined;
      if (this.#timer === null) return;
      this.#timer = undefined;
      this.#planRetry();
      const message = `${this.#name} may still hold older values of ${this.#owed.size} keys or tags: ${cause?.message}`;
      if (cause) this.#listener.failed(new Error(message, { cause }));
    }, this.#backoff.next()).unref();
  }

  get #hasRoom(): boolean {
    return this.#sent.size < MOST_SENT && this.#sentBytes <= MOST_SENT_BYTES;
  }

  #sendDue(): void {
    this.#isSendDue = false;
    for (const change of this.#parked.splice(0)) this.#sendOrPark(change);
    while (this.#hasRoom && this.#parked.length < MOST_PARKED && this.#queue.first)
      this.#sendOrPark(this.#queue.shift() as Queued);
  }

  #sendOrPark(change: Queued): void {
    let mustWait = !this.#hasRoom;
    for (const sent of this.#sent) mustWait ||= conflict(sent, change);
    if (mustWait || this.#parked.some((parked) => conflict(parked, change))) {
      this.#parked.push(change);
      return;
    }
    this.#sent.add(change);
    this.#sentBytes += change.bytes;
    this.#send(change).then(
      (outcome) => this.#end(change, undefined, outcome),
      (error) => this.#end(change, error, undefined),
    );
  }

  /** Once for all that happens at one moment. */
  #planSend(): void {
    if (!this.#isSendDue) queueMicrotask(() => this.#sendDue());
    this.#isSendDue = true;
  }

  #end(change: Queued, error: unknown, outcome: 'beaten' | undefined): void {
    const isLatest = this.#latest.get(change.key) === change && !this.#owed.has(change.key);
    this.#sent.delete(change);
    this.#sentBytes -= change.bytes;
    if (!error) this.#backoff.reset();
    this.#retire(change, error);
    // The rest would only wait out the same time-out, one lot after another.
    if (error instanceof TimeoutError) {
      for (const parked of this.#parked.splice(0)) this.#retire(parked, error);
      while (this.#queue.first) this.#retire(this.#queue.shift() as Queued, error);
    }
    // Another cache got there first, so what was loaded here is not to be trusted either.
    if (outcome === 'beaten' && isLatest) this.#listener.changed(change.key, false);
    this.#planSend();
  }

  #retire(change: Queued, error: unknown): void {
    const { key } = change;
    this.bytes -= change.bytes;
    this.#taggedLoads.delete(change);
    if (this.#last === change) this.#last = undefined;
    if (error && !change.isRetry) this.#listener.failed(error, change.tag === undefined ? key : undefined);
    if (this.#latest.get(key) === change) {
      this.#latest.delete(key);
      if (error && replaces(change)) this.#owe(key);
      if (!this.#owed.has(key)) this.#deletedTags.delete(key);
    }
    change.finish(error);
  }
}

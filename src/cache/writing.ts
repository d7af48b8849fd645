import { platform } from '#platform';
import { Semaphore } from '../../tiers/platform/semaphore.js';
import type { Steps } from '../../tiers/platform/steps.js';
import type { SharedKey, SharedLink, Stamp } from '../../tiers/shared/contract.js';
import { type Pace, Ticket, type Write } from '../../tiers/store/index.js';
import { seal } from './envelope.js';
import { LongWrites } from './long-writes.js';
import type { SetSettings } from './options.js';
import type { CacheParts } from './parts.js';

/** Where else a write goes. With a `stamp`, it takes effect there only if the key still has that one. */
export interface Sharing {
  link: SharedLink;
  stamp?: Stamp;
}

/** Sets, here and in the shared tier. A write starts, waits if it must, commits and ends. */
export class Writing<K> {
  readonly long = new LongWrites();
  readonly #parts: CacheParts<K>;
  readonly #semaphore = new Semaphore(platform.threads);
  /** The size of the values that are waiting to be committed, which are not charged yet. */
  #waitingBytes = 0;

  constructor(parts: CacheParts<K>) {
    this.#parts = parts;
  }

  set(key: K, value: unknown, options: SetSettings<K> | undefined): boolean {
    this.long.finish(key);
    return this.#parts.store.change('inline', () => {
      const write = this.#start(key, value, options);
      try {
        return this.#commit(write, this.#sharingOf(key), undefined, 'inline');
      } finally {
        write.end();
      }
    });
  }

  setAsync(key: K, value: unknown, options: SetSettings<K> | undefined): Promise<boolean> {
    this.long.finish(key);
    const kept = Promise.resolve(this.long.run(key, this.#setting(key, value, options)));
    return this.long.ended(key) ? this.#track(kept) : kept;
  }

  *#setting(key: K, value: unknown, options: SetSettings<K> | undefined): Steps<Promise<boolean>> {
    return this.#store(yield* this.starting(key, value, options));
  }

  async #store(write: Write<K>): Promise<boolean> {
    const { key } = write;
    const sharing = this.#sharingOf(key);
    const { store } = this.#parts;
    let ticket: Ticket | undefined;
    try {
      // One change, so that no callback can write the key between this call and its ticket.
      const kept = store.change('background', () => {
        // One that has no room to wait in is compressed now, since it must not be lost.
        if (this.#isReady(write, sharing) || !this.#mayWait(write))
          return this.#commit(write, sharing, undefined, 'background');
        ticket = store.announce(write);
        return this.#commitInTurn(write, sharing, ticket);
      });
      return typeof kept === 'boolean' ? kept : await kept;
    } catch (error) {
      // Reads have seen the new value, so the older one must not come back from the shared tier.
      if (ticket && !ticket.isSuperseded) {
        this.#parts.unshare(key, false);
        store.remove(key, 'deleted');
      }
      throw error;
    } finally {
      write.end();
    }
  }

  /** Checks and sizes a value. If this throws, nothing has changed. */
  #start(key: K, value: unknown, options: SetSettings<K> | undefined): Write<K> {
    const deadline = this.#deadlineOf(key, value, options);
    const tags = this.#parts.tagsOf(key, value, options?.tags);
    let write: Write<K> | undefined;
    try {
      if (deadline !== undefined)
        write = this.#parts.store.startWrite(key, value, options?.transfer === true, deadline);
    } catch (error) {
      this.#refuse(key, error);
    }
    return this.#labelled(write ?? this.#parts.store.startUncached(key, value), tags, options);
  }

  /** The same in steps. It is apart, since a generator would slow down the `set` of a tiny value. */
  *starting(key: K, value: unknown, options: SetSettings<K> | undefined): Steps<Write<K>> {
    const { store } = this.#parts;
    const deadline = this.#deadlineOf(key, value, options);
    const tags = this.#parts.tagsOf(key, value, options?.tags);
    let write: Write<K> | undefined;
    try {
      if (deadline !== undefined) write = yield* store.startingWrite(key, value, options?.transfer === true, deadline);
    } catch (error) {
      this.#refuse(key, error);
    }
    return this.#labelled(write ?? store.startUncached(key, value), tags, options);
  }

  #deadlineOf(key: K, value: unknown, options: SetSettings<K> | undefined): number | undefined {
    const parts = this.#parts;
    parts.checkKey(key);
    // A late notice of an earlier change would otherwise remove this value.
    parts.shared?.catchUp();
    return parts.lifetimes.deadline(key, value, options?.ttl);
  }

  #labelled(write: Write<K>, tags: readonly string[], options: SetSettings<K> | undefined): Write<K> {
    write.tags = tags;
    write.hasOwnTtl = options?.ttl !== undefined;
    return write;
  }

  /** Commits a loaded value once there is room in the queues, and its blob is made. One that cannot wait is not kept. */
  commitAsync(write: Write<K>, sharing: Sharing | undefined, ticket: Ticket): boolean | Promise<boolean> {
    if (this.#isReady(write, sharing)) return this.#commit(write, sharing, ticket, 'background');
    if (this.#mayWait(write)) return this.#commitInTurn(write, sharing, ticket);
    this.#parts.counts.refusals++;
    write.isUncached = true;
    return this.#commit(write, sharing, ticket, 'background');
  }

  /** Whether a loaded value may be committed and answered now, and compressed for the shared tier afterwards. */
  mayShareLater(write: Write<K>, { link }: Sharing): boolean {
    const isCalm = this.#parts.underWay.size < platform.threads && !link.isFull;
    return isCalm && !link.isImmediate && write.isSlow(true) && !write.isSlow(false);
  }

  /** Shares a value that is already committed. It is dropped if the key has changed since, as the tier would refuse it. */
  async shareLater(write: Write<K>, sharing: Sharing): Promise<void> {
    const { store, lifetimes, notifier, lull } = this.#parts;
    const { key, tags, expiresAt } = write;
    const ticket = store.tickets.issue(key, new Ticket('share'));
    const share = async (): Promise<void> => {
      const blob = await write.compressCommitted();
      if (ticket.isSuperseded || store.tickets.deletedTags.includes(tags, ticket.since)) return;
      this.#share(write, blob, lifetimes.remaining(expiresAt), sharing, true);
    };
    await this.#track(lull.wait().then(() => this.#semaphore.run(share))).catch((error) => notifier.report(error, key));
    ticket.retire();
  }

  async flush(): Promise<void> {
    const { store, shared } = this.#parts;
    await this.#parts.settled();
    await store.flush();
    await shared?.flush();
  }

  /** Throws the error of a value that cannot be stored, unless the cache is not strict. */
  #refuse(key: K, error: unknown): void {
    const { isStrict, counts, notifier } = this.#parts;
    if (isStrict) throw error;
    counts.refusals++;
    notifier.failed(error, key);
  }

  #share(write: Write<K>, blob: Uint8Array, ttl: number, { link, stamp }: Sharing, hasWaited: boolean): void {
    const { key, tags, hasOwnTtl } = write;
    const sealed = seal({ blob, version: this.#parts.version, hasOwnTtl });
    link.write(key as SharedKey, { blob: sealed, ttl, tags, stamp }, hasWaited);
  }

  #sharingOf(key: K): Sharing | undefined {
    const link = this.#parts.sharedFor(key);
    return link && { link };
  }

  #isReady(write: Write<K>, sharing: Sharing | undefined): boolean {
    return write.isUncached || (!sharing?.link.isFull && !write.isSlow(sharing !== undefined) && !write.makeRoom());
  }

  #mayWait({ decoded }: Write<K>): boolean {
    return this.#waitingBytes === 0 || this.#waitingBytes + decoded.bytes <= this.#parts.store.waitingRoom;
  }

  #commitInTurn(write: Write<K>, sharing: Sharing | undefined, ticket: Ticket): Promise<boolean> {
    const commit = async (): Promise<boolean> => {
      while (!ticket.isSuperseded) {
        let wait = write.makeRoom() ?? (sharing?.link.isFull ? sharing.link.drain() : undefined);
        if (!wait && write.isSlow(sharing !== undefined)) {
          wait = write.prepare().catch((error) => {
            this.#refuse(write.key, error);
            write.isUncached = true;
          });
        }
        if (!wait) break;
        await wait;
      }
      return this.#commit(write, sharing, ticket, 'background');
    };
    this.#waitingBytes += write.decoded.bytes;
    return this.#track(this.#semaphore.run(commit)).finally(() => {
      this.#waitingBytes -= write.decoded.bytes;
    });
  }

  #track<T>(result: Promise<T>): Promise<T> {
    const { underWay } = this.#parts;
    const forget = (): boolean => underWay.delete(settled);
    const settled: Promise<unknown> = result.then(forget, forget);
    underWay.add(settled);
    return result;
  }

  #commit(write: Write<K>, sharing: Sharing | undefined, ticket: Ticket | undefined, pace: Pace): boolean {
    const { store, lifetimes } = this.#parts;
    return store.change(pace, () => {
      // What can fail comes before anything changes.
      const isCurrent = !ticket?.isSuperseded;
      if (ticket?.work === 'load' && store.tickets.deletedTags.includes(write.tags, ticket.since))
        ticket.hasDeletedTag = write.isUncached = true;
      let blob: Uint8Array | undefined;
      try {
        if (isCurrent && !write.isUncached) blob = write.compress(sharing !== undefined);
      } catch (error) {
        this.#refuse(write.key, error);
        write.isUncached = true;
      }
      const ttl = blob ? lifetimes.remaining(write.expiresAt) : 0;
      const outcome = write.commit(ticket);
      if (outcome === 'refused' && !write.isUncached) this.#parts.refused();
      if (blob && sharing) this.#share(write, blob, ttl, sharing, pace === 'background');
      else if (sharing && isCurrent && write.isUncached) this.#parts.unshare(write.key, false);
      return outcome === 'kept';
    });
  }
}

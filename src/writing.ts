import { platform } from '#platform';
import { isLong } from '../tiers/codec/blob.js';
import { type Blob, INLINE_BYTES } from '../tiers/codec/codec.js';
import type { Encoded } from '../tiers/cold/cold.js';
import { Draft } from '../tiers/cold/draft.js';
import { NONE } from '../tiers/columns.js';
import { Held } from '../tiers/held.js';
import type { Pace } from '../tiers/store.js';
import { Turnstile } from '../tiers/turnstile.js';
import type { Core, WaitingWrite } from './core.js';
import type { SetOptions } from './options.js';
import type { SharedKey } from './shared.js';

/** A value on its way into the store. */
export interface Write<K> {
  key: K;
  held: Held;
  expiresAt: number;
  /** Its blob, complete in itself, if it came from the shared tier. */
  remote?: Blob;
  /** Whether it goes to the shared tier, and if so on what condition. */
  share?: { stamp?: Uint8Array };
}

/** Sets and deletes, here and in the shared tier. */
export class Writing<K> {
  readonly #core: Core<K>;
  readonly #turnstile = new Turnstile(platform.threads);
  readonly #underWay = new Set<Promise<unknown>>();

  constructor(core: Core<K>) {
    this.#core = core;
  }

  set(key: K, value: unknown, options: SetOptions | undefined): boolean {
    const write = this.#prepare(key, value, options);
    return this.#commit(write, undefined, 'inline', () => this.#core.beat(key));
  }

  async setAsync(key: K, value: unknown, options: SetOptions | undefined): Promise<boolean> {
    const core = this.#core;
    const write = this.#prepare(key, value, options);
    const waiting: WaitingWrite = { held: write.held, expiresAt: write.expiresAt, superseded: false };
    if (this.#isImmediate(write)) return this.admit(write, waiting, () => core.beat(key));

    core.beat(key);
    core.remove(key, 'replaced');
    core.waiting.set(key, waiting);
    const kept = this.admit(write, waiting, () => core.waiting.delete(key));
    core.finish(NONE, 'background');
    try {
      return await kept;
    } catch (error) {
      if (!waiting.superseded) this.delete(key);
      throw error;
    }
  }

  /**
   * Stores a value when there is room in the queues, compressing it off the event loop if it needs a blob now.
   * `arriving` runs just before the store changes, and `arrived` before anything can evict the value, or in
   * its place if the write has been superseded. Lets go of `write.held`.
   */
  admit(
    write: Write<K>,
    ticket: { superseded: boolean },
    arriving: () => void,
    arrived?: () => void,
  ): Promise<boolean> {
    const job = async (): Promise<boolean> => {
      let blob: Encoded | undefined;
      while (this.#isCongested(write) && !ticket.superseded) await this.#progress();
      try {
        if (!ticket.superseded && this.#needsThreads(write)) blob = await this.#encode(write);
      } catch (error) {
        this.#finish(write.held, NONE, false, 'background');
        throw error;
      }
      if (!ticket.superseded) return this.#commit(write, blob, 'background', arriving, arrived);
      if (blob) this.#core.store.cold.discard(blob);
      arrived?.();
      this.#finish(write.held, NONE, true, 'background');
      return false;
    };
    if (this.#isImmediate(write)) return job();
    const kept = this.#turnstile.run(job);
    const forget = (): boolean => this.#underWay.delete(settled);
    const settled: Promise<unknown> = kept.then(forget, forget);
    this.#underWay.add(settled);
    return kept;
  }

  delete(key: K): boolean {
    const core = this.#core;
    core.begin();
    core.checkKey(key);
    const live = core.find(key) !== NONE || core.findWaiting(key) !== undefined;
    core.beat(key);
    core.remove(key, live ? 'deleted' : 'expired');
    core.sharedFor(key)?.delete(key as SharedKey);
    core.finish();
    return live;
  }

  clear(): void {
    const core = this.#core;
    core.begin();
    for (const key of core.waiting.keys()) {
      core.beatWaiting(key);
      // The write will not happen, and the value that it was to replace must not come back.
      core.sharedFor(key)?.delete(key as SharedKey);
    }
    core.clear();
  }

  /** Resolves when the writes that are waiting now have reached the store. */
  async settled(): Promise<void> {
    await Promise.all(this.#underWay);
  }

  async flush(): Promise<void> {
    const { store, shared } = this.#core;
    await this.settled();
    await store.demotions.drained();
    await shared?.flush();
  }

  /** Checks and sizes a value. If this throws, nothing has changed. */
  #prepare(key: K, value: unknown, options: SetOptions | undefined): Write<K> {
    const core = this.#core;
    core.begin();
    core.checkKey(key);
    const expiresAt = core.expiry.deadline(options?.ttl);
    const held = new Held(core.store.codec.measure(value), options?.transfer === true);
    return { key, held, expiresAt, share: core.sharedFor(key) && {} };
  }

  #needsThreads({ key, held, remote, share }: Write<K>): boolean {
    if (remote) return remote.bytes.length > 16 * INLINE_BYTES;
    if (held.decodedBytes < INLINE_BYTES) return false;
    return share !== undefined || !this.#core.store.budget.fitsHot(key, held.bytes, 0);
  }

  #isCongested({ share }: Write<K>): boolean {
    const { store, shared } = this.#core;
    return store.demotions.isFull || (share !== undefined && shared?.isFull === true);
  }

  #isImmediate(write: Write<K>): boolean {
    return !this.#isCongested(write) && !this.#needsThreads(write);
  }

  #progress(): Promise<void> | undefined {
    const { store, shared } = this.#core;
    return store.demotions.isFull ? store.demotions.progress() : shared?.flush();
  }

  async #encode({ key, held, remote }: Write<K>): Promise<Encoded> {
    const { budget, cold } = this.#core.store;
    // Up to a share only: making room for all of a huge value would empty the cache to keep a far smaller blob.
    // And not at all if it might be refused, since a refusal evicts nothing.
    const { maxBytes } = budget.limits;
    const charge = budget.fits(key, 2 * held.bytes) ? Math.min(held.bytes, Math.floor(maxBytes / 16)) : 0;
    budget.stagedBytes += charge;
    try {
      this.#core.store.settle(NONE, 'background');
      return await (remote ? cold.copyAsync(remote) : cold.encodeAsync(held.value));
    } finally {
      budget.stagedBytes -= charge;
    }
  }

  #commit(write: Write<K>, made: Encoded | undefined, pace: Pace, arriving: () => void, arrived?: () => void): boolean {
    const { store, shared, expiry, counts } = this.#core;
    const { key, held, expiresAt, remote, share } = write;
    let slot = NONE;
    let blob: Encoded | undefined;
    try {
      const portable = made ?? remote ?? (share ? store.cold.encode(held.value, true) : undefined);
      // A short blob is better made with the dictionary, when it is needed.
      blob = portable && (portable instanceof Draft || isLong(portable.bytes)) ? portable : undefined;
      if (!blob && !store.budget.fitsHot(key, held.bytes, 0)) blob = store.cold.encode(held.value, false);
      const ttl = share ? expiry.remaining(expiresAt) : 0;

      arriving();
      if (share && portable) {
        store.cold.withWhole(portable, ({ bytes }) =>
          shared?.write(key as SharedKey, bytes, ttl, share.stamp, pace === 'background'),
        );
      }
      slot = store.write(key, held, blob, expiresAt);
      if (slot === NONE) counts.refusals++;
      arrived?.();
      return slot !== NONE;
    } finally {
      if (blob && blob !== remote) store.cold.discard(blob);
      this.#finish(held, slot, slot !== NONE, pace);
    }
  }

  /** A value that was not `taken`, being refused or at fault, stays whole for its caller despite `transfer`. */
  #finish(held: Held, slot: number, taken: boolean, pace: Pace): void {
    if (!taken) held.show();
    held.letGo(this.#core.store.pool);
    this.#core.finish(slot, pace);
  }
}

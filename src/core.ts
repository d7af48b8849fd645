import { Codec } from '../tiers/codec/codec.js';
import { NONE } from '../tiers/columns.js';
import type { Held } from '../tiers/held.js';
import { type Pace, type RemovalReason, Store } from '../tiers/store.js';
import { discarder } from '../tiers/temporaries.js';
import { parseByteSize } from './byte-size.js';
import { wrong } from './check.js';
import { Expiry } from './expiry.js';
import { type Flight, Flights } from './flights.js';
import { Notifier } from './notifier.js';
import type { TieredCacheOptions } from './options.js';
import { CONNECT, type Connectable, LOCAL_PREFIX, type SharedLink } from './shared.js';

/** A `setAsync` that has not reached the store yet. Reads see its value already. */
export interface WaitingWrite {
  held: Held;
  expiresAt: number;
  superseded: boolean;
}

/** Something slow that needs to hear which keys change meanwhile. */
export interface Watcher<K> {
  changed(key: K): void;
  cleared(): void;
}

/** The state that reading, writing and loading share, and the rule between them: the later change wins. */
export class Core<K> {
  readonly store: Store<K>;
  readonly expiry: Expiry;
  readonly notifier: Notifier<K>;
  readonly shared: SharedLink | undefined;
  readonly inflations = new Flights<K, Flight>();
  readonly loads = new Flights<K, Flight>();
  readonly waiting = new Map<K, WaitingWrite>();
  readonly watchers = new Set<Watcher<K>>();
  readonly counts = { hotHits: 0, coldHits: 0, sharedHits: 0, misses: 0, loads: 0, loadErrors: 0, refusals: 0 };

  constructor(options: TieredCacheOptions<K>) {
    const { hotRatio = 0.2, maxEntries = Infinity, policy = 'lru', dedupe = false, detach = true } = options;
    const maxBytes = parseByteSize('maxBytes', options.maxBytes);
    const codec = new Codec(options.classes ?? [], options.compressor, discarder(detach));
    this.expiry = new Expiry(options);
    this.notifier = new Notifier(options);
    this.store = new Store({ maxBytes, hotRatio, maxEntries, policy, dedupe, detach }, codec, {
      removed: (key, reason) => {
        this.inflations.supersede(key);
        this.notifier.removed(key, reason);
      },
      failed: (error, key) => this.notifier.failed(error, key),
      settled: () => this.notifier.deliver(),
    });
    this.shared = (options.shared as Connectable | undefined)?.[CONNECT]({
      changed: (key, deleted) => {
        this.#tellWatchers(key as K);
        this.remove(key as K, deleted ? 'deleted' : 'replaced');
        this.finish();
      },
      overtaken: (key) => this.loads.supersede(key as K),
      distrust: () => this.clear(),
      // A moment later, since the tier may report from within a write.
      failed: (error, key) => queueMicrotask(() => this.notifier.report(error, key as K)),
    });
  }

  /** Every call that may change the cache starts here. */
  begin(): void {
    if (this.store.isBusy) {
      throw new Error(
        'the cache cannot be used from its own class codec, compressor or policy, or a getter in a value',
      );
    }
  }

  /** And ends here. `slot` is the entry that the call was about. */
  finish(slot: number = NONE, pace: Pace = 'inline'): void {
    this.store.settle(slot, pace);
    this.notifier.deliver();
  }

  checkKey(key: K): void {
    if (this.shared && typeof key !== 'string' && typeof key !== 'number') {
      throw wrong('with a shared tier, a key', key, 'a string or a number');
    }
  }

  /** The shared tier, if there is one and this key belongs in it. */
  sharedFor(key: K): SharedLink | undefined {
    return this.shared && !(typeof key === 'string' && key.startsWith(LOCAL_PREFIX)) ? this.shared : undefined;
  }

  /** The slot of a key that is fresh, or went stale less than `allowance` ago. Else `NONE`. */
  find(key: K, allowance: number = 0): number {
    const slot = this.store.find(key);
    return slot !== NONE && this.expiry.isWithin(this.store.entries.expiresAt(slot), allowance) ? slot : NONE;
  }

  /** The value of a `setAsync` that is still waiting its turn. */
  findWaiting(key: K): Held | undefined {
    const write = this.waiting.size > 0 ? this.waiting.get(key) : undefined;
    return write && this.expiry.isWithin(write.expiresAt, 0) ? write.held : undefined;
  }

  /** Removes a key's entry if it is past all use. */
  purge(key: K): boolean {
    return (
      this.store.entries.expiries !== undefined &&
      this.find(key, this.expiry.grace) === NONE &&
      this.remove(key, 'expired')
    );
  }

  remove(key: K, reason: RemovalReason): boolean {
    const slot = this.store.find(key);
    if (slot !== NONE) this.store.remove(slot, reason);
    return slot !== NONE;
  }

  /** A key is being set or deleted: no work that began earlier may store its result. */
  beat(key: K): void {
    this.loads.supersede(key);
    this.#tellWatchers(key);
    this.beatWaiting(key);
  }

  beatWaiting(key: K): void {
    const write = this.waiting.size > 0 ? this.waiting.get(key) : undefined;
    if (!write) return;
    write.superseded = true;
    this.waiting.delete(key);
  }

  /** Empties the store. Writes that are still waiting come after this. */
  clear(): void {
    this.loads.supersedeAll();
    for (const watcher of this.watchers) watcher.cleared();
    this.store.clear();
    this.finish();
  }

  #tellWatchers(key: K): void {
    if (this.watchers.size > 0) for (const watcher of this.watchers) watcher.changed(key);
  }
}

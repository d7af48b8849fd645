import { discarder } from '../../tiers/memory/detach.js';
import { CONNECT, type Connectable, isLocal, type SharedKey, type SharedLink } from '../../tiers/shared/contract.js';
import { Store } from '../../tiers/store/index.js';
import { meantAs, parseByteSize, parseCeiling } from '../input/byte-size.js';
import { failed, wrong } from '../input/check.js';
import { NO_TAGS, readTags } from '../input/tags.js';
import { Lifetimes } from './lifetimes.js';
import { Lull } from './lull.js';
import { Notifier } from './notifier.js';
import type { Settings, Tags } from './options.js';

/** What one cache is made of, wired together from its options. */
export class CacheParts<K> {
  readonly store: Store<K>;
  readonly lifetimes: Lifetimes<K>;
  readonly isStrict: boolean;
  /** `''` for none. */
  readonly version: string;
  readonly notifier: Notifier<K>;
  readonly shared: SharedLink | undefined;
  /** The counts that the store does not keep itself. */
  readonly counts = { sharedHits: 0, misses: 0, loads: 0, loadErrors: 0, refusals: 0 };
  /** What `hitRatio` and `saved` have beyond the store's hits: joined loads and shared hits, less stale hits that loaded. */
  readonly extra = { hits: 0, savedMs: 0 };
  /** The last crop that missed, until the fetch that belongs to the same read. */
  missedCrop: { key: K } | undefined;
  /** The writes that wait for room or for their blob. None of these rejects. */
  readonly underWay = new Set<Promise<unknown>>();
  readonly lull = new Lull();
  readonly #tags: Tags<K>;
  /** The warning for the first value that does not fit, if `maxBytes` looks like a size with its unit left out. */
  #doubt: Error | undefined;

  constructor(options: Settings<K>) {
    const { hotRatio = 'auto', maxEntries = Infinity, policy, dedupe = false, detach = true } = options;
    const { classes = [], compressor, workers, copy = false } = options;
    const maxRss = options.maxRss === undefined ? undefined : parseCeiling(options.maxRss);
    const maxBytes = maxRss && options.maxBytes === undefined ? Infinity : parseByteSize('maxBytes', options.maxBytes);
    const notifier = new Notifier(options);
    this.notifier = notifier;
    this.#tags = Array.isArray(options.tags) ? [...options.tags] : (options.tags ?? NO_TAGS);
    this.isStrict = options.strict ?? true;
    this.noteBudget(options.maxBytes);
    this.version = options.version ?? '';
    const lifetimes = new Lifetimes(options);
    this.lifetimes = lifetimes;
    const store = new Store<K>(
      { maxBytes, maxRss, hotRatio, maxEntries, policy, dedupe, detach, classes, compressor, workers, copy, lifetimes },
      {
        removed: (key, reason) => notifier.removed(key, reason),
        failed: (error, key) => notifier.failed(error, key),
        ended: () => notifier.deliver(),
      },
    );
    this.store = store;
    // A waiting write has yet to reach the shared tier, so it is later than any change that is heard from there.
    this.shared = (options.shared as Connectable | undefined)?.[CONNECT]({
      changed: (key, deleted) => store.remove(key as K, deleted ? 'deleted' : 'replaced', ['restore']),
      overtaken: (key) => store.tickets.supersede(key as K, ['load']),
      tagDeleted: (tag) => store.removeTagged(tag),
      distrust: () => store.clear(['load', 'share', 'restore']),
      // A moment later, since the tier may report from within a write.
      failed: (error, key, isEnding) => {
        notifier.failed(error, key as K);
        if (isEnding) notifier.deliver();
        else queueMicrotask(() => notifier.deliver());
      },
      hits: () => store.hits,
      recentKeys: (count) => store.recentKeys(count).filter((key) => !isLocal(key)) as SharedKey[],
      settled: () => this.settled(),
      detaches: detach,
      discard: discarder(detach),
    });
  }

  /** Resolves when the writes that are waiting now have reached the store and the shared tier's queue. */
  async settled(): Promise<void> {
    this.lull.begin();
    await Promise.all(this.underWay);
  }

  checkKey(key: K): void {
    if (this.shared && typeof key !== 'string' && typeof key !== 'number') {
      throw wrong('with a shared tier, a key', key, 'a string or a number');
    }
  }

  /** The tags of a value that is being written. */
  tagsOf(key: K, value: unknown, tags: Tags<K> = this.#tags): readonly string[] {
    if (typeof tags !== 'function') return readTags('tags', tags);
    let result: unknown;
    try {
      result = tags(value, key);
    } catch (error) {
      throw failed('the tags function', error);
    }
    return readTags('the result of the tags function', result);
  }

  /** The shared tier, if there is one and this key belongs in it. */
  sharedFor(key: K): SharedLink | undefined {
    return this.shared && !isLocal(key) ? this.shared : undefined;
  }

  /** Deletes a key in the shared tier: because it `isAsked` for, or so that its older value does not outlive a newer one. */
  unshare(key: K, isAsked: boolean): void {
    this.sharedFor(key)?.delete({ kind: 'key', key: key as SharedKey }, isAsked);
  }

  /** Takes `maxBytes` as it was given. */
  noteBudget(maxBytes: unknown): void {
    const meant = meantAs(maxBytes);
    const message = `maxBytes is ${maxBytes} bytes, in which a value did not fit: for more, write ${meant}`;
    this.#doubt = meant ? new RangeError(message) : undefined;
  }

  /** Counts a value that did not fit. */
  refused(): void {
    this.counts.refusals++;
    if (this.#doubt) this.notifier.warn(this.#doubt);
    this.#doubt = undefined;
  }

  /** Counts the miss of a synchronous read. It removes the key's entry if that is too old to serve stale. */
  missed(key: K): undefined {
    this.counts.misses++;
    this.store.noteMiss(key);
    this.store.purge(key);
  }
}

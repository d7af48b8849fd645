// A simulated process: its resident memory is a sum, its garbage goes when V8 is asked, and its timer is called by hand.
import { TieredCache } from 'coldpack';
import { vi } from 'vitest';
import { platform } from '#platform';
import { Collector } from '../../tiers/memory/collector.js';
import { MiB, photo } from '../support/data.js';
import { audit } from '../support/inside.js';

export const CEILING = 64 * MiB;
const { data: pixels } = photo(256, 200);

/** The first cache starts the timer, and the others share it. */
export let tick;
vi.spyOn(platform, 'every').mockImplementation((_ms, callback) => {
  tick = callback;
  return () => {};
});

export const rss = vi.spyOn(platform, 'rss');

/** Pages go back to the system at once. Its malloc keeps the most that hot values ever took. */
export class Process {
  host = 16 * MiB;
  /** Garbage, in V8's two generations. The young one keeps the most that it ever took. */
  young = 0;
  old = 0;
  /** V8 collects the young generation at this size, which is Node 24's. */
  youngLimit = 128 * MiB;
  /** The host's live objects. V8 keeps their pages until it is asked to shrink its heap. */
  objects = 0;
  peak = 0;
  /** What the system reports, if that is not the sum. */
  reading = undefined;
  time = performance.now();
  errors = [];
  caches = [];
  #looks = 0;
  #malloc = 0;
  #mostYoung = 0;
  #mostObjects = 0;

  constructor() {
    rss.mockImplementation(() => this.reading ?? this.rss);
    // Work takes some time, so that the sizer has prices.
    vi.spyOn(performance, 'now').mockImplementation(() => this.time + this.#looks++ / 10);
    vi.spyOn(platform, 'container').mockReturnValue(undefined);
    vi.spyOn(platform, 'limitYoung').mockImplementation((bytes) => {
      this.youngLimit = bytes;
    });
    vi.spyOn(Collector.prototype, 'prompt').mockImplementation(() => {
      this.old = 0;
    });
    vi.spyOn(platform, 'shrinkingHeap').mockImplementation((start) => {
      this.#mostObjects = 0;
      start();
    });
    vi.spyOn(platform, 'heap').mockImplementation(() => {
      return {
        used: this.young + this.old + this.objects,
        young: this.young,
        size: this.old + this.objects,
        external: this.#sum('total'),
        limit: 4096 * MiB,
      };
    });
  }

  create(options) {
    const onError = ({ message }) => this.errors.push(message);
    this.caches.push(new TieredCache({ maxRss: CEILING, onError, ...options }));
    return this.caches.at(-1);
  }

  get rss() {
    this.#malloc = Math.max(this.#malloc, this.#sum('total') - this.#sum('cold'));
    this.#mostYoung = Math.max(this.#mostYoung, this.young);
    this.#mostObjects = Math.max(this.#mostObjects, this.objects);
    const rss = this.host + this.#mostObjects + this.#malloc + this.#sum('cold') + this.#mostYoung + this.old;
    this.peak = Math.max(this.peak, rss);
    return rss;
  }

  /** Writes new keys, each in a few milliseconds, and returns what the cache then holds. */
  fill(cache, count, value = pixels, each = () => {}) {
    for (let i = 0; i < count; i++) {
      this.time += 5;
      cache.set(this.time, value);
      each(this.rss);
    }
    return cache.stats().bytes.total;
  }

  end() {
    for (const cache of this.caches) {
      audit(cache);
      cache.clear();
    }
  }

  #sum(part) {
    return this.caches.reduce((bytes, cache) => bytes + cache.stats().bytes[part], 0);
  }
}

// Each key has a version at its origin. One cache changes keys and invalidates them, while others load them and the tier
// is beset by faults. The rule: no fetch gives a version from before an invalidation that had been made in its own cache
// when it started, or flushed anywhere.
import { setTimeout } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { noise, random } from '../support/data.js';
import { onEachTier } from './tiers.js';

const [KEYS, ROUNDS] = [12, 18 * Number(process.env.COLDPACK_EFFORT ?? 1)];
const ALL = Array.from({ length: KEYS }, (_, key) => key);
const tagOf = (key) => `tag ${key % 3}`;

class World {
  versions = ALL.map(() => 0);
  /** The lowest version of each key that the writer may give, and that any cache may. */
  own = ALL.map(() => 0);
  flushed = ALL.map(() => 0);
  stale = [];
  checked = 0;
  log = [];

  constructor(tier, seed) {
    this.tier = tier;
    this.next = random(seed);
    const options = tier.heard ? { timeout: 150, loadWait: 20 } : { loadWait: 20 };
    this.create = () => tier.create(options, { tags: (_value, key) => [tagOf(key)] });
    this.caches = [this.create(), this.create(), this.create()];
    [this.writer] = this.caches;
  }

  pick = (items) => items[Math.floor(this.next() * items.length)];

  valueOf = (key) => ({ version: this.versions[key], padding: noise(key % 4 ? 10 : 40_000) });

  async fetch(cache, key) {
    const floor = (cache === this.writer ? this.own : this.flushed)[key];
    const wait = this.pick([0, 0, 2, 10]);
    const { version } = await cache.fetch(key, () => setTimeout(wait, this.valueOf(key)));
    this.checked++;
    if (version < floor)
      this.stale.push(
        `cache ${this.caches.indexOf(cache)}, key ${key}: ${version} < ${floor} after ${this.log.slice(-6)}`,
      );
  }

  fetchAll = (caches) => Promise.all(caches.flatMap((cache) => ALL.map((key) => this.fetch(cache, key))));

  change(keys) {
    for (const key of keys) this.own[key] = ++this.versions[key];
  }

  /** Perhaps straight after a write, which is then queued or on its way. */
  async invalidate(call) {
    const [{ writer }, key, before] = [this, this.pick(ALL), this.pick(['nothing', 'a queued write', 'a sent write'])];
    if (before !== 'nothing') writer.set(key, this.valueOf(key));
    if (before === 'a sent write') await null;
    const alike = ALL.filter((each) => tagOf(each) === tagOf(key));
    this.change(call === 'clear' ? ALL : call.endsWith('delete') ? [key] : alike);
    if (call === 'a flood and a delete')
      for (let i = 0; i < 100_000; i++) writer.delete(i === 50_000 ? key : `other ${i}`);
    else if (call === 'clear') writer.clear();
    else writer[call](call === 'delete' ? key : call === 'deleteTag' ? tagOf(key) : (each) => alike.includes(each));
    this.log.push(`${before} and ${call} of ${key}`);
    return this.fetch(writer, key);
  }

  async flush() {
    const floors = [...this.own];
    const [{ status }] = await Promise.allSettled([this.writer.flush()]);
    this.log.push(`flush ${status}`);
    if (status === 'fulfilled') await this.raise(floors);
    return status === 'fulfilled';
  }

  async raise(floors) {
    await this.tier.heard?.(this.caches);
    this.flushed = floors.map((floor, key) => Math.max(floor, this.flushed[key]));
  }

  async deleteInProcessThatIsKilled() {
    const [{ ask, kill }, key] = [this.tier.startPeer(), this.pick(ALL)];
    this.versions[key]++;
    const { isFlushed } = await ask('delete', key);
    await kill();
    this.log.push(`a peer's delete of ${key}`);
    if (!isFlushed) return;
    await this.raise(ALL.map((each) => (each === key ? this.versions[key] : 0)));
    this.own[key] = this.versions[key];
  }

  async round(fault) {
    await this.fetchAll(this.caches);
    await Promise.all(this.caches.map((cache) => cache.flush()));
    this.log.push(fault ?? 'no fault');
    const endFault = await this.tier.faults?.[fault]?.();
    const work = [];
    const calls = ['delete', 'deleteTag', 'deleteWhere', 'clear', 'delete', 'delete'];
    // A clear would hide what the others have lost, so under a fault it comes seldom.
    for (let left = fault ? 2 : calls.length; left > 0; left--) {
      work.push(this.invalidate(calls.splice(Math.floor(this.next() * calls.length), 1)[0]));
      for (let i = 0; i < 3; i++) work.push(this.fetch(this.pick(this.caches), this.pick(ALL)));
      await setTimeout(this.pick([0, 1, 5]));
      if (!fault && (await this.flush())) await this.fetchAll(this.caches);
    }
    const flushing = this.flush();
    await Promise.race([flushing, setTimeout(400)]);
    await endFault?.();
    // If that flush has resolved, nothing more may be needed.
    for (let isFlushed = await flushing; !isFlushed; isFlushed = await this.flush()) await setTimeout(20);
    await this.fetchAll(this.caches);
    await Promise.all(work);
    for (const cache of this.caches) cache.clear({ local: true });
    await this.fetchAll(this.caches);
  }
}

onEachTier(({ current }) => {
  test('once a delete has been flushed, no fetch that starts later gives the deleted value', async () => {
    const tier = current();
    const world = new World(tier, Number(process.env.COLDPACK_SEED ?? 1));
    const faults = [undefined, ...Object.keys(tier.faults ?? {})];
    const check = () => expect(world.stale, 'Property failed').toEqual([]);
    for (let round = 0; round < ROUNDS; round++) {
      await world.round(faults[round % faults.length]);
      if (round % 5 === 2 && tier.startPeer && (await world.flush())) await world.deleteInProcessThatIsKilled();
      await world.fetchAll(world.caches);
      check();
    }
    await world.invalidate('a flood and a delete');
    expect(await world.flush()).toBe(true);
    await world.fetchAll([...world.caches, world.create()]);
    check();
    expect(world.checked).toBeGreaterThan(1000);
  });
});

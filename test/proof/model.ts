import assert from 'node:assert/strict';
import { TieredCache } from 'coldpack';
import { platform } from '../../tiers/platform/node.js';
import { leastRecent } from '../../tiers/policies/custom.js';
import { ORDERED_PLANS, PLAIN_LRU, PLANS } from '../../tiers/sizing/plans.js';
import { scheduledCompressor } from '../support/compressors.js';
import { deferred, MiB, noise, same, tick } from '../support/data.js';
import { audit, storeOf } from '../support/inside.js';

/** By size, then by shade: small, inline, threaded, past the hot tier, and noise that may not fit at all. */
const CONTENTS = [30, 700, 9000, 70000, 80000, 200000, 300000].map((size) =>
  [1, 2, 3].map((shade) => noise(size, shade).fill(shade, size === 300000 ? size : size >> 4)),
);

/** A call's `ttl`, by name: what is passed, and the life that it gives. */
export const TTLS = {
  none: [undefined, Infinity],
  number: [10, 10],
  function: [({ data }) => (data.length > 0 ? 25 : 0), 25],
  zero: [() => 0, 0],
  throws: [() => assert.fail('bad ttl'), undefined],
};

/** A call's `tags`, by name: what is passed, and the tags that it gives. */
export const TAGS = {
  none: [undefined, []],
  x: [['x'], ['x']],
  both: [
    ['x', 'y', 'x'],
    ['x', 'y'],
  ],
  function: [() => ['y'], ['y']],
};

const ZEROS = new Uint8Array(MiB);
const isZeroed = (buffer) => same(new Uint8Array(buffer), ZEROS.subarray(0, buffer.byteLength));

const isForeseen = (error) =>
  error === 'aborted' || error.name === 'TimeoutError' || /load failed|bad ttl|draw is a function/.test(error.message);

function lifo() {
  const keys = new Set();
  return {
    added: (key) => keys.add(key),
    accessed() {},
    removed: (key) => keys.delete(key),
    victim: () => [...keys].pop(),
  };
}

/**
 * A cache beside what is known about it. Each key has a history of versions; a read may give none older than
 * the key's floor, which every set, delete, clear and earlier read raises, and none whose tag was deleted before it began.
 */
export class Model {
  calls = 0;
  time = 0;
  histories = new Map();
  leases = [];
  released = [];
  shown = [];
  /** Compressions, inflations, pauses and loads that are waiting for `step`. */
  blocked = [];
  work = [];
  controllers = [];
  reactions = [];
  faults = [];
  timers = new Set();
  /** Values that only pass through to their callers, and so are not charged. */
  passing = new WeakSet();
  loadedKeys = new Set();
  versions = 0;
  smallestBudget = Infinity;

  constructor({ plan, ...options }) {
    for (const plans of [PLANS, ORDERED_PLANS]) {
      const first = plans.includes(plan) ? plan : PLAIN_LRU;
      plans.sort((a, b) => (b === first) - (a === first) || a.leastUses - b.leastUses || a.share - b.share);
    }
    // Steps pause by the clock. Here it counts its own readings, and a pause lasts until a `step`.
    let readings = 0;
    performance.now = () => readings++ / 4;
    platform.pause = () => this.block();
    globalThis.setTimeout = (call, ms) => {
      const timer = { call, dueAt: this.time + ms };
      this.timers.add(timer);
      return timer;
    };
    globalThis.clearTimeout = (timer) => this.timers.delete(timer);
    this.options = options;
    this.stale = options.staleWhileRevalidate;
    this.cache = new TieredCache({
      ...options,
      // With a unit, or the smallest budget would be reported as a slip.
      maxBytes: `${options.maxBytes}B`,
      policy: options.policy === 'custom' ? lifo() : options.policy,
      compressor: scheduledCompressor(() => this.block()),
      now: () => this.time,
      onError: (error) => isForeseen(error) || this.faults.push(error),
      onRemove: () => this.reactions.length > 0 && this.run(this.reactions.pop()),
    });
    this.store = storeOf(this.cache);
    const { placement } = this.store;
    const { remove } = placement;
    placement.remove = (slot, reason) => {
      try {
        if (reason === 'evicted') this.checkEviction(slot);
      } catch (error) {
        this.faults.push(error);
      }
      remove.call(placement, slot, reason);
    };
  }

  checkEviction(slot) {
    const { entries, hot, tiers, placement } = this.store;
    const { policy } = this.options;
    const isOldest = entries.size === 1 || slot === leastRecent(entries.order, placement.spared);
    const wasLoaded = this.loadedKeys.has(entries.keyAt(slot));
    if (policy === 'lru') assert(isOldest, 'under a named policy the order is exact');
    else if (!policy) assert(isOldest || wasLoaded, 'only a loaded value leaves early');
    const isForBytes = tiers.free < 0 && entries.size <= tiers.maxEntries;
    assert(!isForBytes || hot.queuedBytes === 0, 'nothing is evicted for room that a demotion is about to make');
  }

  block() {
    const { promise, resolve } = deferred();
    this.blocked.push(resolve);
    return promise;
  }

  history(key) {
    if (!this.histories.has(key)) this.histories.set(key, { versions: [], floor: 0 });
    return this.histories.get(key);
  }

  raiseFloor(key) {
    this.history(key).floor = this.history(key).versions.length;
  }

  /** Adds a version to a key's history. Twins are equal in full, for dedupe to find. */
  version(key, { size, n, tags = 'none' }) {
    const version = {
      tags: TAGS[tags][1],
      id: n % 4 === 0 ? `twin ${size} ${n % 3}` : ++this.versions,
      bytes: CONTENTS[size][n % 3],
      expiresAt: Infinity,
    };
    this.history(key).versions.push(version);
    return version;
  }

  /** Whether the write of a call's value `'fails'`, `'passes'` without being kept, or `'stays'`. */
  fateOf({ ttl, isSpoiled }) {
    if (ttl === 'throws') return 'fails';
    if (ttl === 'zero' && this.stale === 0) return 'passes';
    return !isSpoiled ? 'stays' : this.options.strict ? 'fails' : 'passes';
  }

  /** Makes a version's value, which is written now. */
  issue(version, call) {
    const value = Object.assign(this.valueOf(version), call.isSpoiled && { draw() {} });
    const fate = this.fateOf(call);
    version.expiresAt = fate === 'stays' ? this.time + TTLS[call.ttl][1] : -Infinity;
    version.isLoad &&= fate !== 'fails';
    if (fate === 'passes') this.passing.add(value);
    return value;
  }

  valueOf({ id, bytes }) {
    const data = this.cache.pool.acquire(bytes.length);
    assert(isZeroed(data.buffer), 'an acquired buffer is zeroed');
    data.set(bytes);
    return { id, data };
  }

  /** Checks what a read gave, and returns its version's place in the history. */
  identify(key, value, floor, call, isUsable) {
    const { versions } = this.history(key);
    const isLive = (version) => !(version.deletedAt < call) && isUsable(version);
    const at = versions.findIndex((version, i) => i >= floor && version.id === value.id && isLive(version));
    assert(at >= 0, `key ${key} gave ${value.id}, which is not its latest value`);
    assert(same(value.data, versions[at].bytes), 'a read gives the bytes that were written');
    return at;
  }

  keep(key, at, value, lease) {
    const { bytes } = this.history(key).versions[at];
    (lease ? this.leases : this.shown).push({ value, bytes, lease });
    if (this.shown.length > 6) this.shown.shift();
  }

  read(method, key) {
    // Before the call: its callbacks may go on to change the key.
    const history = this.history(key);
    const { floor } = history;
    const [time, call] = [this.time, ++this.calls];
    const isQuiet = this.reactions.length === 0;
    const expiry = () => this.store.entries.expiresAt(this.store.find(key));
    const before = this.store.find(key) ? expiry() : Infinity;
    const result = this.cache[method](key);
    if (result === undefined) return;
    assert(time < before, 'an entry that has idled out is a miss');
    const value = method === 'lease' ? result.value : result;
    const at = this.identify(key, value, floor, call, (version) => time < version.expiresAt);
    history.floor = Math.max(history.floor, at);
    if (isQuiet && this.store.find(key)) {
      const idlesAt = method === 'peek' ? before : time + this.options.maxIdle;
      const isRight = ({ id, expiresAt }) => id === value.id && expiry() === Math.min(expiresAt, idlesAt);
      assert(history.versions.slice(at).some(isRight), 'a use puts the expiry off by maxIdle, up to the ttl');
    }
    this.keep(key, at, value, method === 'lease' && result);
  }

  write(method, call) {
    const { key, transfer } = call;
    const options = { ttl: TTLS[call.ttl][0], tags: TAGS[call.tags][0], transfer };
    if (this.fateOf(call) === 'fails') return this.failToWrite(method, call, options);
    this.raiseFloor(key);
    const version = this.version(key, call);
    const value = this.issue(version, call);
    if (!transfer) this.keep(key, this.history(key).floor, value);
    const isQuiet = this.reactions.length === 0;
    const kept = this.cache[method](key, value, options);
    if (method === 'setAsync') this.work.push(kept.catch((error) => this.faults.push(error)));
    else if (isQuiet)
      assert.equal(this.cache.has(key), kept && call.ttl !== 'zero', 'set tells whether it kept the value');
  }

  failToWrite(method, { key }, options) {
    const before = this.cache.info(key);
    const write = () => this.cache[method](key, { draw() {}, data: [0] }, options);
    if (method === 'set') assert.throws(write, isForeseen);
    else this.work.push(assert.rejects(write(), isForeseen).catch((error) => this.faults.push(error)));
    assert.deepEqual(this.cache.info(key), before, 'a write that fails changes nothing');
  }

  deleteWhere({ key, n }) {
    const matches = (each) => typeof each === typeof key && each !== ['a', 'b', 1][n % 3];
    for (const each of this.histories.keys()) if (matches(each)) this.raiseFloor(each);
    this.cache.deleteWhere(matches);
  }

  deleteTag(tag) {
    const versions = [...this.histories.values()].flatMap((history) => history.versions);
    for (const version of versions) if (version.tags?.includes(tag)) version.deletedAt ??= this.calls;
    const isSpared = (key) =>
      !this.histories
        .get(key)
        ?.versions.slice(this.history(key).floor)
        .some(({ tags }) => tags?.includes(tag));
    const [isQuiet, size, spared] = [
      this.reactions.length === 0,
      this.cache.size,
      [...this.cache.keys()].filter(isSpared),
    ];
    const count = this.cache.deleteTag(tag);
    if (!isQuiet) return;
    assert(count <= size - this.cache.size, 'deleteTag counts only entries that left');
    // Like any change, it may go on to evict.
    if (count === size - this.cache.size)
      assert(
        spared.every((key) => this.cache.has(key)),
        'deleteTag spares other entries',
      );
    for (const key of this.histories.keys()) this.read('peek', key);
  }

  wait(ms) {
    this.time += ms;
    for (const timer of this.timers) if (timer.dueAt <= this.time && this.timers.delete(timer)) timer.call();
  }

  /** Stores a leased value's buffer under a second key. */
  alias({ key, n, transfer }) {
    const source = this.leases[n % this.leases.length];
    if (!source) return;
    this.raiseFloor(key);
    this.history(key).versions.push({ id: source.value.id, bytes: source.bytes, expiresAt: Infinity });
    this.cache.set(key, { id: source.value.id, data: source.value.data }, { transfer });
  }

  fetch(method, call) {
    const { key, n, transfer, loadTimeout } = call;
    const { floor } = this.history(key);
    const { time, calls } = this;
    const controller = new AbortController();
    this.controllers.push(controller);
    const load = async (_key, { signal }) => {
      const version = this.version(key, call);
      version.isLoad = true;
      this.loadedKeys.add(key);
      if (!call.isQuick) await this.block();
      if (n % 7 === 0) throw new Error('load failed');
      const value = this.issue(version, call);
      if (signal.aborted) Object.assign(version, { isLoad: false, expiresAt: -Infinity });
      return value;
    };
    const loads = n % 5 > 1;
    const options = {
      ttl: TTLS[call.ttl][0],
      tags: TAGS[call.tags ?? 'none'][0],
      transfer,
      loadTimeout,
      signal: controller.signal,
      forceRefresh: n % 5 === 4,
    };
    const answered = (result) => {
      if (result === undefined) return assert(!loads, 'a fetch with a loader has an answer');
      const value = method === 'fetch' ? result : result.value;
      // A load's waiters get its value, even one that expired while it waited to be stored.
      const at = this.identify(
        key,
        value,
        floor,
        calls,
        (version) => version.isLoad || time < version.expiresAt + this.stale,
      );
      this.keep(key, at, value, method === 'fetchLease' && result);
    };
    const failed = (error) => isForeseen(error) || this.faults.push(error);
    this.work.push(
      this.cache[method](key, loads ? load : undefined, options)
        .then(answered)
        .catch(failed),
    );
  }

  /** Loads that answer at once, for other keys, which fill the cache with values that may not be worth a blob. */
  stream({ n, size, transfer }) {
    for (let i = 0; i < 4; i++) {
      this.fetch('fetch', {
        key: 100 + ((n + i) % 12),
        n: 2,
        size: 2 + (size % 4),
        ttl: 'none',
        transfer,
        isQuick: true,
      });
    }
  }

  /** Replaces a cold value while it is being inflated, by one that is cold too. */
  overtake(call) {
    this.cache.demote(call.key);
    this.fetch('fetch', { ...call, n: 0 });
    this.write('set', call);
    this.cache.demote(call.key);
  }

  run(call) {
    const { cache } = this;
    const { name, key, n } = call;
    this.calls++;
    if (name === 'get' || name === 'peek' || name === 'lease') this.read(name, key);
    else if (name === 'set' || name === 'setAsync') this.write(name, call);
    else if (name === 'fetch' || name === 'fetchLease') this.fetch(name, call);
    else if (name === 'stream') this.stream(call);
    else if (name === 'overtake') this.overtake(call);
    else if (name === 'alias') this.alias(call);
    else if (name === 'release') this.release(n);
    else if (name === 'step') this.blocked.splice(n % this.blocked.length, 1)[0]?.();
    else if (name === 'abort') this.controllers.splice(-1 - (n % 3), 1)[0]?.abort('aborted');
    else if (name === 'wait') this.wait(n % 20);
    else if (name === 'deleteWhere') this.deleteWhere(call);
    else if (name === 'deleteTag') this.deleteTag(n % 2 ? 'x' : 'y');
    else if (name === 'purge') cache.purgeExpired();
    else if (name === 'demote') n % 4 ? cache.demote(key) : cache.demote();
    else if (name === 'resize') cache.resize({ ...call.limits, maxBytes: `${call.limits.maxBytes}B` });
    else if (name === 'react')
      this.reactions.push({
        ...call,
        name: ['set', 'get', 'delete', 'clear', 'setAsync', 'fetchLease', 'deleteTag'][n % 7],
      });
    else if (name === 'crowd')
      for (let i = 0; i < 70; i++) n % 2 ? cache.set(`filler ${i}`, i) : cache.delete(`filler ${i}`);
    else {
      for (const each of name === 'clear' ? this.histories.keys() : [key]) this.raiseFloor(each);
      if (name === 'clear') cache.clear();
      else cache[name](key);
    }
  }

  release(n) {
    const [held] = this.leases.splice(n % this.leases.length, 1);
    if (held) this.released.push(held.lease);
    held?.lease.release();
    this.released[n % this.released.length]?.release();
  }

  /** `isQuiet`: no answer is on its way to a caller, so every lease is in `leases`. */
  check(isQuiet) {
    if (this.faults.length > 0) throw this.faults[0];
    audit(this.cache);
    this.smallestBudget = Math.min(this.smallestBudget, this.store.memory.total);
    const owners = new Map();
    const hot = this.store.hot.values.filter((held) => held?.value.data);
    for (const { id, data } of [...hot, ...this.leases, ...this.shown].map((held) => held.value)) {
      assert.equal(owners.get(data.buffer) ?? id, id, 'no buffer has two owners');
      owners.set(data.buffer, id);
    }
    for (const { value, bytes } of [...this.leases, ...this.shown])
      assert(same(value.data, bytes), 'what a caller holds is whole');
    if (!isQuiet) return;
    const values = [...new Set(this.leases.map(({ value }) => value))].filter((value) => !this.passing.has(value));
    const leased = values.map(({ data }) => data.buffer.byteLength);
    const sum = (sizes) => sizes.reduce((a, b) => a + b, 0);
    // One that was larger than the whole budget is not charged.
    const least = sum(leased.filter((size) => size + 1000 < this.smallestBudget));
    const charged = this.cache.stats().bytes.leased;
    assert(charged >= least && charged <= sum(leased) + 1000 * this.leases.length, 'leases are charged what they hold');
  }

  /** Lets all work finish, as it must even after a failure: the limit on threads is shared by all caches. */
  async drain() {
    this.reactions = [];
    await tick();
    while (this.blocked.length > 0) {
      this.blocked.pop()();
      await tick();
    }
  }

  async finish() {
    await this.drain();
    const pending = await Promise.race([Promise.all([...this.work, this.cache.flush()]), tick().then(() => 'stuck')]);
    assert.notEqual(pending, 'stuck', 'every caller is answered');
    assert.equal(this.timers.size, 0, 'no timer outlives its load');
    for (const key of this.histories.keys()) this.read('get', key);
    this.check(true);
    while (this.leases.length > 0) this.release(0);
    this.cache.clear();
    assert.equal(this.cache.stats().bytes.total, 0, 'an empty cache is charged nothing');
  }
}

// What the tests run in other threads. `workerData` names a job, except under Piscina, which calls `task`.
import { randomBytes } from 'node:crypto';
import { setTimeout } from 'node:timers/promises';
import { BroadcastChannel, parentPort, workerData } from 'node:worker_threads';
import zlib from 'node:zlib';
import { TieredCache } from 'coldpack';
import { threadHub, threadTier } from 'coldpack/threads';

const errors = [];

function cacheOn(handle, loadWait, maxBytes = '1MiB') {
  const onError = (error) => errors.push(error.message);
  return new TieredCache({ maxBytes, shared: threadTier(handle, { loadWait }), onError });
}

const below = (limit) => Math.floor(Math.random() * limit);
const stayAlive = () => setInterval(() => {}, 1000);

/** Short blobs, samples and repeating bytes, whose every byte follows from the key and the version. */
function valueFor(key, version) {
  const data = new Uint8Array(key % 3 ? 20000 : 200);
  const period = key % 3 === 1 ? 5003 : data.length;
  for (let i = 0; i < data.length; i++) data[i] = Math.imul((i % period) ** 2 + version, 0x9e3779b1 + key) >> 26;
  return { key, version, data };
}

const loadFrom = (versions) => (key) => setTimeout(below(3), valueFor(key, Atomics.load(versions, key)));

const JOBS = {
  hub() {
    parentPort.postMessage(threadHub({ maxBytes: '1MiB' }).handle);
    stayAlive();
  },

  idle({ handle }) {
    threadHub({ maxBytes: '1MiB' });
    cacheOn(handle);
  },

  /** More tiers than the hub has lines ready for. Nothing is awaited or closed. */
  leave({ handle, done }) {
    for (let key = 0; key < 40; key++) cacheOn(handle).set(key, 'left');
    Atomics.store(done, 0, 1);
    Atomics.notify(done, 0);
  },

  hang({ handle }) {
    stayAlive();
    cacheOn(handle).fetch('k', () => new Promise(() => parentPort.postMessage('loading')));
  },

  async fetch({ handle, loadWait }) {
    const cache = cacheOn(handle, loadWait);
    const value = await cache.fetch('k', () => 'own');
    await cache.flush();
    parentPort.postMessage([value, ...errors]);
  },

  async withoutZlib({ handle }) {
    Object.defineProperty(zlib.DeflateRaw.prototype, '_handle', { set: () => errors.push('deflated by zlib') });
    Object.defineProperty(zlib.InflateRaw.prototype, '_handle', { set: () => errors.push('inflated by zlib') });
    const cache = cacheOn(handle);
    const text = await cache.fetch('text');
    cache.set('set', text);
    await cache.setAsync('setAsync', text);
    await cache.flush();
    parentPort.postMessage(errors);
  },

  /** The hub's thread is blocked until `done`. */
  async outlast({ handle, done }) {
    const cache = cacheOn(handle);
    const values = [await cache.fetch(1, () => 1), await cache.fetch(2, () => 2)];
    cache.set('k', 'kept');
    await cache.flush();
    Atomics.store(done, 0, 1);
    Atomics.notify(done, 0);
    while ((await cache.fetch('old')) === undefined) await setTimeout(5);
    parentPort.postMessage({ values, errors: errors.slice(0, 3) });
  },

  /** The hub's thread is blocked until `done`. Nothing is fetched, flushed or closed. */
  async flood({ handle, done, posts }) {
    const { postMessage } = BroadcastChannel.prototype;
    BroadcastChannel.prototype.postMessage = function (message) {
      posts[0]++;
      postMessage.call(this, message);
    };
    const cache = cacheOn(handle, undefined, '64MiB');
    cache.set('early', 'old');
    for (let key = 0; key < 140_000; key++) cache.delete(key);
    for (const key of ['early', 'k']) cache.delete(key);
    Atomics.store(done, 0, 1);
    Atomics.notify(done, 0);
  },

  /** The hub's thread is blocked until `done`. */
  async overfill({ handle, done }) {
    const cache = cacheOn(handle, undefined, '64MiB');
    for (let key = 0; key < 10; key++) cache.set(key, randomBytes(4_000_000));
    const waiting = Promise.all([10, 11, 12].map((key) => cache.setAsync(key, randomBytes(4_000_000))));
    Atomics.store(done, 0, 1);
    Atomics.notify(done, 0);
    await waiting.then(() => cache.flush());
    parentPort.postMessage(errors);
  },

  async deleteMany({ handle }) {
    const cache = cacheOn(handle);
    for (let key = 200_000; key >= 0; key--) cache.delete(key);
    await cache.flush();
    parentPort.postMessage(errors);
  },

  /** Loads any key and changes those of its `lane`, until it is terminated or throws. */
  async victim({ handle, versions, floors, lane, lanes, throwAfter }) {
    const cache = cacheOn(handle, 20);
    const repeat = async (step) => {
      for (;;) await step().then(() => setTimeout(0));
    };
    repeat(() => cache.fetch(below(versions.length), loadFrom(versions), { forceRefresh: below(4) === 0 }));
    const change = async () => {
      const key = lane + lanes * below(versions.length / lanes);
      const version = Atomics.add(versions, key, 1) + 1;
      await cache[['set', 'setAsync', 'delete'][below(3)]](key, valueFor(key, version));
      await cache.flush();
      if (errors.length === 0) Atomics.store(floors, key, version);
    };
    // The first write starts the codec, which would otherwise take up most of a short life.
    await cache.setAsync('warm', valueFor(0, 0));
    repeat(change);
    parentPort.postMessage('working');
    if (throwAfter !== undefined) setTimeout(throwAfter).then(() => JSON.parse('{'));
  },

  /** A read is wrong if a byte is, or if it is older than a change that was flushed before it began. */
  async checker({ handle, versions, floors, done }) {
    const cache = cacheOn(handle, 20, '256KiB');
    const wrong = [];
    let reads = 0;
    for (; !Atomics.load(done, 0); reads++) {
      const key = below(versions.length);
      const floor = Atomics.load(floors, key);
      const { version, ...value } = await cache.fetch(key, loadFrom(versions));
      const isExact = value.key === key && Buffer.compare(value.data, valueFor(key, version).data) === 0;
      if (!isExact || version < floor) wrong.push({ key, version, floor, isExact });
      await setTimeout(2);
    }
    parentPort.postMessage({ reads, wrong, errors });
  },
};

let pooled;

export function task({ handle, key, value, loads, arrived, threads }) {
  pooled ??= cacheOn(handle, 500_000);
  // Holds each thread until all have a task, so that each gets one.
  Atomics.add(arrived, 0, 1);
  while (Atomics.load(arrived, 0) < threads) Atomics.wait(arrived, 0, Atomics.load(arrived, 0), 5);
  if (value) return pooled.set(key, value);
  return pooled.fetch(key, () => setTimeout(20, `load ${Atomics.add(loads, 0, 1) + 1}`));
}

JOBS[workerData?.job]?.(workerData);

// The kernel's worker threads. What needs a process of its own is in ../integration/process.test.ts.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { TieredCache } from 'coldpack';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { writeUint32 } from '../../tiers/codec/format/bytes.js';
import { kernel } from '../../tiers/codec/kernels/best.js';
import { SLOTS, Thread } from '../../tiers/codec/threads/thread.js';
import { WorkerPool, workerPool } from '../../tiers/codec/threads/worker-pool.js';
import { platform } from '../../tiers/platform/node.js';
import { scheduledCompressor } from '../support/compressors.js';
import { deferred, noise, photo, record, same, tick } from '../support/data.js';
import { audit, storeOf, tamper } from '../support/inside.js';
import { startThreads } from '../support/worker-pool.js';

const workers = new Set();
process.on('worker', (worker) => workers.add(worker.once('exit', () => workers.delete(worker))));
const create = (options) => new TieredCache({ maxBytes: '64MiB', hotRatio: 0, workers: 2, ...options });
const blobOf = (cache, key) => storeOf(cache).cold.read(storeOf(cache).find(key)).bytes;
const frame = photo(1500, 1000).data;
const VALUES = {
  pixels: frame,
  samples: Float32Array.from(noise(400000), (byte, i) => Math.sin(i / 90) + byte / 1e4),
  document: Array.from({ length: 20000 }, (_, i) => record(i)),
  mixture: [Buffer.concat([noise(500000), frame.subarray(0, 900000), Buffer.alloc(800000)]), noise(5000), frame],
};

afterEach(() => vi.restoreAllMocks());

describe('with two threads', () => {
  beforeEach(() => startThreads(2));

  /** For each thread, how many strips it has been given. */
  function watchThreads() {
    const run = vi.spyOn(Thread.prototype, 'run');
    return () => workerPool.threads.map((thread) => run.mock.contexts.filter((each) => each === thread).length);
  }

  test.each(Object.keys(VALUES))('they make the same blob of %s as the event loop, and read it', async (kind) => {
    const [cache, given] = [create(), watchThreads()];
    cache.set('here', VALUES[kind]);
    assert.deepEqual([cache.get('here'), given()], [VALUES[kind], [0, 0]]);
    await cache.setAsync('there', VALUES[kind]);
    expect(same(blobOf(cache, 'there'), blobOf(cache, 'here'))).toBe(true);
    expect(given()[0]).toBeGreaterThan(0);
    assert.deepEqual(await cache.fetch('here'), VALUES[kind]);
  });

  test.each([
    [0, [0, 0], 32],
    [1, [32, 0], 0],
  ])('workers: %i is the most that a cache uses', async (count, strips, onLoop) => {
    const [cache, given, run] = [create({ workers: count }), watchThreads(), vi.spyOn(kernel(), 'run')];
    await cache.setAsync('k', frame);
    expect(same(await cache.fetch('k'), frame)).toBe(true);
    expect(given()).toEqual(strips);
    expect(run.mock.calls.filter(([, input]) => input.length > 100).length).toBe(onLoop);
  });

  test("one value's strips run side by side, and a small value does not wait for all of them", async () => {
    const [cache, given] = [create(), watchThreads()];
    cache.set('small', photo(300, 200));
    cache.set('large', photo(2000, 4000));
    const order = [];
    const reads = ['large', 'small'].map((key) => cache.fetch(key).then(() => order.push(key)));
    let most = 0;
    for (; order.length < 2; await tick()) most = Math.max(most, ...workerPool.threads.map(({ jobs }) => jobs));
    await Promise.all(reads);
    expect(order).toEqual(['small', 'large']);
    expect(given()).not.toContain(0);
    expect(most).toBeLessThanOrEqual(2 * SLOTS + 1);
  });

  test('many caches share them, and each gets its own values back', async () => {
    const values = Array.from({ length: 12 }, (_, seed) => photo(500 + 20 * seed, 400, seed).data);
    const checks = values.map(async (value, i) => {
      const cache = create({ workers: 1 + (i % 2) });
      await Promise.all([cache.setAsync(1, value), cache.setAsync(2, value)]);
      for (const back of await Promise.all([cache.fetch(1), cache.fetch(2)]))
        expect(same(back, value), `cache ${i}`).toBe(true);
    });
    await Promise.all(checks);
    expect(workers.size).toBe(2);
  });

  test.each(['write', 'read'])('if they die in the middle of a %s, nothing is lost', async (call) => {
    const errors = [];
    const cache = create({ onError: (error) => errors.push(error) });
    cache.set('k', frame);
    const { run } = Thread.prototype;
    let strips = 0;
    vi.spyOn(Thread.prototype, 'run').mockImplementation(function (...args) {
      if (++strips === 5) for (const worker of workers) worker.terminate();
      return run.apply(this, args);
    });
    const exits = [...workers].map((worker) => once(worker, 'exit'));
    if (call === 'write') await cache.setAsync('k', frame);
    expect(same(await cache.fetch('k'), frame)).toBe(true);
    expect(errors).toEqual([]);
    await Promise.all(exits);
    expect(workerPool.threads).toEqual([]);
    audit(cache);
  });

  test('a damaged strip is a miss, and they go on', async () => {
    const errors = [];
    const cache = create({ onError: ({ message }) => errors.push(message) });
    for (const key of ['damaged', 'whole']) cache.set(key, frame);
    tamper(cache, 'damaged', (bytes) => {
      bytes.fill(255, 400000, 400100);
      writeUint32(bytes, bytes.length - 4, platform.crc32(bytes.subarray(0, -4), 0));
      return bytes;
    });
    expect(await cache.fetch('damaged')).toBeUndefined();
    expect(same(await cache.fetch('whole'), frame)).toBe(true);
    expect(errors).toEqual([expect.stringMatching(/damaged: a strip/)]);
    expect(workerPool.threads.map(({ jobs }) => jobs)).toEqual([0, 0]);
  });

  test.each([1, 4, 9])(
    'a buffer that is detached at strip %i fails its write by name, and leaves no pages',
    async (at) => {
      const [cache, other, value] = [create({ workers: 1 }), create({ workers: 1 }), frame.slice()];
      const { run } = Thread.prototype;
      let strips = 0;
      vi.spyOn(Thread.prototype, 'run').mockImplementation(function (task, input, use) {
        const done = run.call(this, task, input, use);
        if (input.buffer === value.buffer && ++strips === at) structuredClone(0, { transfer: [value.buffer] });
        return done;
      });
      const crowd = other.setAsync('k', frame);
      await expect(cache.setAsync('k', value)).rejects.toThrow(/detached or resized while/);
      await crowd;
      expect(storeOf(cache).cold.bytes).toBe(0);
      expect(same(other.get('k'), frame)).toBe(true);
    },
  );
});

describe('a thread starts', () => {
  /** How many start for `count` pieces of work of `ms` each, `gap` ms apart. */
  function started(count, ms, gap, limit, start = () => ({})) {
    const helper = vi.spyOn(platform, 'startHelper').mockImplementation(start);
    helper.mockClear();
    const fresh = new WorkerPool();
    for (let i = 0; i < count; i++) fresh.earn(ms, limit, i * gap);
    return helper.mock.calls.length;
  }
  const ready = (_program, _data, hear) => {
    hear('ready');
    return {};
  };

  test('only once the work has cost what starting does, and takes a real share of the time', () => {
    expect([started(45, 2, 3, 4), started(60, 2, 3, 4), started(5000, 2, 200, 4)]).toEqual([0, 1, 0]);
  });

  test('after the one before is ready, and up to the limit', () => {
    expect([started(500, 2, 3, 4), started(500, 2, 3, 3, ready), started(500, 2, 3, 0, ready)]).toEqual([1, 3, 0]);
  });

  test('once a minute at most, where that fails', () => {
    const refuse = () => assert.fail('no threads');
    expect(started(30000, 2, 5, 4, refuse)).toBe(3);
  });
});

test('a thread ends when it is idle', async () => {
  const [ended, started] = [deferred(), once(process, 'worker')];
  new Thread(kernel(), ended.resolve, 20);
  const [worker] = await started;
  // Nothing else keeps the test's own thread alive.
  worker.ref();
  const [{ state }] = await Promise.all([ended.promise, once(worker, 'exit')]);
  expect(state).toBe('idle');
});

test.each([0, 1, 2])("workers: %i also bounds a compressor's asynchronous calls", async (count) => {
  let [running, most] = [0, 0];
  const compressor = scheduledCompressor(async () => {
    most = Math.max(most, ++running);
    for (let turns = 0; turns < 8; turns++) await tick();
    running--;
  });
  const cache = create({ compressor, workers: count });
  await cache.setAsync('k', frame);
  expect(same(await cache.fetch('k'), frame)).toBe(true);
  expect(most).toBe(count);
});

test.each([-1, 1.5, 'two', Number.NaN, true])('workers: %j is refused by name', (count) => {
  expect(() => create({ workers: count })).toThrow(/workers.*a whole number, 0 or more/);
});

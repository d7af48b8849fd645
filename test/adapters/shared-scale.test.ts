// What could take quadratic time on a shared tier. Steps are counted, not timed.
import { expect, onTestFinished, test } from 'vitest';
import { startLoad } from './shared-setup.js';
import { onEachTier } from './tiers.js';

/** Has `see` hear the first argument of each call. A spy would keep them all, and uses these methods itself. */
function watch(prototype, name, see) {
  const original = prototype[name];
  prototype[name] = function (...args) {
    see(args[0]);
    return original.apply(this, args);
  };
  onTestFinished(() => {
    prototype[name] = original;
  });
}

/** Gives what counts the look-ups in all maps of this thread, and the steps through its maps and sets. */
function stepCounter() {
  let steps = 0;
  const count = () => steps++;
  for (const each of [new Map(), new Set()]) watch(Object.getPrototypeOf(each.values()), 'next', count);
  watch(Map.prototype, 'get', count);
  return async (work) => {
    steps = 0;
    await work();
    return steps;
  };
}

const PATIENT = { loadWait: 60_000 };
const upTo = (count) => [...Array(count).keys()];

onEachTier(({ create }) => {
  test('no Map or Set gets a key that is too long for V8 to hash', async () => {
    const [a, b] = [create(PATIENT), create(PATIENT)];
    const keys = upTo(20).map((i) => `${i}`.padStart(20_000, '.'));
    let longest = 0;
    const see = (key) => {
      if (typeof key === 'string') longest = Math.max(longest, key.length);
    };
    watch(Map.prototype, 'set', see);
    watch(Set.prototype, 'add', see);
    const loads = await Promise.all(keys.map((key) => startLoad(a, key, { tags: ['t'] })));
    const waiting = keys.map((key) => b.fetch(key, () => 'not shared'));
    for (const [i, { resolve }] of loads.entries()) resolve(i);
    expect(await Promise.all(waiting)).toEqual(upTo(20));
    for (const key of keys.slice(0, 10)) b.set(key, 'new');
    for (const key of keys.slice(5, 15)) b.delete(key);
    b.deleteTag('t');
    await b.flush();
    const reader = create();
    expect(await Promise.all(keys.map((key) => reader.fetch(key)))).toEqual(
      keys.map((_, i) => (i < 5 ? 'new' : undefined)),
    );
    expect(longest).toBeLessThan(16_384);
  });

  test('deleteTag does not go through the loads in flight, here or in the caches that hear of it', async () => {
    const [count, [a, b]] = [400, [create(PATIENT), create(PATIENT)]];
    const loads = await Promise.all(upTo(count).map((key) => startLoad(key % 2 ? a : b, key)));
    const waiting = upTo(count).map((key) => (key % 2 ? b : a).fetch(key, () => key));
    const steps = await stepCounter()(async () => {
      for (const tag of upTo(count)) a.deleteTag(`${tag}`);
      await a.flush();
      await b.fetch('heard');
    });
    for (const [key, { resolve }] of loads.entries()) resolve(key);
    expect(await Promise.all(waiting)).toEqual(upTo(count));
    expect(steps / count).toBeLessThan(count / 4);
  });

  test('fetches and writes that wait for deletes are not gone through as each lot of those ends', async () => {
    const stepsOf = stepCounter();
    const stepsEach = async (count) => {
      const cache = create();
      const steps = await stepsOf(async () => {
        const fetches = upTo(count).map((key) => {
          cache.deleteTag(`${key}`);
          cache.delete(key);
          cache.set(`other ${key}`, 1, { tags: [`${key}`] });
          return cache.fetch(key);
        });
        await Promise.all([...fetches, cache.flush()]);
      });
      return steps / count;
    };
    const [few, many] = [await stepsEach(500), await stepsEach(4000)];
    expect(many).toBeLessThan(2 * few);
  });
});

import { expect, test } from 'vitest';
import { nextStep } from '../../tiers/store/planner.js';

const CALM = {
  ...{ extraEntries: 0, otherEntries: 5, free: 10, wanted: 0, hotRoom: 10, shareRoom: 10, queued: 0, shedsBlob: false },
  ...{ victim: 'oldest', fate: 'blob', isBackground: false, hasIdleBuffers: false, mayHaveExpired: false, loss: 'any' },
};
const SHORT = { wanted: 20, shareRoom: -1 };

test.each([
  ['nothing while the limits hold', { hasIdleBuffers: true, mayHaveExpired: true, shedsBlob: true }, undefined],
  ['idle buffers first', { ...SHORT, hasIdleBuffers: true, mayHaveExpired: true }, 'trim'],
  ['then expired entries', { ...SHORT, mayHaveExpired: true }, 'expire'],
  ['then the oldest blob, if the system wants the memory', { ...SHORT, shedsBlob: true }, 'evict'],
  ['or else a demotion', SHORT, 'demote'],
  ['which a caller who can wait queues', { ...SHORT, isBackground: true }, 'queue'],
  ['unless the budget is overdrawn', { ...SHORT, isBackground: true, free: -1 }, 'demote'],
  ['a queued demotion before another', { ...SHORT, queued: 5 }, 'finish'],
  ['nothing if the queue will free enough', { ...SHORT, isBackground: true, queued: 40 }, undefined],
  ['a value that is not worth a blob', { ...SHORT, fate: 'skip' }, 'skip'],
  ['but not if no loss is allowed', { ...SHORT, fate: 'skip', loss: 'none' }, undefined],
  ['an eviction once the hot tier is within its share', { wanted: 20 }, 'evict'],
  ['or has only the spared value', { ...SHORT, victim: 'spared' }, 'evict'],
  ['but not ahead of time', { wanted: 20, loss: 'skips' }, undefined],
  ['a demotion for a hot tier past its limit, with room to spare', { hotRoom: -1 }, 'demote'],
  ['and for a value that has failed its trial', { victim: 'failed' }, 'demote'],
  ['an eviction for an entry too many', { extraEntries: 1, hasIdleBuffers: true }, 'evict'],
  ['all else when no other entry is left', { free: -1, otherEntries: 0 }, 'strip'],
])('it frees %s', (_what, change, step) => {
  expect(nextStep(Object.freeze({ ...CALM, ...change }))).toBe(step);
});

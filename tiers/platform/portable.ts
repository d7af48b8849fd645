import { crc32 } from './crc32.js';
import type { Platform } from './platform.js';

const encoder = /* @__PURE__ */ new TextEncoder();
const decoder = /* @__PURE__ */ new TextDecoder();

/** Up to so many elements, a typed array has all of its keys listed. */
const MAX_LISTED = 16384;
/** The keys by which a hidden property changes what a value says of itself. */
const TELLING_KEYS = ['toJSON', 'toString', 'valueOf'];

/** By a message where that can be done, since browsers hold nested timers back for 4 ms. */
function pause(ms?: number): Promise<void> {
  if (ms || typeof MessageChannel === 'undefined') return new Promise((resolve) => setTimeout(resolve, ms));
  const { port1, port2 } = new MessageChannel();
  return new Promise<void>((resolve) => {
    Object.assign(port1, { onmessage: () => resolve() });
    port2.postMessage(null);
  }).then(() => port1.close());
}

export const platform: Platform = {
  crc32,
  temporary: (length) => new Uint8Array(length),
  ownBytes: (length) => new Uint8Array(length),
  isInSlab: () => false,
  copy: (target, source) => target.set(source),
  writeUtf8: (bytes, at, text) => encoder.encodeInto(text, bytes.subarray(at)).written,
  readUtf8: (bytes, start, end) => decoder.decode(bytes.subarray(start, end)),
  readLatin1: (bytes, start, end) => String.fromCharCode.apply(null, bytes.subarray(start, end) as unknown as number[]),
  namedKeys(list: object, mayMiss: boolean): string[] | undefined {
    const { length } = list as Uint8Array;
    if (!ArrayBuffer.isView(list) || length <= MAX_LISTED || TELLING_KEYS.some((key) => Object.hasOwn(list, key)))
      return undefined;
    // There is no way but to go through the elements. To count their values is several times as quick as to list their keys.
    return mayMiss || Object.values(list).length === length ? [] : undefined;
  },
  isProxy: () => false,
  memoryLimit: () => undefined,
  rss: () => undefined,
  container: () => undefined,
  heap: () => undefined,
  scavenge() {},
  collect: () => false,
  limitYoung() {},
  allowGrowth() {},
  startYoung() {},
  shrinkingHeap: (start) => start(),
  every: () => () => {},
  cores: () => 1,
  startHelper(): never {
    // Few pages may share memory with a worker, or start one from text.
    throw new Error('there are no threads here');
  },
  pause,
  threads: 1,
};

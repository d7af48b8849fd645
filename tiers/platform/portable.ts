import { crc32 } from './crc32.js';
import type { Platform } from './platform.js';

const encoder = /* @__PURE__ */ new TextEncoder();
const decoder = /* @__PURE__ */ new TextDecoder();

/**
 * Here the only way to find a typed array's named properties is to list every index, which for an image takes a hundred
 * times as long as compressing it. So a longer one than this is listed only if it has one of the usual ones.
 */
const MAX_LISTED = 16384;
const USUAL_KEYS = 'width height depth channels shape stride size rows columns cols format type name sampleRate'.split(
  ' ',
);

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
  namedKeys(list: object): string[] | undefined {
    const isVast = ArrayBuffer.isView(list) && (list as Uint8Array).length > MAX_LISTED;
    return isVast && !USUAL_KEYS.some((key) => Object.hasOwn(list, key)) ? [] : undefined;
  },
  memoryLimit: () => undefined,
  rss: () => undefined,
  container: () => undefined,
  heap: () => undefined,
  scavenge() {},
  limitYoung() {},
  every: () => () => {},
  cores: () => 1,
  startHelper(): never {
    // Few pages may share memory with a worker, or start one from text.
    throw new Error('there are no threads here');
  },
  pause,
  threads: 1,
};

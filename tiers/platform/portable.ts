import { deflateSync, inflateSync } from 'fflate';
import type { Content } from './compressor.js';
import { crc32 } from './crc32.js';
import type { Platform } from './platform.js';

function inflate(bytes: Uint8Array, length: number, dictionary?: Uint8Array): Uint8Array {
  // fflate cuts its output to fit without a word. One spare byte lets the caller see that there was too much.
  return inflateSync(bytes, { out: new Uint8Array(length + 1), dictionary });
}

/** By a message where that can be done, since browsers hold nested timers back for 4 ms. */
function pause(): Promise<void> {
  if (typeof MessageChannel === 'undefined') return new Promise((resolve) => setTimeout(resolve));
  const { port1, port2 } = new MessageChannel();
  return new Promise<void>((resolve) => {
    Object.assign(port1, { onmessage: () => resolve() });
    port2.postMessage(null);
  }).then(() => port1.close());
}

export const platform: Platform = {
  deflate: {
    name: 'deflate',
    compress: (bytes: Uint8Array, content: Content) => deflateSync(bytes, { level: content === 'residuals' ? 1 : 6 }),
    decompress: (bytes: Uint8Array, length: number) => inflate(bytes, length),
  },
  deflateShort: (bytes, dictionary) => deflateSync(bytes, { dictionary }),
  inflateShort: inflate,
  crc32,
  temporary: (length) => new Uint8Array(length),
  unzeroed: (length) => new ArrayBuffer(length),
  // The only way to tell is to list every index, which for an image takes longer than compressing it.
  mayHaveNamedProperties: (list) => Array.isArray(list),
  memoryLimit: () => undefined,
  pause,
  threads: 1,
};

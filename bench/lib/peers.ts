import { deflateSync, inflateSync } from 'fflate';
import { LRUCache } from 'lru-cache';
import { Packr } from 'msgpackr';
import type { Image } from './images.js';

// msgpackr's defaults, but for moreTypes: without it, an Int16Array does not come back.
const packr = new Packr({ useRecords: false, moreTypes: true });

/** The obvious way to compress a value, which the codec is measured against. */
export const baseline = {
  encode: (value: unknown): Uint8Array => deflateSync(packr.pack(value)),
  decode: (blob: Uint8Array): unknown => packr.unpack(inflateSync(blob)),
};

export function imageLru<K extends string | number>(
  maxSize: number,
  dispose?: LRUCache.Disposer<K, Image>,
): LRUCache<K, Image> {
  return new LRUCache<K, Image>({
    maxSize: Math.floor(maxSize),
    sizeCalculation: (image) => image.data.length,
    dispose,
  });
}

export function bytesLru(maxSize: number): LRUCache<number, Uint8Array> {
  return new LRUCache<number, Uint8Array>({ maxSize: Math.floor(maxSize), sizeCalculation: (bytes) => bytes.length });
}

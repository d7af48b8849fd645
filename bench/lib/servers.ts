// The contenders of the service benchmarks, each set up as its own users would.
import cacache from 'cacache';
import { type SharedTier, TieredCache } from 'coldpack';
import { diskTier } from 'coldpack/disk';
import { LRUCache } from 'lru-cache';
import { decode, type Image } from './images.js';
import { baseline, bytesLru, imageLru } from './peers.js';

/** Gets a key's file from the origin. */
export type Read = (key: number) => Promise<Uint8Array>;
export interface Serve {
  (key: number, use: (image: Image) => void): Promise<void>;
  /** Waits for the work that is left in the background. */
  flush?(): Promise<void>;
}

function flushing(cache: { flush(): Promise<void> }, serve: Serve): Serve {
  return Object.assign(serve, { flush: () => cache.flush() });
}

function plainFetch(maxBytes: number, read: Read, shared?: SharedTier): Serve {
  const cache = new TieredCache<number, Image>({ maxBytes, shared });
  return flushing(cache, async (key, use) => use(await cache.fetch(key, async () => decode(await read(key)))));
}

/** The part of the memory that a second cache, of the files, takes from the first. */
const FILE_SHARE = 0.5;

export const SERVERS: Record<string, (maxBytes: number, read: Read, folder: string) => Serve> = {
  coldpack: (maxBytes, read) => plainFetch(maxBytes, read),
  'lru-cache of images'(maxSize, read) {
    // Its own fetch, so that it too loads once for all clients.
    const cache = new LRUCache<number, Image>({
      maxSize,
      sizeCalculation: (image) => image.data.length,
      fetchMethod: async (key) => decode(await read(key)),
      ignoreFetchAbort: true,
    });
    return async (key, use) => use(await cache.forceFetch(key));
  },
  'coldpack, disk': (maxBytes, read, folder) => plainFetch(maxBytes, read, diskTier(folder, { maxBytes: '4GiB' })),
  'lru-cache, cacache'(maxSize, read, folder) {
    const writes = new Set<Promise<unknown>>();
    const fetchMethod = async (key: number): Promise<Image> => {
      const found = await cacache.get(folder, `${key}`).catch(() => undefined);
      if (found) return { ...found.metadata, data: found.data.subarray(0, -4) };
      const image = await decode(await read(key));
      const { data, ...metadata } = image;
      // Many keys stand for each photo here, and cacache would keep one file for all of them. In the background.
      const bytes = Buffer.concat([data, new Uint8Array(Uint32Array.of(key).buffer)]);
      const write: Promise<unknown> = cacache
        .put(folder, `${key}`, bytes, { metadata })
        .then(() => writes.delete(write));
      writes.add(write);
      return image;
    };
    const cache = new LRUCache({
      maxSize,
      sizeCalculation: (image: Image) => image.data.length,
      fetchMethod,
      ignoreFetchAbort: true,
    });
    const flush = async (): Promise<void> => void (await Promise.all(writes));
    return flushing({ flush }, async (key, use) => use(await cache.forceFetch(key)));
  },
  'coldpack, leases'(maxBytes, read) {
    const cache = new TieredCache<number, Image>({ maxBytes });
    const load = async (key: number): Promise<Image> => {
      const { width, height, data } = await decode(await read(key));
      const pixels = cache.pool.acquire(data.length);
      pixels.set(data);
      return { width, height, data: pixels };
    };
    return flushing(cache, async (key, use) => {
      using lease = await cache.fetchLease(key, load, { transfer: true });
      use(lease.value);
    });
  },
  'coldpack, files behind'(maxBytes, read) {
    const files = new TieredCache<number, Uint8Array>({ maxBytes: maxBytes * FILE_SHARE, hotRatio: 1 });
    return plainFetch(maxBytes * (1 - FILE_SHARE), (key) => files.fetch(key, read));
  },
  'lru-cache of files'(maxBytes, read) {
    const cache = bytesLru(maxBytes);
    return async (key, use) => {
      const file = cache.get(key) ?? (await read(key));
      cache.set(key, file);
      use(await decode(file));
    };
  },
  'two lru-caches, baseline codec'(maxBytes, read) {
    const cold = bytesLru(maxBytes * 0.8);
    const hot = imageLru<number>(
      maxBytes * 0.2,
      (image, key) => cold.has(key) || cold.set(key, baseline.encode(image)),
    );
    return async (key, use) => {
      let image = hot.get(key);
      if (!image) {
        const blob = cold.get(key);
        image = blob ? (baseline.decode(blob) as Image) : await decode(await read(key));
        hot.set(key, image);
      }
      use(image);
    };
  },
};

// The contenders of the disk's benchmark, each set up as its own users would.
import cacache from 'cacache';
import { TieredCache } from 'coldpack';
import { diskTier } from 'coldpack/disk';
import { LRUCache } from 'lru-cache';
import { decode, type Image } from './images.js';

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

export const SERVERS: Record<string, (maxBytes: number, read: Read, folder: string) => Serve> = {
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
  'coldpack, disk'(maxBytes, read, folder) {
    const cache = new TieredCache<number, Image>({ maxBytes, shared: diskTier(folder, { maxBytes: '4GiB' }) });
    return flushing(cache, async (key, use) => use(await cache.fetch(key, async () => decode(await read(key)))));
  },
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
};

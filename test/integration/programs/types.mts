// Only compiled: the ways in which programs use the package's types.
import {
  type FetchOptions,
  type Lease,
  type Loader,
  type SetOptions,
  TieredCache,
  type TieredCacheOptions,
} from 'coldpack';

type Image = { width: number };
const images = new TieredCache<string, Image>({ maxBytes: 1, ttl: (image, key) => image.width + key.length });
images.set('k', { width: 1 }, { ttl: (image) => image.width });

export const widened: [TieredCache<string, unknown>, TieredCache<string, Image | string>] = [images, images];
export const create = (options: TieredCacheOptions<string>): TieredCache<string, Image> => new TieredCache(options);
export const ttlOf = (options: SetOptions | FetchOptions | TieredCacheOptions): number | string | undefined =>
  options.ttl;

export async function widthOf(): Promise<number> {
  const cache = new TieredCache({ maxBytes: 1 });
  const image = await cache.fetch('k', async () => ({ width: 1 }), { ttl: ({ width }) => width });
  // @ts-expect-error: it has the loader's type
  image.height;
  return image.width;
}

export function lease<K, V>(cache: TieredCache<K, V>, key: K, load: Loader<K, V>): Promise<Lease<V>> {
  return cache.fetchLease(key, load);
}

export class Subclass<K, V> extends TieredCache<K, V> {
  override set(key: K, value: V, options?: SetOptions): boolean {
    return super.set(key, value, options);
  }

  override fetch(key: K, load?: Loader<K, V>, options?: FetchOptions): Promise<V> {
    return super.fetch(key, load, options) as Promise<V>;
  }
}

const frames = new TieredCache<string, { width: number; height: number; data: Float32Array }>({ maxBytes: 1 });
export const tile: Float32Array | undefined = frames.crop('k', { left: 0, top: 0, width: 1, height: 1 })?.data;

export const watched = new TieredCache<string, Image>({ maxRss: '90%', ttl: ({ width }) => width, workers: 0 });
// @ts-expect-error: it needs one of the two limits
export const unlimited = () => new TieredCache({ ttl: 1 });

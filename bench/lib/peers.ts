import { LRUCache } from 'lru-cache';
import type { Image } from './images.js';

export function imageLru<K extends string | number>(maxSize: number): LRUCache<K, Image> {
  return new LRUCache<K, Image>({ maxSize: Math.floor(maxSize), sizeCalculation: (image) => image.data.length });
}

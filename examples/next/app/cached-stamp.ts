import { cacheLife, cacheTag } from 'next/cache';
import { stamp } from '../stamp';

export async function cachedStamp(tag: string): Promise<string> {
  'use cache';
  cacheTag(tag);
  cacheLife('max');
  return stamp();
}

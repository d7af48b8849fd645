import { cacheLife, cacheTag } from 'next/cache';
import { read } from '../../content';

export async function readCached(name: string): Promise<string | undefined> {
  'use cache';
  cacheTag(name);
  cacheLife('max');
  return read(name);
}

export async function readRemote(name: string): Promise<string | undefined> {
  'use cache: remote';
  cacheTag(name);
  cacheLife('max');
  return read(name);
}

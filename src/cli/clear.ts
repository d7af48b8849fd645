import { resolve } from 'node:path';
import { TieredCache } from 'coldpack';
import { diskTier } from 'coldpack/disk';
import { nameOf } from '../adapters/disk/protocol.js';
import { FolderReader } from './folder.js';
import { counted, toJson } from './terminal.js';

export async function* clear(path: string, { tag, json }: { tag?: string[]; json?: boolean }): AsyncGenerator<string> {
  const folder = new FolderReader(path);
  const deleted = folder.count(tag?.map(nameOf));
  folder.close();
  // The services' own limit is not known here, and a smaller one would evict.
  const shared = diskTier(resolve(path), { maxBytes: Number.MAX_SAFE_INTEGER });
  const cache = new TieredCache({ maxBytes: '1MiB', shared });
  try {
    if (!tag) cache.clear();
    for (const each of tag ?? []) cache.deleteTag(each);
  } finally {
    await shared.close();
  }
  yield json ? `${toJson({ deleted })}\n` : `Deleted ${counted(deleted, 'entry', 'entries')}.\n`;
}

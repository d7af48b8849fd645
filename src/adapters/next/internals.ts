// All that depends on the private modules of Next.js. Without them, pages are rendered again, which is slower but right.
import { createRequire } from 'node:module';
import { resolve } from 'node:path';

export interface Internals {
  /** Reads a page or route that `next build` wrote. */
  readBuilt<Entry>(key: string, context: object): Promise<Entry | null>;
  /** Has Next.js serve what was made at `madeAt` once more, and renew it in the background. False if it cannot. */
  markStale(tag: string, madeAt: number): boolean;
}

export function loadInternals(serverDistDir: string): Internals {
  try {
    const load = createRequire(resolve(serverDistDir, 'index.js'));
    const { default: FileSystemCache } = load('next/dist/server/lib/incremental-cache/file-system-cache.js');
    const { tagsManifest } = load('next/dist/server/lib/incremental-cache/tags-manifest.external.js');
    const { nodeFs } = load('next/dist/server/lib/node-fs-methods.js');
    const files = new FileSystemCache({ fs: nodeFs, serverDistDir, flushToDisk: false, revalidatedTags: [] });
    if (!(tagsManifest instanceof Map)) throw new TypeError('tagsManifest is not a Map');
    return {
      readBuilt: (key, context) => files.get(key, context).catch(() => null),
      markStale(tag, madeAt) {
        const known = tagsManifest.get(tag);
        tagsManifest.set(tag, { ...known, stale: Math.max(known?.stale ?? 0, madeAt + 0.001) });
        return true;
      },
    };
  } catch (error) {
    console.warn(
      `coldpack does not know this version of Next.js, so built and stale pages are rendered again: ${error}`,
    );
    return { readBuilt: async () => null, markStale: () => false };
  }
}

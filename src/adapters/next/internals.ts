// All that depends on the private modules of Next.js. Without them, pages are rendered again, which is slower but right.
import { createRequire } from 'node:module';
import { attempt, type Build } from './build.js';

export interface Internals {
  /** Reads a page or route that `next build` wrote. */
  readBuilt<Entry>(key: string, context: object): Promise<Entry | null>;
  /** Has Next.js serve what was made at `madeAt` once more, and renew it in the background. False if it cannot. */
  markStale(tag: string, madeAt: number): boolean;
  /** Whether Next.js renders before it answers if an entry's `lastModified` is -1. Before 16.3 it may serve the entry. */
  readonly waitsForExpired: boolean;
}

interface Router {
  nextConfig?: { basePath?: string };
  revalidate(request: object): Promise<void>;
}

/** Its value is a secret of the build. It makes a request render its page whatever the cache has. */
export const ON_DEMAND = 'x-prerender-revalidate';

export function loadInternals({ folder }: Build): Internals {
  try {
    const load = createRequire(`${folder}/index.js`);
    const { default: FileSystemCache } = load('next/dist/server/lib/incremental-cache/file-system-cache.js');
    const { tagsManifest, isStale } = load('next/dist/server/lib/incremental-cache/tags-manifest.external.js');
    const { nodeFs } = load('next/dist/server/lib/node-fs-methods.js');
    const { version = '16.3' } = attempt(() => load('next/package.json')) ?? {};
    const files = new FileSystemCache({ fs: nodeFs, serverDistDir: folder, flushToDisk: false, revalidatedTags: [] });
    if (!(tagsManifest instanceof Map)) throw new TypeError('tagsManifest is not a Map');
    return {
      readBuilt: (key, context) => files.get(key, context).catch(() => null),
      markStale(tag, madeAt) {
        // Only Next.js 15 has this function, and there a tag is never merely stale.
        if (isStale) return false;
        const known = tagsManifest.get(tag);
        tagsManifest.set(tag, { ...known, stale: Math.max(known?.stale ?? 0, madeAt + 0.001) });
        return true;
      },
      waitsForExpired: version.localeCompare('16.3', 'en', { numeric: true }) >= 0,
    };
  } catch (error) {
    console.warn(
      `coldpack does not know this version of Next.js, so built and stale pages are rendered again: ${error}`,
    );
    return { readBuilt: async () => null, markStale: () => false, waitsForExpired: true };
  }
}

/** Has this server render a page and give it to the handler, as `res.revalidate` does. */
export async function renderOnDemand(path: string, secret: string): Promise<void> {
  const [router] = Object.values<Router>(Reflect.get(globalThis, Symbol.for('@next/router-server-methods')));
  const headers = { [ON_DEMAND]: secret };
  const urlPath = (router.nextConfig?.basePath ?? '') + encodeURI(path).replace(/%25(?=[\dA-F]{2})/g, '%');
  await router.revalidate({ urlPath, headers, revalidateHeaders: headers, opts: {} });
}

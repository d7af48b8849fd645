// A route's shell carries the cached data that it was made from, for the rest of the page to be rendered with. The build
// also leaves there the data of one of the route's pages. Next.js serves that whatever has been revalidated since, on each
// miss of a page. Its own cache misses a page once, and ours after every eviction, so that data is taken out.
import { deflateSync, inflateSync } from 'node:zlib';
import { tagsIn } from './build.js';

type Shell = { html?: unknown; postponed?: string; headers?: Record<string, unknown> };
type Results = Record<string, { entry?: { tags?: string[] } }>;

/** The state is a length, a colon, that many characters of React's, and then the data. Any other is left as it is. */
export function withOwnDataOnly<T extends Shell>(shell: T): T {
  const { html, postponed = '', headers } = shell;
  const head = postponed.slice(0, postponed.indexOf(':') + 1 + Number.parseInt(postponed, 10));
  try {
    const data = JSON.parse(inflateSync(Buffer.from(postponed.slice(head.length), 'base64')).toString());
    // A shell has the tags of all that it has used, and an empty one has used nothing.
    const tags = tagsIn(headers);
    const isUsed = ({ entry }: Results[string]): boolean =>
      html !== '' && (entry?.tags ?? []).every((tag) => tags.includes(tag));
    data.store.cache = Object.fromEntries(
      Object.entries(data.store.cache as Results).filter(([, result]) => isUsed(result)),
    );
    if (html === '') data.store.fetch = {};
    return { ...shell, postponed: head + deflateSync(JSON.stringify(data)).toString('base64') };
  } catch {
    return shell;
  }
}

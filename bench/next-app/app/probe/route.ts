// How many pages the server has in memory, and its peak of resident bytes.
export const dynamic = 'force-dynamic';

export function GET(): Response {
  const load = process.getBuiltinModule('node:module').createRequire(`${process.cwd()}/`);
  const ours: { keys(): Iterable<string> } | undefined = Reflect.get(globalThis, 'coldpack');
  const keys: string[] = ours
    ? [...ours.keys()]
    : Array.from(load('next/dist/server/lib/incremental-cache/memory-cache.external').getMemoryCache(), ([key]) => key);
  const pages = keys.filter((key) => key.includes(ours ? ':page:' : '/page-')).length;
  return Response.json({ pages, peak: process.resourceUsage().maxRSS * 1024 });
}

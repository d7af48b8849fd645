// How many pages the server has in memory, and its resident bytes.
export const dynamic = 'force-dynamic';

export function GET(): Response {
  const load = process.getBuiltinModule('node:module').createRequire(`${process.cwd()}/`);
  const ours: { keys(): Iterable<string> } | undefined = Reflect.get(globalThis, 'coldpack');
  const keys: string[] = ours
    ? [...ours.keys()]
    : Array.from(load('next/dist/server/lib/incremental-cache/memory-cache.external').getMemoryCache(), ([key]) => key);
  const pages = keys.filter((key) => key.includes('/page-')).length;
  return Response.json({ pages, rss: process.memoryUsage.rss(), peak: process.resourceUsage().maxRSS * 1024 });
}

/** The same once V8 has collected and given back what it can, as it does by itself at a time of its own choosing. */
export async function POST(): Promise<Response> {
  const session = new (process.getBuiltinModule('node:inspector/promises').Session)();
  session.connect();
  await session.post('HeapProfiler.collectGarbage');
  // Other threads unmap what was freed.
  await new Promise((resolve) => setTimeout(resolve, 1000));
  session.disconnect();
  return GET();
}

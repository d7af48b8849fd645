// This route runs for each request, but both of the things that it asks for are cached.
import type { NextRequest } from 'next/server';
import { cachedStamp } from '../cached-stamp';

export async function GET(request: NextRequest): Promise<Response> {
  const tag = request.nextUrl.searchParams.get('tag') ?? 'news';
  const origin = process.env.ORIGIN ?? `http://127.0.0.1:${process.env.PORT}/api/now`;
  const response = await fetch(`${origin}?${new URLSearchParams({ tag })}`, {
    cache: 'force-cache',
    next: { tags: [tag] },
  });
  return Response.json({ fetched: await response.text(), computed: await cachedStamp(tag) });
}

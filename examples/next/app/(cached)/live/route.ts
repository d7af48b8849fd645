// This route runs for each request, but all that it asks for is cached.
import type { NextRequest } from 'next/server';
import { fetchTagged } from '../../origin';
import { readCached, readRemote } from '../cached';

export async function GET(request: NextRequest): Promise<Response> {
  const tag = request.nextUrl.searchParams.get('tag') ?? 'news';
  return Response.json({
    fetched: await fetchTagged(tag),
    cached: await readCached(tag),
    remote: await readRemote(tag),
  });
}

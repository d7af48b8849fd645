// POST with ?path=/posts/5, ?path=/&type=layout, ?tag=post-5, or ?tag=post-5&profile=max.
// A real app must first check who is asking.
import { revalidatePath, revalidateTag } from 'next/cache';
import type { NextRequest } from 'next/server';

export function POST(request: NextRequest): Response {
  const { path, type, tag, profile } = Object.fromEntries(request.nextUrl.searchParams);
  if (path) revalidatePath(path, type === 'layout' ? type : undefined);
  else if (tag) revalidateTag(tag, profile ?? { expire: 0 });
  else return new Response('Give a path or a tag.', { status: 400 });
  return new Response(null, { status: 204 });
}

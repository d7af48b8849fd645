import { type NextRequest, NextResponse } from 'next/server';

export const config = { matcher: '/latest' };

export function middleware(request: NextRequest): NextResponse {
  return NextResponse.rewrite(new URL('/news/1', request.url));
}

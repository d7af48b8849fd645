import { cachedStamp } from '../cached-stamp';

export async function GET(): Promise<Response> {
  return new Response(await cachedStamp('feed'));
}

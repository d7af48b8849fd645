import { readCached } from '../cached';

export async function GET(): Promise<Response> {
  return new Response(await readCached('feed'));
}
